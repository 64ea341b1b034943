// The outcome of the operator's last action. It goes once anything that it rests on has changed.

import { $, tell } from "./dom.js";
import { render } from "./render.js";
import { beamKey, currentStatus, isInDoubt, modelKey } from "./status.js";

let message = null;

// A step of a track ends only a verdict on the beam; a refusal would be gone before it was read.
function situation(status, isOfBeam) {
  const step = isOfBeam && status.deployment?.step;
  const doubts = [isInDoubt(status), Boolean(status.stale_reason), status.fault];
  return JSON.stringify([modelKey(status), beamKey(status.deployment), step, doubts, status.lock?.operator]);
}

// `isOfBeam` marks a verdict on the very codes that are deployed. `offer` is { label, accept }.
export function say({ text, tone = "good", isOfBeam = false, offer = null }) {
  const status = currentStatus();
  const time = new Date().toLocaleTimeString();
  message = { text, tone, isOfBeam, offer, time, situation: status && situation(status, isOfBeam) };
  render();
}

export function dismiss() {
  message = null;
  render();
}

// A refusal, and its offer, are for the values that were in the fields then.
export function dismissRefusal() {
  if (message?.tone === "bad" && !message.isOfBeam) dismiss();
}

export function showMessage() {
  const status = currentStatus();
  if (message && status && message.situation !== situation(status, message.isOfBeam)) message = null;
  // While the daemon is lost, only a message about that loss holds.
  const shown = status || !message?.situation ? message : null;
  const isClouded = shown?.tone === "good" && (!status || isInDoubt(status));
  $("outcome").hidden = !shown;
  tell("message", shown?.text ?? "", isClouded ? "doubt" : shown?.tone);
  tell("message-time", shown?.time ?? "", "quiet");
  tell("offer", shown?.offer?.label ?? "");
  $("offer").hidden = !shown?.offer;
}

export function watchMessage() {
  $("dismiss").onclick = dismiss;
  $("offer").onclick = () => message?.offer?.accept();
}
