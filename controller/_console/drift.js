// The card of the monitor's rounds: how much of its bound the array has used, and its temperature.

import { AMBER, BLUE, RED, draw, titled } from "./charts.js";
import { $, tell } from "./dom.js";
import { drift } from "./records.js";
import { whenChanged } from "./render.js";

const DASHED = { color: RED, width: 1.5, dash: "dash" };
const LIMIT_LINE = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: DASHED };

function drawChart(samples) {
  const x = samples.map(sample => new Date(sample.time));
  const used = samples.map(sample => sample.bound_used);
  const temperatures = samples.map(sample => sample.temperature_c);
  const known = temperatures.filter(celsius => celsius !== null);
  const traces = [
    { x, y: used, name: "share of the bound", mode: "lines+markers", marker: { size: 4 }, line: { color: BLUE } },
    { x, y: temperatures, name: "temperature", mode: "lines", yaxis: "y2", line: { color: AMBER, width: 1 } },
  ];
  draw($("drift"), traces, {
    margin: { l: 48, r: 48, t: 8, b: 34 },
    xaxis: { type: "date", tickformat: "%H:%M:%S", nticks: 4, ticks: "outside" },
    yaxis: titled("share of the bound", { range: [0, 1.15 * Math.max(1.2, ...used)] }),
    yaxis2: titled("°C", {
      overlaying: "y",
      side: "right",
      tickmode: "auto",
      nticks: 5,
      showgrid: false,
      range: known.length ? [Math.min(...known) - 3, Math.max(...known) + 3] : [20, 50],
    }),
    shapes: [LIMIT_LINE],
  });
}

// The last round's time stands for them all.
const drawDrift = whenChanged(() => {
  const samples = drift.value?.samples ?? [];
  const words = samples.some(sample => sample.bound_used !== null)
    ? "Above the dashed line the certificate is stale."
    : "The monitor has not probed yet. Set probe = true under [monitor] to chart the drift.";
  tell("drift-note", words, "quiet");
  $("drift").hidden = !samples.length;
  if (samples.length) drawChart(samples);
});

export function showDrift() {
  const last = drift.value?.samples.at(-1);
  drawDrift(last?.time, last?.bound_used);
}
