// Figures in words, and the few ways that text gets into the page. All of it goes in as textContent.

export const $ = id => document.getElementById(id);
export const fixed = (value, digits = 2) => (value == null ? "–" : (Number(value.toFixed(digits)) + 0).toFixed(digits));
export const gigahertz = hz => `${Number((hz / 1e9).toPrecision(6))} GHz`;
const percent = share => `${Number((100 * share).toPrecision(6))} %`;
export const shareOfArrays = share => (share == null ? "in the worst case" : `for ${percent(share)} of arrays`);
export const basisOf = c => (c.measured ? `as measured, with ${percent(c.confidence)} confidence` : shareOfArrays(c.probability));
export const incompleteness = c => (c.complete ? "" : `; incomplete: ${c.to_complete ?? "prove it again, to see what it lacks"}`);

export function direction(angle) {
  const short = value => `${Number(value.toFixed(2))}°`;
  return Array.isArray(angle) ? `azimuth ${short(angle[0])}, elevation ${short(angle[1])}` : short(angle);
}

export function span([low, high]) {
  return Array.isArray(low) ? `azimuth ${span(low)}, elevation ${span(high)}` : `${fixed(low, 1)}° to ${fixed(high, 1)}°`;
}

export function whereOf(c) {
  const sector = ({ from_deg: from, to_deg: to }) => [...new Set([from, to].map(direction))].join(" to ");
  return c.cover.length ? c.cover.map(sector).join(" and ") : `${c.shape === "difference" ? "null at " : ""}${direction(c.steer_deg)}`;
}

export function beamOf({ certificate: c, request }) {
  const mask = c.envelope ? "sloped mask" : `mask ${c.sidelobe_db} dB`;
  return [whereOf(c), request.taper && `${request.taper} taper`, request.weights && "own weights", mask].filter(Boolean).join(", ");
}

export function element(tag, text, tone = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className: tone });
}

export function tell(id, text, tone = "") {
  Object.assign($(id), { textContent: text, className: tone });
}

// A cell is its text, [text, tone], or an element.
export function fillTable(id, headings, rows) {
  const cell = (tag, content) => {
    if (!(content instanceof Element)) return element(tag, ...[content].flat());
    const holder = document.createElement(tag);
    holder.append(content);
    return holder;
  };
  const row = (tag, cells) => {
    const line = document.createElement("tr");
    line.append(...cells.map(content => cell(tag, content)));
    return line;
  };
  $(id).replaceChildren(row("th", headings), ...rows.map(cells => row("td", cells)));
}
