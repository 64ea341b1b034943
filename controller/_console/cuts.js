// A pattern along one angle: by that angle, by its sine, or in polar form.

import { AMBER, BLUE, GREY, INTERFERER, LEGEND, MARGIN, RADIANS, RED, draw, levelRange, titled } from "./charts.js";
import { basisOf } from "./words.js";

const HELD_COLOURS = [AMBER, "#7b4fb5", "#1b7f4b", "#0d8c99", "#b5487f"];
const AXIS_TITLES = { cut: "angle (°)", u: "sin θ", azimuth: "azimuth (°)", elevation: "elevation (°)" };
const MEASURED = { mode: "markers", marker: { color: "black", size: 4 } };
const ON_CUT_DEG = 1e-3;

function cutOf({ pattern }, view) {
  return pattern.cuts?.[view === "elevation" ? "elevation" : "azimuth"] ?? pattern;
}

function line(color, width, more) {
  return { mode: "lines", line: { color, width }, ...more };
}

// Those of its points that lie on the cut. A sweep past a fixed source is no pattern in angle.
function measuredOn(view, measurement) {
  if (!measurement || measurement.method === "sweep") return null;
  const { angle_deg: azimuths, elevation_deg: elevations, level_db: levels } = measurement.points;
  const [azimuth, elevation = 0] = [measurement.beam.steer_deg].flat();
  const offset = row => (view === "elevation" ? azimuths[row] - azimuth : elevations[row] - elevation);
  const along = view === "elevation" ? elevations : azimuths;
  const rows = [...along.keys()].filter(row => Math.abs(offset(row)) < ON_CUT_DEG);
  return { angles: rows.map(row => along[row]), levels: rows.map(row => levels[row]) };
}

// Each is { name, angles, levels, style }.
function curvesOf(view, { shown, behind, held, measurement }) {
  const cut = cutOf(shown, view);
  const basis = basisOf(shown.certificate);
  const curve = (name, levels, style) => ({ name, angles: cut.angle_deg, levels, style });
  const other = (trace, colour) => {
    const { angle_deg: angles, nominal_db: levels } = cutOf(trace, view);
    return { name: trace.name, angles, levels, style: line(colour, 1.2) };
  };
  const curves = held.map((trace, index) => other(trace, HELD_COLOURS[index]));
  if (behind) curves.push(other(behind, GREY));
  if (view === "polar") {
    curves.push(curve(`highest ${basis}`, cut.upper_db, line("#9dbfe4", 1.2)));
  } else {
    const band = { fill: "tonexty", fillcolor: "rgba(31, 102, 179, 0.22)" };
    curves.push(curve("lowest", cut.lower_db, line(BLUE, 0, { showlegend: false })));
    curves.push(curve(`range ${basis}`, cut.upper_db, line(BLUE, 0, band)));
  }
  curves.push(curve("modelled", cut.nominal_db, line(BLUE, 1.6)));
  curves.push(curve("mask", cut.mask_db, line(RED, 2)));
  curves.push(curve("lower limit", cut.lower_mask_db, line(RED, 2, { showlegend: false })));
  const points = measuredOn(view, measurement);
  if (points) curves.push({ name: "measured", ...points, style: MEASURED });
  return curves;
}

// On a planar array an interferer is seldom on the cut, so the maps mark it instead.
function nullMarks({ nulls, pattern }, floor) {
  if (!nulls.length || pattern.cuts) return [];
  const angles = nulls.map(notch => notch.angle_deg);
  return [{ name: "interferer", angles, levels: angles.map(() => floor + 1), style: INTERFERER }];
}

function drawPolar(node, curves, range) {
  const traces = curves.map(({ name, angles, levels, style }) => ({
    type: "scatterpolar",
    name,
    theta: angles,
    r: levels.map(db => (db === null ? null : Math.max(db, range[0]))),
    ...style,
  }));
  const isFront = curves.every(({ angles }) => angles.every(angle => Math.abs(angle) <= 90));
  const ticks = Array.from({ length: 12 }, (_, index) => 30 * index - 150);
  draw(node, traces, {
    margin: { ...MARGIN, t: 56 },
    legend: { ...LEGEND, y: 1.08 },
    polar: {
      sector: isFront ? [0, 180] : [0, 360],
      radialaxis: { range, ticksuffix: " dB", dtick: 10, tickangle: 0 },
      angularaxis: { rotation: 90, direction: "clockwise", tickvals: ticks, ticksuffix: "°" },
    },
  });
}

function drawCartesian(node, view, curves, range) {
  const traces = curves.map(({ name, angles, levels, style }) => ({
    name,
    x: view === "u" ? angles.map(angle => Math.sin(angle * RADIANS)) : angles,
    y: levels,
    ...style,
  }));
  const ends = curves.flatMap(({ angles }) => [angles[0], angles.at(-1)]).filter(Number.isFinite);
  const across = view === "u" ? [-1, 1] : [Math.min(...ends), Math.max(...ends)];
  draw(node, traces, {
    xaxis: titled(AXIS_TITLES[view], { dtick: view === "u" ? 0.25 : 30, range: across }),
    yaxis: titled("level (dB)", { range }),
    hovermode: "x unified",
  });
}

// `traces` has the one that is `shown`, one `behind` it, those that are `held`, and a `measurement` of the first.
export function drawCut(node, view, traces) {
  const { shown, behind, held } = traces;
  const cuts = [shown, behind, ...held].filter(Boolean).map(trace => cutOf(trace, view));
  const [floor, top] = levelRange(cuts, shown.certificate);
  const curves = [...curvesOf(view, traces), ...nullMarks(shown, floor)];
  if (view === "polar") drawPolar(node, curves, [floor, top + 2]);
  else drawCartesian(node, view, curves, [floor, top + 2]);
}
