// The form's rows, one for each notch and each sector to cover.

import { $ } from "./dom.js";
import { numberIn } from "./fields.js";

// The keys that a row was made from. Those that it has no field for are kept.
const keysOfRow = new WeakMap();

// `elevations` are the row's limits, if its keys give azimuths alone.
function addRow(template, list, keys, elevations) {
  const row = $(template).content.firstElementChild.cloneNode(true);
  const [from, low = elevations[0]] = [keys.from_deg].flat();
  const [to, high = elevations[1]] = [keys.to_deg].flat();
  const values = { ...keys, from, to, low, high };
  for (const input of row.querySelectorAll("input")) input.value = values[input.name] ?? "";
  keysOfRow.set(row, keys);
  $(list).append(row);
}

export function addNotch(keys) {
  addRow("notch", "notches", keys, [-90, 90]);
}

export function addSector(keys, elevation) {
  addRow("sector", "sectors", keys, [elevation, elevation]);
}

// The keys of each row of "notches" or "sectors".
export function rowsOf(list) {
  return [...$(list).children].map(row => {
    const entries = [...row.querySelectorAll("input")].map(input => [input.name, numberIn(input)]);
    const { from, to, low, high, ...others } = Object.fromEntries(entries);
    return {
      ...keysOfRow.get(row),
      ...others,
      from_deg: low === null ? from : [from, low],
      to_deg: high === null ? to : [to, high],
    };
  });
}
