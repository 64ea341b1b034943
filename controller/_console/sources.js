// The card for what the array hears: finding sources, and nulling interferers.

import { act, checkFields, mayChange, mayUseArray } from "./actions.js";
import { BLUE, RED, draw, titled } from "./charts.js";
import { $, fillTable, tell } from "./dom.js";
import { numberIn } from "./fields.js";
import { notesOf } from "./glossary.js";
import { heard, nulled } from "./outcomes.js";
import { whenChanged } from "./render.js";
import { currentStatus, lastStatus, modelKey } from "./status.js";
import { direction, fixed, level, sentence } from "./words.js";

const SPECTRUM_RANGE_DB = 50;
const FIND_HINT = "Find gives each source's direction. It interrupts the beam, unless every element has a receiver.";

// The last result of `find`, with its time, and the key of the model on which it was worked out.
let found = null;

function remarksOn(source) {
  const remarks = [
    source.coherent_with && `an echo of source ${source.coherent_with}`,
    source.ambiguous_deg.length && `grating ambiguity: or ${source.ambiguous_deg.map(direction).join(", or ")}`,
  ];
  return remarks.filter(Boolean).join("; ");
}

function rowOf(source, index) {
  const errors = [source.angle_error_deg].flat().map(error => `±${fixed(error)}°`);
  const strength = `${fixed(source.level_db, 1)} ±${fixed(source.level_error_db, 1)}`;
  return [index + 1, direction(source.angle_deg), errors.join(", "), strength, remarksOn(source)];
}

function drawSpectrum({ spectrum, sources }) {
  const { angle_deg: azimuths, elevation_deg: elevations, level_db: levels } = spectrum;
  // MUSIC's curve shows how well a direction fits, so a source's level has no place on it.
  const isPower = spectrum.kind === "swept beam";
  const quantity = isPower ? "level (dB)" : `${spectrum.kind} (dB)`;
  const places = sources.map(source => [source.angle_deg, 0].flat());
  const marks = {
    x: places.map(place => place[0]),
    y: elevations ? places.map(place => place[1]) : sources.map(source => (isPower ? source.level_db : 0)),
    mode: "markers",
    marker: { color: RED, size: 14, symbol: "circle-open", line: { width: 2 } },
    hoverinfo: "skip",
  };
  const curve = { x: azimuths, y: levels, mode: "lines", line: { color: BLUE, width: 1.4 }, hoverinfo: "x+y" };
  // A planar array is sampled at scattered directions, and not on a grid.
  const samples = {
    x: azimuths,
    y: elevations,
    text: levels.map(db => level(db, 1)),
    mode: "markers",
    hoverinfo: "x+y+text",
    marker: {
      color: levels,
      size: 8,
      cmin: -SPECTRUM_RANGE_DB,
      cmax: 0,
      colorscale: "Viridis",
      colorbar: { title: { text: quantity, side: "right" }, thickness: 12 },
    },
  };
  const across = angles => ({ dtick: 30, range: [Math.min(...angles, -90), Math.max(...angles, 90)] });
  draw($("spectrum"), [elevations ? samples : curve, marks], {
    showlegend: false,
    xaxis: titled(elevations ? "azimuth (°)" : "angle (°)", across(azimuths)),
    yaxis: elevations
      ? titled("elevation (°)", across(elevations))
      : titled(quantity, { range: [-SPECTRUM_RANGE_DB, 4] }),
  });
}

const drawFound = whenChanged(result => {
  const sources = result?.sources ?? [];
  $("sources").hidden = !sources.length;
  $("spectrum").hidden = !sources.length;
  fillTable("sources", ["", "direction", "1 σ", "level (dB)", ""], sources.map(rowOf));
  if (!result) {
    tell("heard", FIND_HINT, "quiet");
    return;
  }
  const summary = sources.length
    ? `Heard at ${result.time}. A source under ${level(result.floor_db, 0)} may have been missed.`
    : `Nothing was heard at ${result.time}.`;
  tell("heard", [summary, ...notesOf(result).map(sentence)].join(" "), "quiet");
  if (sources.length) drawSpectrum(result);
});

export function showSources() {
  const status = currentStatus();
  if (found && status && found.key !== modelKey(status)) found = null;
  $("find").disabled = !mayUseArray();
  $("null").disabled = !(mayUseArray() && status.deployment);
  $("stop-nulling").hidden = !status?.nulling_s;
  $("stop-nulling").disabled = !mayChange();
  drawFound(found);
}

function find() {
  const key = modelKey(lastStatus());
  act("find", {}, result => {
    found = { ...result, key, time: new Date().toLocaleTimeString() };
    return heard(result);
  });
}

export function watchSources() {
  $("find").onclick = find;
  $("null").onclick = () => checkFields($("nulling")) && act("null", { follow_s: numberIn($("follow")) }, nulled);
  $("stop-nulling").onclick = () => act("null", { off: true }, () => ({ text: "The nulls now stay where they are." }));
}
