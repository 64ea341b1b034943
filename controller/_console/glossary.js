// The daemon speaks of keys, options and hertz. The page speaks of its own fields and buttons.
// Keys of the configuration file stay as they are, since that is where the user must write them.

import { gigahertz } from "./words.js";

// A phrase comes before the words that it is made of.
const PHRASES = [
  [/--allow-unmet|\ballow_unmet\b/g, "Best effort"],
  [/(`beamctl )?calibrate (with )?--slide-m`?/g, "Calibrate by a slide"],
  [/--slide-m|\bslide_m\b/g, "a slide"],
  [/ ?\(`?(beamctl calibrate )?--sweep-deg[^)]*\)/g, ""],
  [/with --full\b/g, "with Start afresh"],
  [/ \(roll back with resynthesise instead\)/g, ""],
  [/; `beamctl table list` shows them/g, ""],
  [/`beamctl table add`/g, "Add the preview"],
  [/`beamctl drift`/g, "the Drift chart"],
  [/`(?:beamctl )?rollback`/g, "Roll back"],
  [/`(?:beamctl )?(calibrate|deploy|find|measure|null|probe|refine)`/g, (_, name) => capitalised(name)],
  [/so check `status`/g, "so check the certificate and the history"],
  [/method = "c2word"/g, "Closest to the deployed beam"],
  [/shape = "difference"/g, "a difference beam"],
  [/\bprobability = /g, "a Probability of "],
  [/^probability\b/g, "Probability"],
  [/\b(?:an|the) envelope\b/g, "the sloped mask"],
  [/give unit = "dbi"/g, "set Unit to dBi"],
  [/\bregion(s?)\b/g, (_, plural) => (plural ? "notches" : "notch")],
  [/\b(a|the) cover\b/g, "$1 sector"],
  [/\bthe sweep's\b/g, "the scan's"],
  [/\bno objective\b/g, "no Highest EIRP"],
];

const KEYS = {
  steer_deg: "Steer",
  sidelobe_db: "Sidelobes",
  null_db: "Null",
  taper_db: "Taper made for",
  max_taper_db: "Taper limit",
  from_deg: "From",
  to_deg: "To",
  level_db: "Level",
  ripple_db: "Ripple",
  slope_db: "Slope",
  horizon_deg: "csc² from",
  angle_deg: "Source at",
  angles_deg: "the scan's angles",
  follow_s: "Follow every",
  frequency_hz: "Frequency",
  mainlobe_deg: "the main lobe",
  lobe_deg: "main lobe",
  sector_deg: "the certified sector",
  band_hz: "the band",
  pointing_loss_db: "the limit on pointing loss",
};

const HERTZ = /\b(\d(?:\.\d+)?e\+\d\d|\d{7,}(?:\.\d+)?)(?: Hz)?/g;

function capitalised(word) {
  return word[0].toUpperCase() + word.slice(1);
}

export function inPageWords(message) {
  let text = message;
  if (/_hz\b| Hz\b/.test(text)) text = text.replace(HERTZ, (_, hz) => gigahertz(Number(hz)));
  for (const [pattern, words] of PHRASES) text = text.replace(pattern, words);
  // A name in quotes is the user's own.
  return text.replace(/(?<!['\w])[a-z]+(_[a-z]+)+\b/g, key => KEYS[key] ?? key);
}

// The note on keys that were left out is for the command line: the page leaves out only what does not apply.
export function notesOf({ notes = [] }) {
  return notes.filter(note => !note.includes("--adjust")).map(inPageWords);
}
