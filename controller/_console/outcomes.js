// The result of each command as a message.

import { inPageWords, notesOf } from "./glossary.js";
import { direction, fixed, level, sentence } from "./words.js";

function withNotes(text, result) {
  return [text, ...notesOf(result).map(sentence)].join(" ");
}

export function deployed(done, { certificate }) {
  if (certificate.met) return { text: `${done}.` };
  return { text: `${done} as a best effort: the mask is not met.`, tone: "doubt" };
}

// After a calibration or a tuning, which make the beam and the table again.
export function renewed(done, { problem, unmet_beams: unmet }) {
  if (problem) return { text: `${done}, but ${inPageWords(problem)}.`, tone: "bad" };
  if (unmet.length) return { text: `${done}. Table beams that cannot be met: ${unmet.join(", ")}.`, tone: "doubt" };
  return { text: `${done}.` };
}

export function probed({ finding, bound_used: used }) {
  const text = finding ? sentence(inPageWords(finding)) : `Probed: the array was at ${fixed(used)} of its bound.`;
  return { text, tone: finding || used > 1 ? "bad" : "good", isOfBeam: true };
}

export function measured(result) {
  if (!result.passed) {
    const excess = `${level(-result.margin_db, 1)} beyond the certificate at ${direction(result.worst_angle_deg)}`;
    return { text: `Measured: ${excess}.`, tone: "bad", isOfBeam: true };
  }
  const limit = result.method === "sweep" ? "the prediction" : "the certificate";
  const highest = result.sidelobe_db == null ? "" : `; the highest sidelobe is ${level(result.sidelobe_db, 1)}`;
  return { text: withNotes(`Measured: every point is within ${limit}${highest}.`, result), isOfBeam: true };
}

export function refined(result) {
  const { certificate, rounds, final } = result;
  const change = `${level(rounds[0].sidelobe_db, 1)}, then ${level(final.sidelobe_db, 1)}`;
  const certified = level(certificate.peak_sidelobe_db, 1);
  const text = withNotes(`Refined: the highest sidelobe measured ${change}; ${certified} is certified.`, result);
  return { text, tone: certificate.met ? "good" : "doubt", isOfBeam: true };
}

export function refinedTable(result) {
  const unmet = result.beams.filter(beam => !beam.met).map(beam => beam.name);
  if (!unmet.length) return { text: withNotes("Refined the table.", result) };
  return { text: withNotes(`Refined the table. These miss their mask: ${unmet.join(", ")}.`, result), tone: "doubt" };
}

export function heard({ sources }) {
  if (!sources.length) return { text: "No source is heard.", tone: "" };
  return { text: `Heard: ${sources.map(source => direction(source.angle_deg)).join(" and ")}.`, tone: "" };
}

export function nulled(result) {
  const where = result.nulls.map(notch => direction(notch.angle_deg)).join(" and ");
  return { text: withNotes(where ? `The beam has a null at ${where}.` : "Nothing was nulled.", result), tone: "" };
}
