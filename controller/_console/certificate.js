// The card of the deployed beam's certificate.

import { $, element, setChildren, tell } from "./dom.js";
import { inPageWords, notesOf } from "./glossary.js";
import { currentStatus, lastStatus, whyLost } from "./status.js";
import { basisOf, beamOf, direction, extent, fixed, gigahertz, level, shareOfArrays, short, span } from "./words.js";

// The words and their tone.
function verdictOf(status) {
  if (!status && !whyLost()) return ["waiting for the daemon", "quiet"];
  if (!status) return ["not valid: the daemon is lost, and the array may hold anything", "bad"];
  if (!status.deployment) return ["nothing is deployed"];
  const { valid, complete, margin_db: marginDb, invalid_reason: reason } = status.deployment.certificate;
  if (valid && complete) return [`valid, margin ${level(marginDb)}`, "good"];
  if (valid) return [`valid, margin ${level(marginDb)}; incomplete`, "doubt"];
  if (["measuring", "writing"].includes(status.state)) return [`paused while ${status.state}`];
  return [`not valid: ${inPageWords(reason)}`, "bad"];
}

export function showVerdict() {
  tell("validity", ...verdictOf(currentStatus()));
}

function bullets(items) {
  return items.map(item => `• ${item}`).join("\n");
}

function sidelobes(certificate) {
  const lines = [`${level(certificate.peak_sidelobe_db)} ${basisOf(certificate)}`];
  if (certificate.measured) return lines[0];
  if (certificate.probability) {
    lines.push(`${level(certificate.worst_case_sidelobe_db)} in the worst case`);
  } else if (certificate.probable_share && certificate.probable_sidelobe_db !== certificate.peak_sidelobe_db) {
    const share = shareOfArrays(certificate.probable_share);
    lines.push(`${level(certificate.probable_sidelobe_db)} ${share}, if their errors are independent`);
  }
  return lines.join("\n");
}

function interferer({ angle_deg: angle, depth_db: depthDb, is_floor: isFloor }) {
  if (depthDb === null) return `at ${direction(angle)}, on the model alone`;
  return `at ${direction(angle)}, ${level(depthDb, 0)}${isFloor ? " or deeper" : ""} as measured; not proven`;
}

function differenceNull({ null_depth_db: depthDb, null_shift_deg: shiftDeg }) {
  return depthDb != null && `${level(depthDb)}; it moves by ${fixed(shiftDeg)}° at the most`;
}

// A record of an earlier release lacks these figures.
function mainBeamRows(certificate) {
  if (certificate.peak_deg == null) return [];
  const peaks = certificate.peaks_deg.length ? certificate.peaks_deg : [certificate.peak_deg];
  const widths = [certificate.beamwidth_deg].flat();
  return [
    ["Peak", peaks.map(direction).join(" and ")],
    ["Beamwidth", widths.map(width => `${fixed(width, 1)}°`).join(" by ")],
    ["Directivity", certificate.directivity_dbi != null && `${fixed(certificate.directivity_dbi, 1)} dBi`],
    ["EIRP loss", level(certificate.eirp_loss_db)],
  ];
}

function rowsOf(deployment) {
  const { certificate } = deployment;
  const step = certificate.to_complete ?? "prove it again, to see what it lacks";
  return [
    ["To complete it", !certificate.complete && inPageWords(step)],
    ["Table beam", deployment.name],
    ["Beam", beamOf(deployment)],
    ["Sidelobes", sidelobes(certificate)],
    ["Expected", certificate.typical_sidelobe_db != null && level(certificate.typical_sidelobe_db, 1)],
    ["Notches", bullets(certificate.regions.map(notch => `${short(notch.level_db, 3)} dB from ${extent(notch)}`))],
    ["Interferer nulls", bullets(deployment.nulls.map(interferer))],
    ["Note", bullets(notesOf(deployment))],
    ["Ripple", certificate.ripple_db.map(db => level(db)).join(", ")],
    ["Null", differenceNull(certificate)],
    ...mainBeamRows(certificate),
    ["White-noise gain", `${level(certificate.wng_db)}, ${level(certificate.gain_loss_db)} under matched weights`],
    ["Main lobe", span(certificate.mainlobe_deg)],
    ["Sector", span(certificate.sector_deg)],
    ["Band", certificate.band_hz?.map(gigahertz).join(" to ")],
    ["Covers", bullets(certificate.covers) || "an array with no errors at all"],
    ["Assumes", bullets(certificate.assumes)],
    ["Not covered", bullets(certificate.not_covered)],
  ];
}

export function showFigures() {
  const deployment = lastStatus()?.deployment;
  const rows = deployment ? rowsOf(deployment).filter(([, text]) => text) : [];
  setChildren($("figures"), rows.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]));
}
