// The Pattern card: which traces it shows, in which view, and whether they are up to date.
// A trace is a result with its `pattern`, and perhaps a `name` for the legend.

import { draw, titled } from "./charts.js";
import { drawCut } from "./cuts.js";
import { $, element, onButton, setChildren, tell } from "./dom.js";
import { drawMap } from "./maps.js";
import { currentPreview, lastTrial } from "./preview.js";
import { isViewCurrent, view } from "./records.js";
import { render, whenChanged } from "./render.js";
import { currentStatus, isInDoubt, isTracking, lastStatus } from "./status.js";
import { beamOf, whereOf } from "./words.js";

const LINE_VIEWS = { cut: "Angle", polar: "Polar", u: "sin θ" };
const PLANAR_VIEWS = { map: "Map", uv: "u-v", azimuth: "Azimuth cut", elevation: "Elevation cut", polar: "Polar" };
const MOST_HELD = 5;

let chosenView = null;
let held = [];

function deployedTrace(seen) {
  return seen?.pattern ? { ...seen.deployment, name: "deployed", pattern: seen.pattern } : null;
}

const drawPattern = whenChanged((name, trial, seen, heldTraces) => {
  const node = $("pattern");
  const deployed = deployedTrace(seen);
  const shown = trial ?? deployed;
  if (node.dataset.view !== name) Plotly.purge(node);
  node.dataset.view = name;
  if (!shown) {
    const xaxis = titled("angle (°)", { range: [-90, 90], dtick: 30 });
    draw(node, [], { xaxis, yaxis: titled("level (dB)", { range: [-50, 3] }) });
  } else if (name === "map" || name === "uv") {
    drawMap(node, shown, name === "uv");
  } else {
    const measurement = trial ? null : seen.measurement;
    drawCut(node, name, { shown, behind: trial && deployed, held: heldTraces, measurement });
  }
});

function deployedCaption(status) {
  if (!status.deployment) return "nothing is deployed";
  const title = `deployment ${status.deployment.id}`;
  if (!isViewCurrent()) return `out of date: waiting for the pattern of ${title}`;
  const { deployment, pattern } = view.value;
  if (!pattern) return `${title} has no certificate to draw`;
  const isMoving = isTracking(status) || deployment.step !== status.deployment.step;
  const parts = [
    title,
    deployment.name && `table beam ${deployment.name}`,
    isMoving && `${isTracking(status) ? "tracking" : "an earlier step"}: ${whereOf(deployment.certificate)}`,
    isInDoubt(status) && "its certificate is not valid",
  ];
  return parts.filter(Boolean).join(", ");
}

function captionOf(status) {
  if (!status) return "out of date: the daemon is lost";
  if (!lastTrial()) return deployedCaption(status);
  return currentPreview() ? "preview, not deployed" : "out of date: waiting for the preview";
}

function isUpToDate() {
  return lastTrial() ? Boolean(currentPreview()) : isViewCurrent();
}

export function showPattern() {
  if (!lastStatus()) return;
  const views = lastStatus().planar ? PLANAR_VIEWS : LINE_VIEWS;
  const name = chosenView in views ? chosenView : Object.keys(views)[0];
  const tab = ([value, label]) => element("button", { value, "aria-pressed": String(value === name) }, label);
  setChildren($("views"), Object.entries(views).map(tab));
  tell("showing", captionOf(currentStatus()));
  $("pattern").classList.toggle("outdated", !isUpToDate());
  $("hold").disabled = !(isUpToDate() && (lastTrial() || view.value.pattern));
  $("clear").hidden = !held.length;
  // Behind a preview, a beam that has been replaced must not pass for the deployed one.
  const isReplaced = lastTrial() && currentStatus() && !isViewCurrent();
  drawPattern(name, lastTrial(), isReplaced ? null : view.value, held);
}

export function watchPattern() {
  onButton("views", button => {
    chosenView = button.value;
    render();
  });
  $("hold").onclick = () => {
    const trace = lastTrial() ?? deployedTrace(view.value);
    held = [...held, { ...trace, name: beamOf(trace) }].slice(-MOST_HELD);
    render();
  };
  $("clear").onclick = () => {
    held = [];
    render();
    $("hold").focus();
  };
}
