// The bar that is always in sight: the array, its state, and what stands in the operator's way.

import { $, tell } from "./dom.js";
import { inPageWords } from "./glossary.js";
import { identity } from "./records.js";
import { currentStatus, isTracking, lastStatus, whyLost } from "./status.js";
import { direction, gigahertz, sentence } from "./words.js";

const TONES = { deployed: "good", stale: "doubt", unconfirmed: "doubt", lent: "doubt", unmet: "bad", unknown: "bad" };

function warningOf(status) {
  switch (status.state) {
    case "unknown":
      return `The array's state is unknown: ${status.fault ?? "it has not answered yet"}.`;
    case "lent":
      return `Nothing is certified: ${status.fault}.`;
    case "unmet":
      return "The codes on the array do not meet their mask.";
    case "unconfirmed":
      return sentence(status.deployment.certificate.invalid_reason);
    default:
      return status.stale_reason ? `The certificate is stale: ${status.stale_reason}.` : status.monitor_problem;
  }
}

export function showState() {
  const status = currentStatus();
  const why = status ? null : whyLost();
  document.body.classList.toggle("lost", !status);
  if (status) {
    tell("state", status.state, TONES[status.state]);
    tell("banner", inPageWords(warningOf(status) ?? ""), TONES[status.state] === "bad" ? "bad" : "doubt");
  } else {
    tell("state", why ? "daemon lost" : "connecting", why ? "bad" : "");
    tell("banner", why ? `The daemon is lost, and what is shown is out of date: ${why}` : "", "bad");
  }
  $("banner").hidden = !$("banner").textContent;
}

// Why this console may not change the array now; or null.
export function obstacle(status) {
  if (identity.value && identity.value.role !== "control") return "this console's key is read-only";
  const { lock } = status;
  if (!lock || lock.operator === identity.value?.operator) return null;
  const note = lock.note ? ` (${lock.note})` : "";
  return `locked by ${lock.operator}${note} until ${new Date(1000 * lock.expires).toLocaleTimeString()}`;
}

function trackWords(status) {
  if (status.track_age_s == null) return "";
  if (isTracking(status)) return `tracking: ${direction(status.deployment.certificate.steer_deg)}`;
  return `track paused for ${Math.round(status.track_age_s)} s`;
}

function arrayWords(status) {
  const hz = status.calibration?.frequency_hz ?? status.frequency_hz;
  return [status.name, `${status.elements} elements`, hz && gigahertz(hz), status.driver].filter(Boolean).join(" · ");
}

function showBadge(id, text) {
  tell(id, text || "", "badge");
  $(id).hidden = !text;
}

export function showArray() {
  const status = currentStatus();
  if (lastStatus()) tell("array", arrayWords(lastStatus()));
  showBadge("lock", status && (obstacle(status) ?? (status.lock && "locked by you")));
  showBadge("track", status && trackWords(status));
  showBadge("following", status?.nulling_s && `nulling every ${status.nulling_s} s`);
}
