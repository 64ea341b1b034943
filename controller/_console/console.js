// The console's state, and its calls to the daemon.

import { drawDrift } from "./charts.js";
import { fillForm, formArguments, raiseTo, watchForm } from "./form.js";
import { showBeams, showCertificate, showElements, showHistory } from "./panels.js";
import { VIEWS, drawPattern } from "./views.js";
import { $, basisOf, beamOf, direction, element, fixed, gigahertz, incompleteness, tell } from "./words.js";

const token = document.querySelector("meta[name=token]").content;
const TONES = { deployed: "good", stale: "warn", unconfirmed: "warn", lent: "warn", unmet: "bad", unknown: "bad" };
const WARNINGS = {
  stale: status => `The certificate is stale: ${status.stale_reason}.`,
  unknown: status => `The array's state is unknown: ${status.fault ?? "it has not answered yet"}`,
  lent: status => `Nothing is certified: ${status.fault}.`,
  unmet: () => "The codes on the array do not meet their mask.",
  unconfirmed: () => "The board does not confirm writes, so the codes may not be on it.",
};
const MOST_HELD = 5, TABLE_EVERY_MS = 5000;

let status = null, view = null, preview = null, held = [], tab = null;
let editing = false, busy = false, previewing = false, edits = 0, seen = "", tableSeen = "", tableAt = 0;

async function call(command, args = {}) {
  try {
    const signal = AbortSignal.timeout(command === "status" ? 6000 : 3600000);
    const reply = await fetch(`api/${command}`, { method: "POST", headers: { "X-Beamctl-Token": token }, body: JSON.stringify(args), signal });
    return await reply.json();
  } catch {
    return { ok: false, error: { code: "unreachable", message: "the console's own server does not answer" } };
  }
}

const liveTrace = () => view?.pattern && { ...view.deployment, name: "deployed", pattern: view.pattern };
const trialTrace = () => preview?.result?.pattern && preview.result;

function showPattern() {
  const live = liveTrace(), trial = trialTrace(), views = VIEWS[document.body.classList.contains("is-planar") ? "planar" : "line"];
  tab = tab in views ? tab : Object.keys(views)[0];
  $("views").replaceChildren(...Object.entries(views).map(([name, label]) =>
    Object.assign(element("button", label), { ariaPressed: String(name === tab), onclick: () => { tab = name; showPattern(); } })));
  showCaption();
  drawPattern($("pattern"), tab, { shown: trial || live, behind: trial && live, held, measurement: !trial && view?.measurement });
}

function showCaption() {
  $("showing").textContent = !status ? "out of date: the daemon is lost" : trialTrace() ? "preview, not deployed"
    : status.deployment ? `deployment ${status.deployment.id}${view?.pattern ? "" : " has no certificate to draw"}` : "nothing is deployed";
}

// The level that a refused preview could have. Given weights have the one that they have.
function reachable() {
  const result = preview?.ok || previewing ? null : preview?.result;
  const level = result?.shortfall?.reachable_db ?? (result?.certificate.margin_db < 0 && Math.ceil(100 * (result.certificate.sidelobe_db - result.certificate.margin_db)) / 100);
  return level < 0 ? level : null;
}

function showButtons() {
  const off = busy || !status, level = reachable();
  $("deploy").disabled = $("keep").disabled = off || previewing || !preview?.ok;
  $("discard").disabled = off || !editing;
  $("rollback").disabled = off || !status.deployment?.previous;
  $("calibrate").disabled = $("tune").disabled = off;
  $("probe").disabled = off || !status.calibration;
  for (const button of [$("measure"), ...$("exports").querySelectorAll("button")]) button.disabled = off || !status.deployment;
  $("hold").disabled = !(trialTrace() || liveTrace());
  $("clear").hidden = !held.length;
  $("accept").hidden = off || level === null;
  $("accept").textContent = preview?.result?.certificate.envelope ? "Raise the mask to where it can be met" : `Accept ${level} dB`;
}

const beamArguments = () => formArguments(status?.planar);

// One at a time. Edits that come meanwhile are answered by one more.
async function runPreview() {
  const mine = ++edits;
  if (previewing) return;
  if (!$("beam").checkValidity()) {
    preview = null;
    const field = $("beam").querySelector("input:invalid");
    tell("verdict", `Preview: ${field.closest("label").firstChild.textContent.trim()}: ${field.validationMessage}`, "bad");
    return showButtons();
  }
  previewing = true;
  showButtons();
  const reply = await call("preview", { ...beamArguments(), pattern: true });
  previewing = false;
  if (!editing) return showButtons();
  if (mine !== edits) return runPreview();
  preview = reply;
  const c = preview.result?.certificate;
  if (!preview.ok) tell("verdict", `Preview: ${preview.error.message}`, "bad");
  else if (c.stale) tell("verdict", "Preview: the mask is met only under a stale calibration. Calibrate first.", "bad");
  else {
    const figures = `sidelobes ${fixed(c.peak_sidelobe_db)} dB ${basisOf(c)}, directivity ${fixed(c.directivity_dbi, 1)} dBi`;
    const notes = preview.result.notes.map(note => ` Note: ${note}.`).join("");
    tell("verdict", `Preview: mask met, ${figures}${incompleteness(c).split(":")[0]}.${notes}`, c.complete && !(c.envelope_excess_db > 0) ? "good" : "doubt");
  }
  showPattern();
  showButtons();
}

function edited() {
  editing = true;
  runPreview();
}

function endEditing() {
  editing = false;
  preview = null;
  tell("verdict", "Change a value to see a preview.", "quiet");
  if (view) fillForm(view.deployment?.request ?? view.defaults, view.deployment?.certificate, edited);
  showPattern();
  showButtons();
}

// `outcome` gives the words for a result, and whether they are good news.
async function act(command, args, outcome) {
  busy = true;
  showButtons();
  tell("message", "");
  const reply = await call(command, args), problem = reply.ok ? reply.result.problem : reply.error.message;
  const [words, isGood = true] = problem ? [problem, false] : [typeof outcome === "string" ? outcome : outcome(reply.result)].flat();
  tell("message", words, isGood ? "good" : "bad");
  $("resynthesise").hidden = !(command === "rollback" && reply.error?.code === "infeasible");
  if (reply.ok && ["deploy", "rollback"].includes(command)) editing = false;
  [busy, tableAt] = [false, 0];
  await refresh();
}

async function refresh() {
  const reply = await call("status");
  status = reply.ok ? reply.result : null;
  document.body.classList.toggle("lost", !status);
  const state = status?.state ?? "daemon lost";
  tell("state", state, status ? TONES[state] : "bad");
  const warning = status ? WARNINGS[status.stale_reason && state === "measuring" ? "stale" : state]?.(status) ?? status.monitor_problem
    : `The daemon is lost, and what is shown is out of date: ${reply.error.message}`;
  tell("banner", warning ?? "", status && TONES[state] !== "bad" ? "warn" : "");
  $("banner").hidden = !warning;
  showButtons();
  showCaption();
  showCertificate(status ? status.deployment : view?.deployment, status ? state : null);
  if (!status) return;
  document.body.classList.toggle("is-planar", status.planar);
  $("array").textContent = [status.name, `${status.elements} elements`, gigahertz(status.calibration?.frequency_hz ?? status.frequency_hz), status.driver, status.lock && `locked by ${status.lock.operator}`].filter(Boolean).join(" · ");
  const job = status.jobs.find(each => ["calibrate", "deploy", "table_add", "measure", "tune"].includes(each.command));
  $("work").hidden = !job;
  if (job) {
    const bar = $("work").querySelector("progress");
    job.share === null ? bar.removeAttribute("value") : (bar.value = job.share);
    $("work").querySelector("span").textContent = job.step ?? job.state;
    $("cancel").onclick = () => call("cancel", { job: job.job });
  }
  await Promise.all([refreshDetails(), refreshTable()]);
}

async function refreshTable() {
  if (Date.now() < tableAt) return;
  tableAt = Date.now() + TABLE_EVERY_MS;
  const reply = await call("table");
  if (!reply.ok || tableSeen === (tableSeen = JSON.stringify(reply.result))) return;
  showBeams(reply.result.beams, name => act("deploy", { name }, "Deployed."), name => act("table_remove", { name }, "Removed."));
}

async function refreshDetails() {
  const beam = [status.boot, status.deployment?.id, status.deployment?.basis, status.calibration?.id, status.frequency_hz], { frequency_hz: hz } = status;
  const [history, drift] = await Promise.all([call("history", { limit: 30 }), call("drift")]);
  if (history.ok) showHistory(history.result);
  if (drift.ok) {
    const probed = drift.result.samples.some(sample => sample.bound_used !== null);
    $("no-drift").textContent = probed ? "Above the dashed line the certificate is stale." : "No probes yet. Set probe = true under [monitor] to measure drift.";
    $("drift").hidden = !drift.result.samples.length;
    if (!$("drift").hidden) drawDrift($("drift"), drift.result.samples);
  }
  const now = [...beam, history.result?.measurements[0]?.id].join(), fresh = now === seen ? null : await call("view");
  if (!fresh?.ok || !status) return;
  const isFirst = !view;
  [view, seen, $("frequency").value] = [fresh.result, now, hz / 1e9];
  showElements(view);
  if (isFirst || !editing) endEditing();
  if (editing || !view.deployment) edited();
}

async function download(kind) {
  const reply = await call("download", { kind });
  if (!reply.ok) return tell("message", reply.error.message, "bad");
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(new Blob([reply.result.text])), download: reply.result.name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

watchForm(edited);
$("deploy").onclick = () => act("deploy", beamArguments(), "Deployed.");
$("discard").onclick = endEditing;
$("accept").onclick = () => {
  raiseTo(reachable(), preview.result.certificate.sidelobe_db);
  edited();
};
$("rollback").onclick = () => act("rollback", {}, "Rolled back.");
$("resynthesise").onclick = () => act("rollback", { resynthesise: true }, "Rolled back.");
$("calibrate").onclick = () => act("calibrate", { angle_deg: $("source").valueAsNumber || 0 }, "Calibrated.");
$("tune").onclick = () => act("tune", { frequency_hz: $("frequency").valueAsNumber * 1e9 }, "Tuned.");
$("probe").onclick = () => act("probe", {}, found => [found.finding ?? `The array is at ${fixed(found.bound_used)} of its bound.`, found.bound_used <= 1 && !found.finding]);
$("measure").onclick = () => act("measure", {}, found => (found.passed
  ? `Measured: every point is within ${found.method === "sweep" ? "the prediction" : "the certificate"}; the highest sidelobe is ${fixed(found.sidelobe_db, 1)} dB.`
  : [`Measured: ${fixed(-found.margin_db, 1)} dB beyond the certificate at ${direction(found.worst_angle_deg)}.`, false]));
$("keep").onclick = () => $("name").reportValidity() && act("table_add", { ...beamArguments(), name: $("name").value }, "Added to the table.");
$("hold").onclick = () => {
  const trace = trialTrace() || liveTrace();
  held = [...held, { ...trace, name: beamOf(trace) }].slice(-MOST_HELD);
  showPattern();
  showButtons();
};
$("clear").onclick = () => { held = []; showPattern(); showButtons(); };
$("colour").onchange = () => view && showElements(view);
for (const button of $("exports").querySelectorAll("button")) button.onclick = () => download(button.value);

for (;;) {
  await refresh().catch(console.error);
  await new Promise(resolve => setTimeout(resolve, 700));
}
