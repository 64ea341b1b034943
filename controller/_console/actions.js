// Carrying out what the operator asks for, one thing at a time, and telling them how it ended.

import { call, isUnanswered, newRequestId } from "./api.js";
import { fieldProblem } from "./fields.js";
import { inPageWords } from "./glossary.js";
import { obstacle } from "./header.js";
import { dismiss, say } from "./message.js";
import { expireRecords } from "./records.js";
import { currentStatus, fetchStatus } from "./status.js";
import { sentence } from "./words.js";

let running = null;

// { command, id, abort }, or null.
export function runningAction() {
  return running;
}

export function mayRead() {
  return Boolean(currentStatus()) && !running;
}

export function mayChange() {
  return mayRead() && !obstacle(currentStatus());
}

// A lent array must be left alone, though its table and its frequency may be changed.
export function mayUseArray() {
  return mayChange() && currentStatus().state !== "lent";
}

// Whether a form's fields are in order. If not, it says which is wrong.
export function checkFields(form) {
  const problem = fieldProblem(form);
  if (problem) say({ text: sentence(problem), tone: "bad" });
  return !problem;
}

export function refusalOf(reply) {
  const { code, message } = reply.error;
  const refusal = text => ({ text, tone: "bad" });
  if (code === "cancelled") return { text: sentence(message), tone: "doubt" };
  if (code === "locked") return refusal(`Refused: ${message}.`);
  if (code === "unreachable") return refusal("The daemon does not answer, so nothing was done.");
  if (isUnanswered(reply)) return refusal("No answer came, so the outcome is unknown. Check the history.");
  // Best effort belongs to the form, so it is no way out for a rollback or a beam of the table.
  return refusal(sentence(inPageWords(message.replace(/; --allow-unmet.*/, ""))));
}

// A reply may have been held up, or another operator may have been quicker than the next status.
function isOvertaken(result, before) {
  const now = currentStatus();
  const beam = result.deployment ?? (result.certificate ? result : before.deployment);
  if (now?.boot !== before.boot) return true;
  return ["id", "step", "basis"].some(key => beam?.[key] !== now.deployment?.[key]);
}

function outcomeOf(reply, before, describe, offers) {
  if (!reply.ok) return { ...refusalOf(reply), offer: offers[reply.error.code] };
  const outcome = describe(reply.result);
  if (!outcome.isOfBeam || !isOvertaken(reply.result, before)) return outcome;
  return { text: "That is done, but its result may not be of the beam that is deployed now.", tone: "doubt" };
}

// `describe` gives the message for a result. `offers` has a way out for some codes of refusal.
export async function act(command, args, describe, offers = {}) {
  if (!mayRead()) return;
  const before = currentStatus();
  const focused = document.activeElement;
  const aborter = new AbortController();
  running = { command, id: newRequestId(), abort: () => aborter.abort() };
  dismiss();
  const reply = await call(command, args, { id: running.id, signal: aborter.signal });
  await fetchStatus();
  running = null;
  expireRecords();
  say(outcomeOf(reply, before, describe, offers));
  // A button loses the focus while it is disabled.
  if (document.activeElement === document.body) focused.focus({ preventScroll: true });
}
