// What the charts share.

export const BLUE = "#1f66b3";
export const RED = "#c62828";
export const GREY = "#8a929c";
export const AMBER = "#b87400";
export const RADIANS = Math.PI / 180;
export const MARGIN = { l: 48, r: 12, t: 8, b: 42 };
export const LEGEND = { orientation: "h", y: 1.01, yanchor: "bottom" };
export const INTERFERER = { mode: "markers", marker: { color: AMBER, size: 11, symbol: "triangle-up" } };

export function titled(text, more) {
  return { title: { text }, zeroline: false, ...more };
}

export function draw(node, traces, layout) {
  const usual = {
    margin: { ...MARGIN },
    font: { family: "system-ui, sans-serif", size: 12 },
    legend: { ...LEGEND },
    uirevision: "keep the zoom",
  };
  Plotly.react(node, traces, { ...usual, ...layout }, { displayModeBar: false, responsive: true });
}

function highest(levels) {
  return levels.flat().reduce((top, db) => Math.max(top, db ?? -Infinity), -Infinity);
}

// From well under the mask to the highest level, wherever that is. A bound with no limit is left out.
export function levelRange(patterns, { sidelobe_db: maskDb, regions }) {
  const tops = patterns.map(pattern => Math.min(highest(pattern.upper_db), highest(pattern.nominal_db) + 10));
  const floor = Math.min(maskDb, ...regions.map(region => region.level_db)) - 20;
  return [floor, Math.min(Math.max(...tops, 0), 60)];
}
