// The console's two charts.

const BLUE = "#1f66b3", RED = "#c62828", GREY = "#8a929c", AMBER = "#b87400";
const OPTIONS = { displayModeBar: false, responsive: true };
const base = () => ({
  margin: { l: 48, r: 12, t: 8, b: 42 },
  font: { family: "system-ui, sans-serif", size: 12 },
  legend: { orientation: "h", y: 1.01, yanchor: "bottom" },
  uirevision: "keep the zoom",
});
const titled = (text, more) => ({ title: { text }, zeroline: false, ...more });

function frame([[x0, x1], [y0, y1]], color) {
  return { type: "rect", x0, x1, y0, y1, line: { color, width: 1.5 } };
}

function drawMap(node, { pattern, certificate }, floor) {
  const map = {
    type: "heatmap", x: pattern.angle_deg, y: pattern.elevation_deg, z: pattern.upper_db,
    zmin: floor + 10, zmax: 0, colorscale: "Viridis", colorbar: { title: { text: "worst case (dB)", side: "right" } },
  };
  const notches = certificate.regions.map(({ from_deg: from, to_deg: to }) =>
    frame(Array.isArray(from) ? [[from[0], to[0]], [from[1], to[1]]] : [[from, to], [-90, 90]], RED));
  const shapes = [frame(certificate.mainlobe_deg, "white"), ...notches];
  Plotly.react(node, [map], { ...base(), shapes, xaxis: titled("azimuth (°)"), yaxis: titled("elevation (°)") }, OPTIONS);
}

// `shown` and `behind` each have a pattern and its certificate; `behind` is drawn faintly.
export function drawPattern(node, shown, behind) {
  const xaxis = titled("angle (°)", { dtick: 30 });
  if (!shown) {
    const empty = { ...base(), xaxis: { ...xaxis, range: [-90, 90] }, yaxis: titled("level (dB)", { range: [-50, 3] }) };
    return Plotly.react(node, [], empty, OPTIONS);
  }
  const { pattern, certificate } = shown;
  const floor = Math.min(certificate.sidelobe_db, ...certificate.regions.map(region => region.level_db)) - 20;
  if (pattern.elevation_deg) return drawMap(node, shown, floor);
  const line = (y, name, color, width, more) => ({ x: pattern.angle_deg, y, name, mode: "lines", line: { color, width }, ...more });
  const traces = [
    line(pattern.lower_db, "lower bound", BLUE, 0, { showlegend: false }),
    line(pattern.upper_db, "worst case", BLUE, 0, { fill: "tonexty", fillcolor: "rgba(31, 102, 179, 0.22)" }),
    line(pattern.nominal_db, "modelled", BLUE, 1.6),
    line(pattern.mask_db, "mask", RED, 2),
  ];
  if (behind) traces.unshift(line(behind.pattern.nominal_db, "deployed", GREY, 1, { x: behind.pattern.angle_deg }));
  Plotly.react(node, traces, { ...base(), xaxis, yaxis: titled("level (dB)", { range: [floor, 3] }), hovermode: "x unified" }, OPTIONS);
}

export function drawDrift(node, samples) {
  const x = samples.map(sample => new Date(sample.time));
  const used = samples.map(sample => sample.bound_used), warmth = samples.map(sample => sample.temperature_c);
  const known = warmth.filter(value => value !== null);
  const traces = [
    { x, y: used, name: "share of the bound", mode: "lines+markers", marker: { size: 4 }, line: { color: BLUE } },
    { x, y: warmth, name: "temperature", mode: "lines", yaxis: "y2", line: { color: AMBER, width: 1 } },
  ];
  Plotly.react(node, traces, {
    ...base(),
    margin: { l: 48, r: 48, t: 8, b: 34 },
    xaxis: { type: "date", tickformat: "%H:%M:%S", nticks: 4, ticks: "outside" },
    yaxis: titled("share of the bound", { range: [0, 1.15 * Math.max(1.2, ...used)] }),
    yaxis2: titled("°C", { overlaying: "y", tickmode: "auto", nticks: 5, side: "right", showgrid: false, range: known.length ? [Math.min(...known) - 3, Math.max(...known) + 3] : [20, 50] }),
    shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: { color: RED, width: 1.5, dash: "dash" } }],
  }, OPTIONS);
}
