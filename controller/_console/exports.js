// Saving the deployed beam as a file.

import { act, mayRead } from "./actions.js";
import { $, element, onButton } from "./dom.js";
import { currentStatus } from "./status.js";

const SAVE_WITHIN_MS = 60_000;

function save({ name, text }) {
  const href = URL.createObjectURL(new Blob([text]));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), SAVE_WITHIN_MS);
  return { text: `Exported ${name}.`, tone: "" };
}

export function showExports() {
  for (const button of $("exports").querySelectorAll("button")) {
    button.disabled = !(mayRead() && currentStatus().deployment);
  }
}

export function watchExports() {
  onButton("exports", button => act("download", { kind: button.value }, save));
}
