// The daemon's status, which is the evidence for every verdict on the page. It expires unless it is renewed.

import { QUICK_LIMIT_MS, call, sleep } from "./api.js";
import { render } from "./render.js";

const POLL_MS = 400;
const LIFE_MS = 3000;
const TRACK_PAUSE_S = 5;

let last = null;
let askedAt = null;
let failure = null;
let newest = 0;
let requests = 0;

// The steady clock may stop while the computer sleeps, and the time of day may be set back.
function clocks() {
  return { steady: performance.now(), wall: Date.now() };
}

function ageMs(then) {
  const now = clocks();
  return Math.max(now.steady - then.steady, now.wall - then.wall);
}

// Null while the daemon is lost. Its age counts from the request, since a reply may have been held up.
export function currentStatus() {
  return last && !failure && ageMs(askedAt) < LIFE_MS ? last : null;
}

// However old. It describes the array and the last beam, and supports no verdict.
export function lastStatus() {
  return last;
}

// Null until the first request has had its time.
export function whyLost() {
  if (failure) return failure.message;
  return last || performance.now() > LIFE_MS ? `there has been no answer for ${LIFE_MS / 1000} s` : null;
}

export async function fetchStatus() {
  const number = ++requests;
  const asked = clocks();
  setTimeout(render, LIFE_MS + 1);
  const reply = await call("status", {}, { limitMs: QUICK_LIMIT_MS });
  if (number < newest) return;
  newest = number;
  failure = reply.error ?? null;
  if (reply.ok) {
    last = reply.result;
    askedAt = asked;
  }
  render();
}

// It waits for no other request, however slow those are.
export async function pollStatus() {
  // A hidden page's timers are slowed, so it may have missed the expiry.
  document.addEventListener("visibilitychange", render);
  for (;;) {
    await fetchStatus();
    await sleep(POLL_MS);
  }
}

// Changes with anything that a proof rests on.
export function modelKey(status) {
  return JSON.stringify([status.boot, status.calibration?.id, status.frequency_hz, status.calibrated_hz]);
}

// Changes with the deployed beam or its certificate, but not with the steps of a track.
export function beamKey(deployment) {
  return JSON.stringify([deployment?.id, deployment?.basis, deployment?.measured_at]);
}

// Whether the daemon has anything against the array or its beam. A passing measurement does not count.
export function isInDoubt({ state, stale_reason: stale, fault, deployment }) {
  const isUnproven = deployment && (!deployment.certificate.met || state === "unconfirmed");
  return Boolean(stale || fault || isUnproven);
}

// A track whose client was killed never ends, so its age decides.
export function isTracking(status) {
  return status.track_age_s != null && status.track_age_s < TRACK_PAUSE_S;
}
