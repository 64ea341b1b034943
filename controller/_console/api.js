// Calls to the console's own server, which passes them on to the daemon.

const TOKEN = document.querySelector("meta[name=token]").content;
// Slow work is watched by the server, which gives up after an hour, or once the daemon falls silent.
const LIMIT_MS = 3_700_000;
export const QUICK_LIMIT_MS = 10_000;

export function newRequestId() {
  return crypto.randomUUID();
}

// Gives a reply of the wire protocol, and never throws.
export async function call(command, args = {}, { id = newRequestId(), limitMs = LIMIT_MS, signal } = {}) {
  const limit = AbortSignal.timeout(limitMs);
  try {
    const response = await fetch(`api/${command}`, {
      method: "POST",
      headers: { "X-Beamctl-Token": TOKEN, "X-Beamctl-Request": id },
      body: JSON.stringify(args),
      signal: signal ? AbortSignal.any([signal, limit]) : limit,
    });
    return await response.json();
  } catch {
    if (signal?.aborted) return failure("cancelled", "it was cancelled");
    return failure("no_console", "the console's own server does not answer; is `beamctl console` running?");
  }
}

function failure(code, message) {
  return { ok: false, error: { code, message } };
}

// `job` is a job's id, or that of a request of this page.
export function cancel(job) {
  return call("cancel", { job }, { limitMs: QUICK_LIMIT_MS });
}

export function isUnanswered(reply) {
  return ["no_console", "unreachable", "outcome_unknown"].includes(reply.error?.code);
}

export function sleep(ms) {
  return new Promise(resolve => setTimeout(resolve, ms));
}
