// The card of the elements: the weights that they apply, and the errors that the calibration found.

import { BLUE, GREY, RADIANS, RED, draw, titled } from "./charts.js";
import { $, fillTable, toned } from "./dom.js";
import { isViewCurrent, view } from "./records.js";
import { render, whenChanged } from "./render.js";
import { currentStatus } from "./status.js";
import { fixed } from "./words.js";

const WEAK_DB = -6;
const PHASE_COLOURS = {
  cmin: -180,
  cmax: 180,
  colorscale: [[0, "#402050"], [0.25, BLUE], [0.5, "#e8e8e8"], [0.75, RED], [1, "#402050"]],
};
const COLUMNS = { gain: "gain (dB)", phase: "phase (°)", gainError: "error (dB)", phaseError: "error (°)" };

function elementsOf({ deployment, calibration, failed, positions_wavelengths: positions }) {
  return positions.map((position, index) => {
    const number = index + 1;
    const [re, im] = deployment?.weights[index] ?? [0, 0];
    const isOn = re !== 0 || im !== 0;
    const fault = (failed.includes(number) && "failed") || (calibration?.dead.includes(number) && "dead");
    const measured = name => (fault ? null : (calibration?.[name]?.[index] ?? null));
    return {
      number,
      position,
      fault,
      gain: isOn ? 20 * Math.log10(Math.hypot(re, im)) : null,
      phase: isOn ? Math.atan2(im, re) / RADIANS : null,
      gainError: measured("gain_db"),
      phaseError: measured("phase_deg"),
    };
  });
}

// "Good" is the calibration's verdict, and holds no longer than that does.
function healthOf({ fault, gainError }, isTrusted) {
  if (fault) return toned(fault, "bad");
  if (gainError === null) return "unmeasured";
  if (gainError < WEAK_DB) return toned("weak", "bad");
  return isTrusted ? toned("good", "good") : toned("not known", "quiet");
}

const drawList = whenChanged((seen, isTrusted) => {
  const figures = each => Object.keys(COLUMNS).map(name => fixed(each[name], 1));
  const rows = elementsOf(seen).map(each => [each.number, ...figures(each), healthOf(each, isTrusted)]);
  fillTable("elements", ["", ...Object.values(COLUMNS), "health"], rows);
});

// Each element at its place, coloured by one of its figures. An arc is seen from above.
const drawLayout = whenChanged((seen, figure) => {
  const all = elementsOf(seen);
  const extent = axis => {
    const places = all.map(each => each.position[axis]);
    return Math.max(...places) - Math.min(...places);
  };
  const up = extent(2) > extent(1) ? 2 : 1;
  const across = extent(up) ? Math.sqrt(all.length) : all.length;
  const size = Math.max(3, Math.min(20, 220 / across));
  const trace = (elements, marker) => ({
    x: elements.map(each => each.position[0]),
    y: elements.map(each => each.position[up]),
    text: elements.map(each => `element ${each.number}: ${each.fault || fixed(each[figure], 1)}`),
    mode: "markers",
    hoverinfo: "text",
    marker: { size, ...marker },
  });
  const coloured = all.filter(each => !each.fault && each[figure] !== null);
  const colours = {
    color: coloured.map(each => each[figure]),
    colorscale: "Viridis",
    colorbar: { title: { text: COLUMNS[figure], side: "right" }, thickness: 12 },
    ...(figure === "phase" ? PHASE_COLOURS : {}),
  };
  const traces = [
    trace(coloured, { symbol: "square", line: { color: GREY, width: 0.5 }, ...colours }),
    trace(all.filter(each => !each.fault && each[figure] === null), { symbol: "square-open", color: GREY }),
    trace(all.filter(each => each.fault), { symbol: "x", color: RED }),
  ];
  const yaxis = titled(`${"xyz"[up]} (λ)`, { scaleanchor: "x" });
  draw($("layout"), traces, { showlegend: false, xaxis: titled("x (λ)"), yaxis });
});

export function showElements() {
  if (!view.value) return;
  const status = currentStatus();
  $("elements-card").classList.toggle("outdated", !isViewCurrent());
  drawList(view.value, isViewCurrent() && !status.stale_reason && !status.fault);
  drawLayout(view.value, $("colour").value);
}

export function watchElements() {
  $("colour").onchange = render;
}
