// The Beam card. Its form follows the deployed beam until it is edited, and is then previewed.

import { act, mayChange, mayUseArray } from "./actions.js";
import { $, tell } from "./dom.js";
import { fillForm, formArguments, formProblem, raiseTo, watchForm } from "./form.js";
import { inPageWords, notesOf } from "./glossary.js";
import { obstacle } from "./header.js";
import { dismissRefusal } from "./message.js";
import { deployed } from "./outcomes.js";
import { currentPreview, isPreviewWanted, wantPreview } from "./preview.js";
import { isViewCurrent, view } from "./records.js";
import { render } from "./render.js";
import { currentStatus, isTracking } from "./status.js";
import { basisOf, fixed, level, sentence } from "./words.js";

let edits = 0;
let isEdited = false;
let filledFrom = null;

// What the form holds when it is not edited; null while that is not known.
function startingPoint(status) {
  if (status.deployment) return status.deployment;
  return isViewCurrent() ? { request: view.value.defaults } : null;
}

export function followDeployment() {
  const status = currentStatus();
  const start = status && startingPoint(status);
  if (!start || isEdited) return;
  const key = JSON.stringify([start.id, start.request, start.nulls]);
  // A track would otherwise change the field that the operator is about to type in.
  const isInUse = filledFrom && isTracking(status) && $("beam").contains(document.activeElement);
  if (key === filledFrom || isInUse) return;
  filledFrom = key;
  // Until now the form was disabled, so that filling it could overwrite no choice.
  $("beam-fields").disabled = false;
  fillForm(start);
  wantPreview(status.deployment || formProblem() ? null : formArguments());
}

function edited() {
  edits += 1;
  isEdited = true;
  wantPreview(formProblem() ? null : formArguments());
  dismissRefusal();
  render();
}

function discard() {
  isEdited = false;
  filledFrom = null;
  wantPreview(null);
  render();
}

// Afterwards the form shows the new beam, unless it has been edited meanwhile.
export function changeBeam(command, args, done, offers) {
  const editsBefore = edits;
  const describe = result => {
    if (edits === editsBefore) discard();
    return deployed(done, result);
  };
  return act(command, args, describe, offers);
}

// The words and their tone.
function verdictOnResult(result) {
  const { certificate } = result;
  const sidelobes = `sidelobes ${level(certificate.peak_sidelobe_db)} ${basisOf(certificate)}`;
  const expected = `${level(certificate.typical_sidelobe_db, 1)} expected`;
  const notes = notesOf(result).map(note => ` Note: ${note}.`).join("");
  if (certificate.stale) return ["nothing can be certified while the calibration is stale. The banner says what to do.", "bad"];
  if (!certificate.met) return [`best effort, which misses the mask: ${sidelobes}, ${expected}.${notes}`, "doubt"];
  const dbi = certificate.directivity_dbi;
  const directivity = dbi == null ? "" : `, directivity ${fixed(dbi, 1)} dBi`;
  const isWhole = certificate.complete && !(certificate.envelope_excess_db > 0);
  const caveat = certificate.complete ? "" : "; incomplete";
  return [`mask met, ${sidelobes}, ${expected}${directivity}${caveat}.${notes}`, isWhole ? "good" : "doubt"];
}

function verdictOnForm() {
  if (formProblem()) return [`${formProblem()}.`, "bad"];
  const reply = currentPreview();
  if (!reply) return ["working…", "quiet"];
  if (reply.ok) return verdictOnResult(reply.result);
  if (reply.error.code === "cancelled") return ["cancelled. Change a value to try again.", "quiet"];
  return [`${inPageWords(reply.error.message)}.`, "bad"];
}

export function showPreviewVerdict() {
  if (!currentStatus()) {
    tell("verdict", "No preview without the daemon.", "quiet");
  } else if (isEdited || isPreviewWanted()) {
    const [words, tone] = verdictOnForm();
    tell("verdict", `Preview: ${words}`, tone);
  } else {
    tell("verdict", filledFrom ? "Change a value to see a preview." : "Waiting for the configured beam.", "quiet");
  }
}

// The level that a preview which misses its mask could have. Given weights have the one that they have.
function reachableDb() {
  const result = currentPreview()?.result;
  if (!result || result.certificate.met) return null;
  const { sidelobe_db: maskDb, margin_db: marginDb } = result.certificate;
  const ownDb = marginDb < 0 ? Math.ceil(100 * (maskDb - marginDb)) / 100 : 0;
  const levelDb = result.shortfall?.reachable_db ?? ownDb;
  return levelDb < 0 ? levelDb : null;
}

export function showBeamButtons() {
  const status = currentStatus();
  const reply = currentPreview();
  const levelDb = reachableDb();
  const isSloped = reply?.result?.certificate.envelope;
  const why = status && obstacle(status);
  $("deploy").disabled = !(mayUseArray() && reply?.ok);
  $("keep").disabled = !(mayChange() && reply?.ok);
  $("discard").disabled = !(status && isEdited);
  $("rollback").disabled = !(mayUseArray() && status.deployment?.previous);
  $("accept").hidden = levelDb === null;
  tell("accept", isSloped ? "Raise the mask to where it can be met" : `Accept ${levelDb} dB`);
  const overruled = status && isTracking(status) ? "A track is running. Its next step will replace any other beam." : "";
  tell("barred", why ? sentence(`nothing can be changed: ${why}`) : overruled, "doubt");
}

export function watchBeam() {
  const newCodes = {
    label: "Roll back with new codes",
    accept: () => changeBeam("rollback", { resynthesise: true }, "Rolled back"),
  };
  watchForm(edited);
  $("deploy").onclick = () => changeBeam("deploy", formArguments(), "Deployed");
  $("rollback").onclick = () => changeBeam("rollback", {}, "Rolled back", { infeasible: newCodes });
  $("discard").onclick = discard;
  $("accept").onclick = () => {
    raiseTo(reachableDb(), currentPreview().result.certificate.sidelobe_db);
    edited();
  };
}
