// Figures and certificates in words.

const NO_BOUND_DB = 300;

export function fixed(value, digits = 2) {
  // Adding 0 turns −0 into 0.
  return value == null ? "–" : (Number(value.toFixed(digits)) + 0).toFixed(digits);
}

export function short(value, digits = 2) {
  return Number(value.toFixed(digits));
}

export function level(db, digits = 2) {
  return db >= NO_BOUND_DB ? "no bound" : `${fixed(db, digits)} dB`;
}

export function gigahertz(hz) {
  return `${Number((hz / 1e9).toPrecision(6))} GHz`;
}

function percent(share) {
  return `${Number((100 * share).toPrecision(6))} %`;
}

export function sentence(text) {
  const stop = /[.?]$/.test(text) ? "" : ".";
  // An address or a key keeps its case.
  return text.replace(/^[a-z](?![a-z]*[_:.]\S)/, first => first.toUpperCase()) + stop;
}

export function direction(angle) {
  if (!Array.isArray(angle)) return `${short(angle)}°`;
  return `azimuth ${short(angle[0])}°, elevation ${short(angle[1])}°`;
}

export function span([low, high]) {
  if (Array.isArray(low)) return `azimuth ${span(low)}, elevation ${span(high)}`;
  return `${fixed(low, 1)}° to ${fixed(high, 1)}°`;
}

// Of a notch, or of a sector to cover.
export function extent({ from_deg: from, to_deg: to }) {
  return [...new Set([from, to].map(direction))].join(" to ");
}

export function shareOfArrays(share) {
  return share == null ? "in the worst case" : `for ${percent(share)} of arrays`;
}

export function basisOf({ measured, confidence, probability }) {
  return measured ? `as measured, with ${percent(confidence)} confidence` : shareOfArrays(probability);
}

// From a certificate, or a row of the history or the table.
export function whereOf({ cover, shape, steer_deg: steer }) {
  if (cover.length) return cover.map(extent).join(" and ");
  return shape === "difference" ? `null at ${direction(steer)}` : direction(steer);
}

export function beamOf({ certificate, request }) {
  const parts = [
    whereOf(certificate),
    request.taper && `${request.taper} taper`,
    request.weights && "own weights",
    certificate.envelope ? "sloped mask" : `mask ${short(certificate.sidelobe_db, 3)} dB`,
  ];
  return parts.filter(Boolean).join(", ");
}
