// The preview of the form's beam. A reply counts only while the form and the daemon are as they were asked.

import { call, cancel, isUnanswered, newRequestId, sleep } from "./api.js";
import { render } from "./render.js";
import { beamKey, currentStatus, modelKey } from "./status.js";

// Quicker previews are left to finish, so that the pattern follows the slider.
const SLOW_MS = 700;
const RETRY_MS = 1000;

let wanted = null;
let running = null;
let answered = null;

// Null if no preview is wanted, or none can be had.
function wantedKey() {
  const status = currentStatus();
  if (!status || !wanted) return null;
  return JSON.stringify([wanted, modelKey(status), beamKey(status.deployment), Boolean(status.stale_reason)]);
}

// The arguments of the beam to preview, or null for none.
export function wantPreview(args) {
  wanted = args;
  if (!args) answered = null;
}

// The reply, or null.
export function currentPreview() {
  return answered && answered.key === wantedKey() ? answered.reply : null;
}

// The last pattern, which may be of an earlier form.
export function lastTrial() {
  const result = answered?.reply.result;
  return result?.pattern ? result : null;
}

export function isPreviewWanted() {
  return wanted !== null;
}

export function slowPreviewId() {
  return running && performance.now() - running.since > SLOW_MS ? running.id : null;
}

async function run(key, args) {
  running = { key, id: newRequestId(), since: performance.now(), isCancelled: false };
  const reply = await call("preview", { ...args, pattern: true }, { id: running.id });
  const wasDropped = running.isCancelled && reply.error?.code === "cancelled";
  if (isUnanswered(reply) || reply.error?.code === "busy") await sleep(RETRY_MS);
  else if (wanted && !wasDropped) answered = { key, reply };
  running = null;
  render();
}

// One at a time. A slow one that nobody wants any longer is cancelled.
export function keepPreviewCurrent() {
  if (!currentStatus()) return;
  const key = wantedKey();
  if (!running) {
    if (key && !currentPreview()) run(key, wanted);
  } else if (running.key !== key && slowPreviewId() && !running.isCancelled) {
    running.isCancelled = true;
    cancel(running.id);
  }
}
