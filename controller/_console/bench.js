// The card for calibrating, checking and tuning the array.

import { act, checkFields, mayChange, mayUseArray } from "./actions.js";
import { $ } from "./dom.js";
import { disableHidden, hide, numberIn } from "./fields.js";
import { measured, probed, refined, renewed } from "./outcomes.js";
import { render, whenChanged } from "./render.js";
import { currentStatus, lastStatus } from "./status.js";

// Only when it changes, and so never over what is being typed.
const showFrequency = whenChanged(hz => {
  $("frequency").value = hz ? hz / 1e9 : "";
});

export function showBench() {
  const status = currentStatus();
  const form = $("calibration");
  const method = $("method").value;
  hide(form, ".source", method === "scan");
  hide(form, ".scan", method !== "scan");
  hide(form, ".slide", method !== "slide");
  hide(form, ".planar", !lastStatus()?.planar);
  disableHidden(form);
  showFrequency(lastStatus()?.frequency_hz);
  $("frequency").disabled = !lastStatus();
  $("calibrate").disabled = !mayUseArray();
  $("probe").disabled = !(mayUseArray() && status.calibration);
  $("measure").disabled = !(mayUseArray() && status.deployment);
  $("refine").disabled = !(mayUseArray() && status.deployment);
  $("tune").disabled = !mayChange() || typedHz() === Math.round(status.frequency_hz);
}

function typedHz() {
  return Math.round(1e9 * numberIn($("frequency")));
}

// The numbers in a group of fields, or null if it is hidden.
function numbersIn(id) {
  const numbers = [...$(id).querySelectorAll("input")].map(numberIn);
  return numbers.includes(null) ? null : numbers;
}

function calibrate() {
  if (!checkFields($("calibration"))) return;
  const full = $("full").checked;
  const describe = result => renewed("Calibrated", result);
  if ($("method").value === "scan") {
    act("scan", { sweep_deg: numbersIn("azimuths"), elevation_sweep_deg: numbersIn("elevations"), full }, describe);
  } else {
    act("calibrate", { angle_deg: numberIn($("source")), slide_m: numbersIn("slide"), full }, describe);
  }
}

function tune() {
  if (!checkFields($("tuning"))) return;
  act("tune", { frequency_hz: typedHz() }, result => renewed("Tuned", result));
}

export function watchBench() {
  $("method").oninput = render;
  $("frequency").oninput = render;
  $("calibrate").onclick = calibrate;
  $("tune").onclick = tune;
  $("probe").onclick = () => act("probe", {}, probed);
  $("measure").onclick = () => act("measure", {}, measured);
  $("refine").onclick = () => act("refine", {}, refined);
}
