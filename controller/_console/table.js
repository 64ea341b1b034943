// The card of the beam table.

import { act, checkFields, mayChange, mayUseArray } from "./actions.js";
import { changeBeam } from "./beam.js";
import { $, element, fillTable, onButton, tell, toned } from "./dom.js";
import { formArguments } from "./form.js";
import { refinedTable } from "./outcomes.js";
import { table } from "./records.js";
import { whenChanged } from "./render.js";
import { currentStatus, isInDoubt, modelKey } from "./status.js";
import { fixed, whereOf } from "./words.js";

// `doubt` says why no margin can be given now.
function marginOf(beam, doubt) {
  if (doubt) return toned(doubt, "quiet");
  if (!beam.current) return toned("to be made again", "quiet");
  return beam.met ? fixed(beam.margin_db) : toned(`${fixed(beam.margin_db)}, not met`, "bad");
}

const drawTable = whenChanged((beams, doubt, onArray, isSettled, mayDeploy, mayRemove) => {
  const rows = beams.map(beam => {
    const { name } = beam;
    const isDeployed = beam === onArray;
    // Deploying it again would only leave Roll back with the same beam to go to.
    const deploy = { name: "deploy", value: name, disabled: !mayDeploy || (isDeployed && isSettled) };
    const remove = { name: "remove", value: name, disabled: !mayRemove, "aria-label": `Remove ${name}` };
    return [
      isDeployed ? element("strong", {}, name) : name,
      whereOf(beam),
      marginOf(beam, doubt),
      element("button", deploy, isDeployed && isSettled ? "Deployed" : "Deploy"),
      element("button", remove, "×"),
    ];
  });
  fillTable("table", ["name", "beam", "margin (dB)", "", ""], rows);
});

function doubtOf(status) {
  if (!status || modelKey(table.status) !== modelKey(status)) return "not known";
  return status.stale_reason ? "stale" : null;
}

// The name is not enough: the table's beam may have been replaced, or made again, since it was deployed.
function isOnArray(beam, deployment) {
  if (beam.name !== deployment?.name) return false;
  const { certificate } = deployment;
  return beam.margin_db === certificate.margin_db && whereOf(beam) === whereOf(certificate);
}

// After a restart the daemon proves each stored beam again before it lists them.
function showProgress(status) {
  const job = status?.jobs.find(each => each.command === "table" && each.share !== null);
  tell("table-progress", job ? `Proving the stored beams again: ${Math.round(100 * job.share)} %` : "", "quiet");
}

export function showTable() {
  const status = currentStatus();
  const beams = table.value?.beams;
  showProgress(status);
  $("table").hidden = !beams?.length;
  $("refine-table").hidden = !beams?.length;
  $("refine-table").disabled = !mayUseArray();
  if (!beams) return;
  const onArray = beams.find(beam => isOnArray(beam, status?.deployment));
  const isSettled = Boolean(status) && !isInDoubt(status);
  drawTable(beams, doubtOf(status), onArray, isSettled, mayUseArray(), mayChange());
}

function add(replace) {
  if (!checkFields($("table-form"))) return;
  const { adjust: hasNulls, ...keys } = formArguments();
  const text = hasNulls ? "Added to the table, without the nulls on interferers." : "Added to the table.";
  const offer = { label: "Replace it", accept: () => add(true) };
  act("table_add", { ...keys, name: $("name").value, replace }, () => ({ text }), { name_taken: offer });
}

export function watchTable() {
  $("keep").onclick = () => add(false);
  $("refine-table").onclick = () => act("refine", { table: true }, refinedTable);
  onButton("table", ({ name: action, value: name }) => {
    if (action === "deploy") changeBeam("deploy", { name }, "Deployed");
    else act("table_remove", { name }, () => ({ text: `Removed ${name}.` }));
  });
}
