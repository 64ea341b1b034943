// A planar array's pattern over both angles, or over their direction cosines u and v.

import { INTERFERER, RADIANS, RED, draw, levelRange, titled } from "./charts.js";
import { basisOf } from "./words.js";

const UV_NODES = 201;
// A straight side in angle is a curve in u and v.
const POINTS_PER_SIDE = 25;

function toCosines([azimuth, elevation]) {
  return [Math.sin(azimuth * RADIANS) * Math.cos(elevation * RADIANS), Math.sin(elevation * RADIANS)];
}

function between(from, to, share) {
  return from * (1 - share) + to * share;
}

function outline([[left, right], [bottom, top]]) {
  const corners = [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]];
  const shares = Array.from({ length: POINTS_PER_SIDE }, (_, index) => index / (POINTS_PER_SIDE - 1));
  return corners.slice(1).flatMap((end, side) => {
    const start = corners[side];
    return shares.map(share => [between(start[0], end[0], share), between(start[1], end[1], share)]);
  });
}

function spansOf({ from_deg: from, to_deg: to }) {
  return Array.isArray(from) ? [[from[0], to[0]], [from[1], to[1]]] : [[from, to], [-90, 90]];
}

// The cell of an even grid that holds an angle, and how far along it that lies.
function cellOf(grid, angle) {
  const place = ((angle - grid[0]) / (grid.at(-1) - grid[0])) * (grid.length - 1);
  const cell = Math.min(Math.floor(place), grid.length - 2);
  return [cell, place - cell];
}

function inCosines({ angle_deg: azimuths, elevation_deg: elevations, upper_db: levels }) {
  const levelAt = (u, v) => {
    if (u * u + v * v >= 1) return null;
    const [row, up] = cellOf(elevations, Math.asin(v) / RADIANS);
    const [column, along] = cellOf(azimuths, Math.asin(u / Math.sqrt(1 - v * v)) / RADIANS);
    const inRow = line => between(line[column], line[column + 1], along);
    return between(inRow(levels[row]), inRow(levels[row + 1]), up);
  };
  const axis = Array.from({ length: UV_NODES }, (_, index) => (2 * index) / (UV_NODES - 1) - 1);
  return { x: axis, y: axis, z: axis.map(v => axis.map(u => levelAt(u, v))) };
}

export function drawMap(node, { pattern, certificate, nulls }, isUv) {
  const [floor, top] = levelRange([pattern], certificate);
  const map = {
    type: "heatmap",
    ...(isUv ? inCosines(pattern) : { x: pattern.angle_deg, y: pattern.elevation_deg, z: pattern.upper_db }),
    zmin: floor + 10,
    zmax: top,
    colorscale: "Viridis",
    hovertemplate: "%{x:.2f}, %{y:.2f}: %{z:.1f} dB<extra></extra>",
    colorbar: { title: { text: `level ${basisOf(certificate)} (dB)`, side: "right" } },
  };
  const overlay = (directions, style) => {
    const points = isUv ? directions.map(toCosines) : directions;
    return { x: points.map(([x]) => x), y: points.map(([, y]) => y), hoverinfo: "skip", showlegend: false, ...style };
  };
  const frame = (spans, color) => overlay(outline(spans), { mode: "lines", line: { color, width: 1.5 } });
  const { cover } = certificate;
  const lobes = cover.length ? cover.map(sector => sector.lobe_deg) : [certificate.mainlobe_deg];
  const interferers = nulls.map(notch => [notch.angle_deg, 0].flat());
  const traces = [
    map,
    ...lobes.map(lobe => frame(lobe, "white")),
    ...certificate.regions.map(region => frame(spansOf(region), RED)),
    overlay(interferers, INTERFERER),
  ];
  const axis = (name, values) =>
    titled(name, { range: [values[0], values.at(-1)], constrain: "domain", showgrid: false, dtick: isUv ? 0.5 : 30 });
  draw(node, traces, {
    xaxis: axis(isUv ? "u" : "azimuth (°)", map.x),
    yaxis: { ...axis(isUv ? "v" : "elevation (°)", map.y), scaleanchor: "x" },
  });
}
