// The card of the last deployments, each as it was when it was made.

import { fillTable, toned } from "./dom.js";
import { history } from "./records.js";
import { whenChanged } from "./render.js";
import { fixed, short, whereOf } from "./words.js";

const COLUMNS = {
  "id": row => row.id,
  "time": row => new Date(row.time).toLocaleString(),
  "operator": row => row.operator,
  "reason": row => (row.step ? `${row.reason}, ${row.step + 1} steps` : row.reason),
  "table beam": row => row.name ?? "",
  "beam": whereOf,
  "mask (dB)": row => short(row.sidelobe_db, 3),
  "notches": row => row.regions.length,
  "margin then (dB)": row => toned(fixed(row.margin_db), row.met ? "" : "bad"),
  "complete": row => (row.complete ? "yes" : toned("no", "doubt")),
  "calibration": row => row.calibration_id ?? "none",
  "outcome": row => toned(row.outcome, row.outcome === "confirmed" ? "" : "bad"),
};

const drawHistory = whenChanged(deployments => {
  const rows = (deployments ?? []).map(row => Object.values(COLUMNS).map(cellOf => cellOf(row)));
  fillTable("history", Object.keys(COLUMNS), rows);
});

export function showHistory() {
  drawHistory(history.value?.deployments);
}
