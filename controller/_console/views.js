// The views of a pattern. A trace is { name, pattern, certificate }.

import { BLUE, GREY, RED, base, draw, titled } from "./charts.js";
import { basisOf } from "./words.js";

const HELD = ["#b87400", "#7b4fb5", "#1b7f4b", "#0d8c99", "#b5487f"];
const RADIANS = Math.PI / 180, UV_NODES = 201;
export const VIEWS = {
  line: { cut: "Angle", polar: "Polar", u: "sin θ" },
  planar: { map: "Map", uv: "u-v", azimuth: "Azimuth cut", elevation: "Elevation cut", polar: "Polar" },
};

const highest = values => values.flat().reduce((top, value) => Math.max(top, value ?? -Infinity), -Infinity);
const cutOf = ({ pattern }, view) => pattern.cuts?.[view === "elevation" ? "elevation" : "azimuth"] ?? pattern;

// From well under the mask to the highest level, wherever that is. A bound with no limit is left out.
function range(cuts, { sidelobe_db: level, regions }) {
  const top = Math.max(...cuts.map(cut => Math.min(highest(cut.upper_db), highest(cut.nominal_db) + 10)));
  return [Math.min(level, ...regions.map(region => region.level_db)) - 20, Math.min(Math.max(top, 0), 60)];
}

function frame([[x0, x1], [y0, y1]], color, project) {
  const steps = Array.from({ length: 25 }, (_, index) => index / 24), corners = [[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]];
  const points = corners.slice(1).flatMap(([x, y], side) => steps.map(t => project(corners[side][0] * (1 - t) + x * t, corners[side][1] * (1 - t) + y * t)));
  return { x: points.map(p => p[0]), y: points.map(p => p[1]), mode: "lines", line: { color, width: 1.5 }, hoverinfo: "skip", showlegend: false };
}

function inCosines({ angle_deg: azimuths, elevation_deg: elevations, upper_db: levels }) {
  const axis = Array.from({ length: UV_NODES }, (_, index) => (2 * index) / (UV_NODES - 1) - 1);
  const place = (values, angle) => {
    const at = ((angle - values[0]) / (values.at(-1) - values[0])) * (values.length - 1), cell = Math.min(Math.floor(at), values.length - 2);
    return [cell, at - cell];
  };
  const z = axis.map(v => axis.map(u => {
    if (u * u + v * v >= 1) return null;
    const [row, up] = place(elevations, Math.asin(v) / RADIANS), [column, along] = place(azimuths, Math.asin(u / Math.sqrt(1 - v * v)) / RADIANS);
    const [low, high] = [levels[row], levels[row + 1]].map(line => line[column] * (1 - along) + line[column + 1] * along);
    return low * (1 - up) + high * up;
  }));
  return { x: axis, y: axis, z };
}

function drawMap(node, { pattern, certificate: c }, isUv) {
  const [floor, top] = range([pattern], c);
  const project = isUv ? (az, el) => [Math.sin(az * RADIANS) * Math.cos(el * RADIANS), Math.sin(el * RADIANS)] : (az, el) => [az, el];
  const map = {
    type: "heatmap", ...(isUv ? inCosines(pattern) : { x: pattern.angle_deg, y: pattern.elevation_deg, z: pattern.upper_db }),
    zmin: floor + 10, zmax: top, colorscale: "Viridis", hovertemplate: "%{x:.2f}, %{y:.2f}: %{z:.1f} dB<extra></extra>",
    colorbar: { title: { text: `level ${basisOf(c)} (dB)`, side: "right" } },
  };
  const lobes = (c.cover.length ? c.cover.map(cover => cover.lobe_deg) : [c.mainlobe_deg]).map(lobe => frame(lobe, "white", project));
  const notches = c.regions.map(({ from_deg: from, to_deg: to }) =>
    frame(Array.isArray(from) ? [[from[0], to[0]], [from[1], to[1]]] : [[from, to], [-90, 90]], RED, project));
  const axis = (name, values) => titled(name, { range: [values[0], values.at(-1)], constrain: "domain", showgrid: false, dtick: isUv ? 0.5 : 30 });
  draw(node, [map, ...lobes, ...notches], {
    xaxis: axis(isUv ? "u" : "azimuth (°)", map.x),
    yaxis: { ...axis(isUv ? "v" : "elevation (°)", map.y), scaleanchor: "x" },
  });
}

// Those of its points that lie on the cut. A sweep past a fixed source is no pattern in angle.
function measuredOn(view, measurement) {
  if (!measurement || measurement.method === "sweep") return null;
  const { angle_deg: azimuths, elevation_deg: elevations, level_db: levels } = measurement.points;
  const [azimuth, elevation = 0] = [measurement.beam.steer_deg].flat();
  const [along, across, at] = view === "elevation" ? [elevations, azimuths, azimuth] : [azimuths, elevations, elevation];
  const rows = across.map((_, row) => row).filter(row => Math.abs(across[row] - at) < 1e-3);
  return { angle_deg: rows.map(row => along[row]), levels: rows.map(row => levels[row]) };
}

function drawCut(node, view, { shown, behind, held, measurement }) {
  const cut = cutOf(shown, view), others = [...held, ...(behind ? [behind] : [])];
  const [floor, top] = range([cut, ...others.map(other => cutOf(other, view))], shown.certificate);
  const trace = ({ angle_deg: angles }, levels, name, style) => ({
    mode: "lines", name, ...style,
    ...(view === "polar"
      ? { type: "scatterpolar", theta: angles, r: levels.map(level => (level === null ? null : Math.max(level, floor))) }
      : { x: view === "u" ? angles.map(angle => Math.sin(angle * RADIANS)) : angles, y: levels }),
  });
  const line = (color, width, more) => ({ line: { color, width }, ...more }), share = basisOf(shown.certificate);
  const traces = [
    ...others.map((other, index) => trace(cutOf(other, view), cutOf(other, view).nominal_db, other.name, line(other === behind ? GREY : HELD[index % HELD.length], 1.2))),
    ...(view === "polar" ? [trace(cut, cut.upper_db, `highest ${share}`, line("#9dbfe4", 1.2))] : [
      trace(cut, cut.lower_db, "lowest", line(BLUE, 0, { showlegend: false })),
      trace(cut, cut.upper_db, `range ${share}`, line(BLUE, 0, { fill: "tonexty", fillcolor: "rgba(31, 102, 179, 0.22)" })),
    ]),
    trace(cut, cut.nominal_db, "modelled", line(BLUE, 1.6)),
    trace(cut, cut.mask_db, "mask", line(RED, 2)),
    trace(cut, cut.lower_mask_db, "lower limit", line(RED, 2, { showlegend: false })),
  ];
  const points = measuredOn(view, measurement), limits = [floor, top + 2];
  if (points) traces.push(trace(points, points.levels, "measured", { mode: "markers", marker: { color: "black", size: 4 } }));
  const isFront = cut.angle_deg[0] >= -90 && cut.angle_deg.at(-1) <= 90, name = { cut: "angle (°)", u: "sin θ" }[view] ?? `${view} (°)`;
  const ticks = Array.from({ length: 12 }, (_, index) => 30 * index - 150);
  draw(node, traces, view === "polar"
    ? { margin: { ...base().margin, t: 56 }, legend: { ...base().legend, y: 1.08 }, polar: {
      sector: isFront ? [0, 180] : [0, 360], radialaxis: { range: limits, ticksuffix: " dB", dtick: 10, tickangle: 0 },
      angularaxis: { rotation: 90, direction: "clockwise", tickvals: ticks, ticksuffix: "°" },
    } }
    : { xaxis: titled(name, { dtick: view === "u" ? 0.25 : 30 }), yaxis: titled("level (dB)", { range: limits }), hovermode: "x unified" });
}

// `traces` has the one that is `shown`, one `behind` it, those that are `held`, and a `measurement` of the first.
export function drawPattern(node, view, traces) {
  if (node.dataset.view !== view) Plotly.purge(node);
  node.dataset.view = view;
  if (!traces.shown) return draw(node, [], { xaxis: titled("angle (°)", { range: [-90, 90], dtick: 30 }), yaxis: titled("level (dB)", { range: [-50, 3] }) });
  return view === "map" || view === "uv" ? drawMap(node, traces.shown, view === "uv") : drawCut(node, view, traces);
}
