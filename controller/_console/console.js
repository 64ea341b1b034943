// Puts the page together, and starts it.

import { followDeployment, showBeamButtons, showPreviewVerdict, watchBeam } from "./beam.js";
import { showBench, watchBench } from "./bench.js";
import { showFigures, showVerdict } from "./certificate.js";
import { ignoreRepeatedPresses } from "./dom.js";
import { showDrift } from "./drift.js";
import { showElements, watchElements } from "./elements.js";
import { showExports, watchExports } from "./exports.js";
import { showArray, showState } from "./header.js";
import { showHistory } from "./history.js";
import { dismissRefusal, showMessage, watchMessage } from "./message.js";
import { showPattern, watchPattern } from "./pattern.js";
import { keepPreviewCurrent } from "./preview.js";
import { pollRecords } from "./records.js";
import { addParts, render } from "./render.js";
import { showSources, watchSources } from "./sources.js";
import { pollStatus } from "./status.js";
import { showTable, watchTable } from "./table.js";
import { showWork, watchWork } from "./work.js";

addParts(showState, showVerdict, showFigures, showArray, showMessage, showWork);
addParts(followDeployment, keepPreviewCurrent, showPreviewVerdict, showBeamButtons);
addParts(showBench, showExports, showTable, showHistory);
addParts(showPattern, showSources, showElements, showDrift);

ignoreRepeatedPresses();
// Enter in a field must neither load another page, nor change the array.
document.addEventListener("submit", event => event.preventDefault());
document.addEventListener("input", dismissRefusal);
watchBeam();
watchBench();
watchElements();
watchExports();
watchMessage();
watchPattern();
watchSources();
watchTable();
watchWork();

render();
pollStatus();
pollRecords();
