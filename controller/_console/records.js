// What the page fetches besides the status. Any of it may take long, as the table does after a restart.

import { call, sleep } from "./api.js";
import { render } from "./render.js";
import { beamKey, currentStatus, isTracking, modelKey } from "./status.js";

const LOOK_MS = 50;
const RETRY_MS = 1000;
const TRACK_REST = 2;
const LONGEST_REST_MS = 3000;
const HISTORY_ROWS = 30;

// The result of one command. It is fetched again when its key changes, or it is `everyMs` old.
class Record {
  value = null;
  // The status under which `value` was asked for.
  status = null;
  #key = null;
  #dueAt = 0;

  constructor(command, keyOf, everyMs = Infinity, args = {}) {
    Object.assign(this, { command, keyOf, everyMs, args });
  }

  expire() {
    this.#dueAt = 0;
  }

  async update(status) {
    const key = this.keyOf(status);
    if (key === this.#key && performance.now() < this.#dueAt) return;
    this.#key = key;
    this.#dueAt = performance.now() + this.everyMs;
    const reply = await call(this.command, this.args);
    if (!reply.ok) {
      this.#dueAt = performance.now() + RETRY_MS;
      return;
    }
    this.value = reply.result;
    this.status = status;
    render();
  }
}

function deploymentKey(status) {
  return modelKey(status) + beamKey(status.deployment);
}

function viewKey(status) {
  return [deploymentKey(status), status.deployment?.step, history.value?.measurements[0]?.id].join();
}

export const identity = new Record("capabilities", status => status.boot);
export const history = new Record("history", deploymentKey, 2000, { limit: HISTORY_ROWS });
export const view = new Record("view", viewKey);
export const drift = new Record("drift", modelKey, 2000);
export const table = new Record("table", deploymentKey, 5000);

export function expireRecords() {
  history.expire();
  drift.expire();
  table.expire();
}

// Whether the view shows the beam that is deployed. It may lag the steps of a track.
export function isViewCurrent() {
  const status = currentStatus();
  if (!status || !view.value) return false;
  const { deployment } = view.value;
  return modelKey(view.status) === modelKey(status) && beamKey(deployment) === beamKey(status.deployment);
}

// One at a time: a browser has only six connections to a server, and the status must always find one free.
export async function pollRecords() {
  for (;;) {
    const started = performance.now();
    for (const record of [identity, history, view, drift, table]) {
      const status = currentStatus();
      if (status) await record.update(status);
    }
    // Each pattern costs the daemon time, which a track needs more.
    const isBusy = currentStatus() && isTracking(currentStatus());
    const restMs = isBusy ? TRACK_REST * (performance.now() - started) : 0;
    await sleep(LOOK_MS + Math.min(restMs, LONGEST_REST_MS));
  }
}
