// Every part of the page is drawn from what is known now, so that none can keep an old verdict.

const parts = [];

export function addParts(...shows) {
  parts.push(...shows);
}

// One part that fails must not leave the others out of date.
export function render() {
  for (const show of parts) {
    try {
      show();
    } catch (error) {
      reportError(error);
    }
  }
}

// For a chart or a long table: `draw` is skipped while its arguments are the same as last time.
export function whenChanged(draw) {
  let last = null;
  return (...values) => {
    if (last?.every((value, index) => value === values[index])) return;
    draw(...values);
    last = values;
  };
}
