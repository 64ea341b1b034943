// What every form shares. A field that is hidden is disabled too, and is then neither checked nor read.

export function hide(form, selector, isHidden) {
  for (const part of form.querySelectorAll(selector)) part.hidden = isHidden;
}

export function disableHidden(form) {
  for (const field of form.querySelectorAll("input, select")) field.disabled = Boolean(field.closest("[hidden]"));
}

export function numberIn(input) {
  return input.disabled || input.value === "" ? null : input.valueAsNumber;
}

// What is wrong with the first field that is wrong, by its label; or null.
export function fieldProblem(form) {
  const field = form.querySelector("input:invalid");
  if (!field) return null;
  const label = field.closest("label").firstChild.textContent.trim();
  return `${label} ${complaintOf(field)}`;
}

function complaintOf({ validity, validationMessage, type, min, max }) {
  if (validity.customError) return validationMessage;
  if (validity.rangeUnderflow) return `must be at least ${min}`;
  if (validity.rangeOverflow) return `must be at most ${max}`;
  return type === "number" ? "needs a number" : "is missing";
}
