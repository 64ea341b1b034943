// The cards that only show things: the certificate, the elements and the history.

import { drawElements } from "./charts.js";
import { $, basisOf, beamOf, direction, element, fillTable, fixed, gigahertz, incompleteness, shareOfArrays, span, whereOf } from "./words.js";

const NO_BOUND_DB = 300;
const level = db => (db >= NO_BOUND_DB ? "no bound" : `${fixed(db)} dB`);

function figures(deployment) {
  const c = deployment.certificate, list = items => items.map(item => `• ${item}`).join("\n");
  const other = c.probability ? `${level(c.worst_case_sidelobe_db)} in the worst case` : c.probable_share && `${level(c.probable_sidelobe_db)} ${shareOfArrays(c.probable_share)}, if their errors are independent`;
  return [
    ["Beam", beamOf(deployment)],
    ["Sidelobes", [`${level(c.peak_sidelobe_db)} ${basisOf(c)}`, !c.measured && other].filter(Boolean).join("\n")],
    ["Note", list(deployment.notes ?? [])],
    ["Ripple", c.ripple_db.map(level).join(", ")],
    ["Null", c.null_depth_db != null && `${level(c.null_depth_db)}; it moves by ${fixed(c.null_shift_deg)}° at the most`],
    ["Peak", c.peak_deg != null && (c.peaks_deg.length ? c.peaks_deg : [c.peak_deg]).map(direction).join(" and ")],
    ["Beamwidth", c.peak_deg != null && [c.beamwidth_deg].flat().map(width => `${fixed(width, 1)}°`).join(" by ")],
    ["Directivity", c.directivity_dbi != null && `${fixed(c.directivity_dbi, 1)} dBi`],
    ["White-noise gain", `${fixed(c.wng_db)} dB, ${fixed(c.gain_loss_db)} dB under matched weights`],
    ["EIRP loss", c.eirp_loss_db != null && `${fixed(c.eirp_loss_db)} dB`],
    ["Main lobe", span(c.mainlobe_deg)],
    ["Sector", span(c.sector_deg) + (c.band_hz ? `, ${c.band_hz.map(gigahertz).join(" to ")}` : "")],
    ["Covers", list(c.covers) || "an array with no errors at all"],
    ["Assumes", list(c.assumes)],
    ["Not covered", list(c.not_covered)],
  ].filter(([, text]) => text);
}

// `state` is null while the daemon is lost, and `deployment` is then the last that was seen.
export function showCertificate(deployment, state) {
  const c = deployment?.certificate;
  const verdict = state === null ? ["not valid: the daemon is lost, and the array may hold anything", "bad"]
    : !c ? ["nothing is deployed"]
    : c.valid ? [`valid, margin ${fixed(c.margin_db)} dB${incompleteness(c)}`, c.complete ? "good" : "doubt"]
    : state === "measuring" || state === "writing" ? [`paused while ${state}`]
    : [`not valid: ${c.invalid_reason}${incompleteness(c)}`, "bad"];
  const rows = [["Status", ...verdict], ...(c ? figures(deployment) : [])];
  $("certificate").replaceChildren(...rows.flatMap(([name, ...text]) => [element("dt", name), element("dd", ...text)]));
}

export function showElements({ deployment, calibration, failed, positions_wavelengths: positions }) {
  const weights = positions.map((_, index) => deployment?.weights[index] ?? [0, 0]);
  const out = positions.map((_, index) => (failed.includes(index + 1) ? "failed" : calibration?.dead.includes(index + 1) ? "dead" : null));
  const measured = name => positions.map((_, index) => (out[index] ? null : calibration?.[name]?.[index] ?? null));
  const columns = {
    "gain (dB)": weights.map(([re, im]) => (re || im ? 20 * Math.log10(Math.hypot(re, im)) : null)),
    "phase (°)": weights.map(([re, im]) => (re || im ? (Math.atan2(im, re) * 180) / Math.PI : null)),
    "error (dB)": measured("gain_db"),
    "error (°)": measured("phase_deg"),
  };
  const health = (index, gain = columns["error (dB)"][index]) =>
    out[index] ? [out[index], "bad"] : gain === null ? "unmeasured" : gain < -6 ? ["weak", "bad"] : ["good", "good"];
  fillTable("elements", ["", ...Object.keys(columns), "health"],
    positions.map((_, index) => [index + 1, ...Object.values(columns).map(values => fixed(values[index], 1)), health(index)]));
  const title = $("colour").value;
  drawElements($("layout"), positions, columns[title], out, { title, isPhase: title === "phase (°)" });
}

export function showHistory({ deployments }) {
  fillTable("history", ["id", "time", "operator", "reason", "beam", "mask (dB)", "notches", "margin (dB)", "complete", "calibration", "outcome"],
    deployments.map(d => [
      d.id, new Date(d.time).toLocaleString(), d.operator, d.reason, whereOf(d), Number(d.sidelobe_db.toFixed(2)), d.regions.length,
      fixed(d.margin_db), d.complete ? "yes" : ["no", "doubt"], d.calibration_id ?? "none", [d.outcome, d.outcome === "confirmed" ? "" : "bad"],
    ]));
}

export function showBeams(beams, deploy, remove) {
  const button = (text, action, title = "") => Object.assign(element("button", text), { onclick: action, title });
  fillTable("table", ["name", "beam", "margin (dB)", "", ""], beams.map(b => [
    b.name, whereOf(b), b.current ? [fixed(b.margin_db), b.met ? "" : "bad"] : "to be made again",
    button("Deploy", () => deploy(b.name)), button("×", () => remove(b.name), `Remove ${b.name}`),
  ]));
  $("table").hidden = !beams.length;
}
