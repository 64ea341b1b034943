// What a beam has that the form has no field for. It is kept, unless its box is cleared.

import { $, element } from "./dom.js";
import { direction, gigahertz, span } from "./words.js";

// Each key's words, and the value that stands for none.
const KEYS = {
  mainlobe_deg: { words: lobe => `main lobe ${span(lobe)}`, none: null },
  sector_deg: { words: sector => `certified sector ${span(sector)}`, none: [-90, 90] },
  band_hz: { words: band => `band ${band.map(gigahertz).join(" to ")}`, none: null },
  pointing_loss_db: { words: db => `pointing loss under ${db} dB`, none: null },
};

let original = null;

function box(name, words) {
  const input = element("input", { type: "checkbox", name, checked: true });
  return element("label", { class: "check" }, input, `Keep the ${words}`);
}

function boxOf(name) {
  return $("kept").querySelector(`[name=${name}]`);
}

function isKept(name) {
  return Boolean(boxOf(name)?.checked && !boxOf(name).disabled);
}

export function fillKept(request, nulls) {
  original = request;
  const boxes = Object.entries(KEYS)
    .filter(([name, { none }]) => JSON.stringify(request[name]) !== JSON.stringify(none))
    .map(([name, { words }]) => box(name, words(request[name])));
  if (nulls.length) boxes.push(box("nulls", `null at ${nulls.map(each => direction(each.angle_deg)).join(" and ")}`));
  $("kept").replaceChildren(...boxes);
}

// A lobe is [from, to] in azimuth, or one such pair for each angle.
function holds(lobe, angle) {
  const spans = Array.isArray(lobe[0]) ? lobe : [lobe];
  const angles = [angle, 0].flat();
  return spans.every(([low, high], axis) => (((angles[axis] - low) % 360) + 360) % 360 <= high - low);
}

function holdsSector(lobe, sector) {
  return holds(lobe, sector.from_deg) && holds(lobe, sector.to_deg);
}

// As with `deploy --adjust`, a main lobe goes when the beam leaves it or changes its kind.
function fitsMainLobe({ shape, cover, steer_deg: steer }) {
  const lobe = original.mainlobe_deg;
  if (shape !== original.shape || Boolean(cover.length) !== Boolean(original.cover.length)) return false;
  return cover.length ? cover.every(sector => holdsSector(lobe, sector)) : holds(lobe, steer);
}

// Strikes out a main lobe that does not fit the form's `keys`.
export function showKept(keys) {
  const lobeBox = boxOf("mainlobe_deg");
  if (lobeBox) lobeBox.disabled = !fitsMainLobe(keys);
}

// A cover has no Steer in the form. The one that it came with stays while a sector holds it.
function coverSteer(cover) {
  const azimuthOf = angle => [angle].flat()[0];
  const isInside = sector => holds([sector.from_deg, sector.to_deg].map(azimuthOf), original.steer_deg);
  return original.cover.length && cover.some(isInside) ? original.steer_deg : undefined;
}

function withFittingLobe(sector) {
  return sector.lobe_deg && !holdsSector(sector.lobe_deg, sector) ? { ...sector, lobe_deg: null } : sector;
}

// The form's `keys` laid over those that it was filled from. A key that is undefined is not sent.
export function withKept(keys) {
  const args = { ...original, ...keys, cover: keys.cover.map(withFittingLobe) };
  for (const [name, { none }] of Object.entries(KEYS)) {
    if (!isKept(name)) args[name] = none;
  }
  if (keys.cover.length) args.steer_deg = coverSteer(keys.cover);
  // Nulls are no key of a request: the daemon carries them over to a beam that is adjusted.
  if (isKept("nulls")) args.adjust = true;
  return args;
}
