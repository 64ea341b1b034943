// The beam's form: from a request, and back to one.

import { $, onButton } from "./dom.js";
import { disableHidden, fieldProblem, hide, numberIn } from "./fields.js";
import { fillKept, showKept, withKept } from "./kept.js";
import { addNotch, addSector, rowsOf } from "./rows.js";
import { lastStatus } from "./status.js";

const OPTIONAL = ["probability", "null_db", "max_taper_db", "taper_db"];
const DESIGNED_TAPERS = ["chebyshev", "taylor"];
const USUAL_LEVEL_DB = -20;
// A sloped mask that is raised to just the level that was reached could miss it by a rounding.
const ENVELOPE_SPARE_DB = 0.05;

let original = null;

// [angle, level] for each point, or null if there is no sloped mask.
function envelopePoints() {
  const text = $("envelope").value.trim().replaceAll("−", "-");
  return text ? text.split(",").map(point => point.split(":").map(part => (part.trim() ? Number(part) : NaN))) : null;
}

function writeEnvelope(points) {
  $("envelope").value = points.map(point => point.join(":")).join(", ");
}

function showFields() {
  const form = $("beam");
  const kind = $("kind").value;
  const points = envelopePoints();
  hide(form, ".planar", !lastStatus().planar);
  hide(form, ".steered", kind === "cover");
  hide(form, ".cover", kind !== "cover");
  hide(form, ".difference", !kind.startsWith("difference"));
  hide(form, ".designed", !DESIGNED_TAPERS.includes($("weights").value));
  hide(form, ".sloped", !points);
  disableHidden(form);
  $("level").disabled = Boolean(points) || $("lowest").checked;
  const isWellFormed = (points ?? []).every(point => point.length === 2 && point.every(Number.isFinite));
  $("envelope").setCustomValidity(isWellFormed ? "" : "needs points such as 8:-15, 60:-30");
  showKept(shownKeys());
}

function kindOf(request) {
  if (request.cover.length) return "cover";
  return request.shape === "difference" ? `difference ${request.plane}` : "pencil";
}

function weightsOf(request) {
  if (request.weights) return "own";
  return request.taper ?? (request.method === "c2word" ? "c2word" : request.objective);
}

// From a deployment, or from the configuration's request alone.
export function fillForm({ request, certificate, nulls = [] }) {
  original = request;
  const [azimuth, elevation = 0] = [request.steer_deg].flat();
  const reachedDb = Math.ceil(100 * (certificate?.sidelobe_db ?? USUAL_LEVEL_DB)) / 100;
  $("kind").value = kindOf(request);
  $("own").hidden = !request.weights;
  $("weights").value = weightsOf(request);
  $("steer").value = azimuth;
  $("slider").value = azimuth;
  $("elevation").value = elevation;
  $("lowest").checked = request.sidelobe_db === "best";
  $("level").value = $("lowest").checked ? reachedDb : request.sidelobe_db;
  $("allow_unmet").checked = Boolean(request.allow_unmet);
  for (const name of OPTIONAL) $(name).value = request[name] ?? "";
  writeEnvelope(request.envelope?.points ?? []);
  $("unit").value = request.envelope?.unit ?? "db";
  $("notches").replaceChildren();
  $("sectors").replaceChildren();
  for (const notch of request.regions) addNotch(notch);
  for (const sector of request.cover) addSector(sector, elevation);
  fillKept(request, nulls);
  showFields();
}

function weightKeys() {
  const choice = $("weights").value;
  const isOwn = choice === "own";
  const isTaper = $("weights").selectedOptions[0].parentElement.id === "tapers";
  return {
    objective: choice === "eirp" ? choice : "gain",
    method: choice === "c2word" ? choice : "optimal",
    taper: isTaper ? choice : null,
    weights: isOwn ? original.weights : null,
    correct: isOwn && original.correct,
    steer_weights: isOwn && original.steer_weights,
  };
}

function shownKeys() {
  const [kind, plane = "azimuth"] = $("kind").value.split(" ");
  const azimuth = numberIn($("steer"));
  const elevation = numberIn($("elevation"));
  const points = envelopePoints();
  return {
    shape: kind === "difference" ? kind : "pencil",
    plane,
    steer_deg: elevation === null ? azimuth : [azimuth, elevation],
    cover: kind === "cover" ? rowsOf("sectors") : [],
    sidelobe_db: $("lowest").checked ? "best" : (numberIn($("level")) ?? undefined),
    envelope: points && { ...original.envelope, points, unit: $("unit").value },
    regions: rowsOf("notches"),
    allow_unmet: $("allow_unmet").checked,
    ...Object.fromEntries(OPTIONAL.map(name => [name, numberIn($(name))])),
    ...weightKeys(),
  };
}

// Why the form describes no beam; or null.
export function formProblem() {
  const lacksSector = $("kind").value === "cover" && !$("sectors").children.length;
  return lacksSector ? "add a sector to cover" : fieldProblem($("beam"));
}

export function formArguments() {
  return withKept(shownKeys());
}

// Raises every stricter level to one that can be reached. A sloped mask moves as a whole, from `lowestDb`.
export function raiseTo(levelDb, lowestDb) {
  // Accepting a Chebyshev taper's level must not design a new taper.
  if (!$("taper_db").disabled) $("taper_db").value ||= $("level").value;
  for (const input of [$("level"), ...$("notches").querySelectorAll("[name=level_db]")]) {
    input.value = Math.max(input.valueAsNumber, levelDb);
  }
  const riseDb = levelDb - lowestDb + ENVELOPE_SPARE_DB;
  writeEnvelope((envelopePoints() ?? []).map(([angle, db]) => [angle, Number((db + riseDb).toFixed(3))]));
}

function addNewSector(from) {
  addSector({ from_deg: from, to_deg: from + 20, ripple_db: 3, slope_db: 0 }, $("elevation").valueAsNumber || 0);
}

function addNewNotch() {
  const from = $("steer").valueAsNumber > 0 ? -50 : 40;
  const levelDb = ($("level").valueAsNumber || USUAL_LEVEL_DB) - 3;
  addNotch({ from_deg: from, to_deg: from + 10, level_db: Number(levelDb.toFixed(2)) });
}

export function watchForm(onEdit) {
  const edited = () => {
    showFields();
    onEdit();
  };
  $("beam").oninput = ({ target }) => {
    if (target.id === "slider") $("steer").value = target.value;
    if (target.id === "steer") $("slider").value = target.value;
    const needsSector = target.id === "kind" && target.value === "cover" && !$("sectors").children.length;
    if (needsSector) addNewSector(($("steer").valueAsNumber || 0) - 10);
    edited();
  };
  $("add-sector").onclick = () => {
    addNewSector(35);
    edited();
  };
  $("add-notch").onclick = () => {
    addNewNotch();
    edited();
  };
  for (const [list, adder] of [["notches", "add-notch"], ["sectors", "add-sector"]]) {
    onButton(list, button => {
      button.parentElement.remove();
      $(adder).focus();
      edited();
    });
  }
}
