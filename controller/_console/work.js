// Long work, whoever began it: its progress, what it asks the operator to do, and a way to cancel it.

import { refusalOf, runningAction } from "./actions.js";
import { QUICK_LIMIT_MS, call, cancel } from "./api.js";
import { $, element, onButton, setChildren } from "./dom.js";
import { obstacle } from "./header.js";
import { say } from "./message.js";
import { slowPreviewId } from "./preview.js";
import { render } from "./render.js";
import { currentStatus, fetchStatus } from "./status.js";
import { direction, sentence } from "./words.js";

const TITLES = {
  calibrate: "Calibrating",
  calibration_load: "Loading a calibration",
  deploy: "Deploying",
  download: "Exporting",
  echoes: "Measuring echoes",
  find: "Listening",
  measure: "Measuring",
  null: "Nulling",
  preview: "Previewing",
  probe: "Probing",
  refine: "Refining",
  rollback: "Rolling back",
  scan: "Calibrating",
  table_add: "Adding to the table",
  table_remove: "Removing from the table",
  tune: "Tuning",
};

let isAnswering = false;

function isWorthShowing(job, status) {
  if (job.request_id === runningAction()?.id) return false;
  if (job.command === "preview") return job.request_id === slowPreviewId();
  const isStepOfTrack = job.command === "deploy" && status.track_age_s != null;
  return job.command in TITLES && !isStepOfTrack;
}

// The page's own action comes first. It is shown at once, before any status has it.
function jobsOf(status) {
  const others = status.jobs.filter(job => isWorthShowing(job, status));
  const action = runningAction();
  if (!action) return others;
  const job = status.jobs.find(each => each.request_id === action.id);
  return [{ ...job, job: action.id, command: action.command, isOwn: true }, ...others];
}

// Only the page's own previews are shown.
function isOthers(job) {
  return !job.isOwn && job.command !== "preview";
}

function wordsOf(job) {
  const title = TITLES[job.command] + (isOthers(job) ? ` (${job.operator})` : "");
  const angle = job.source_wanted_deg;
  if (job.cancelled) return `${title}: stopping`;
  if (angle != null) return `${title}: put the source at ${direction(angle)}, then proceed.`;
  if (job.instruction) return sentence(`${title}: ${job.instruction}, then proceed`);
  if (job.state === "queued") return `${title}: waiting for its turn`;
  return job.step ? `${title}: ${job.step}` : title;
}

function rowOf(job, status) {
  const isBarred = isOthers(job) && Boolean(obstacle(status));
  const disabled = isBarred || isAnswering || job.cancelled;
  const proceed = { class: "primary", "data-job": job.job, "data-instruction": job.instruction };
  return element(
    "p",
    { class: job.instruction ? "asking" : null },
    element("progress", { value: job.share }),
    element("span", {}, wordsOf(job)),
    element("button", { ...proceed, hidden: !job.instruction, disabled }, "Proceed"),
    element("button", { "data-job": job.job, disabled }, "Cancel"),
  );
}

export function showWork() {
  const status = currentStatus();
  const jobs = status ? jobsOf(status) : [];
  setChildren($("work"), jobs.map(job => rowOf(job, status)));
  $("work").hidden = !jobs.length;
}

async function answer({ dataset: { job, instruction } }) {
  const action = runningAction();
  // An export is made by the console's own server, so the daemon has no job to stop.
  if (action?.id === job && action.command === "download") {
    action.abort();
    return;
  }
  isAnswering = true;
  render();
  const reply = await (instruction ? call("proceed", { job, instruction }, { limitMs: QUICK_LIMIT_MS }) : cancel(job));
  isAnswering = false;
  await fetchStatus();
  // Bad input here means that the job has moved on, which the page now shows.
  if (!reply.ok && reply.error.code !== "bad_input") say(refusalOf(reply));
}

export function watchWork() {
  onButton("work", answer);
}
