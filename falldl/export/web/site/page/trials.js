// Trials, kept in the browser second by second as they are recorded, and saved with a manifest for `falldl prepare`.
//
// A trial's facts are one record, and its CSV is a run of parts. The browser's store is the truth, since another tab
// may add to it. What the store has not taken waits in `unstored`.

import { zip } from "./zip.js";

const STORES = ["trials", "parts"];
const COLUMNS = ["subject", "label", "activity", "position"];
const HEADER = ["time (s)", "x (g)", "y (g)", "z (g)", "gyro x (rad/s)", "gyro y (rad/s)", "gyro z (rad/s)"];

const unstored = new Map(); // by `began`: a trial, and its parts by number
let queue = Promise.resolve();

const settled = (target, event) =>
  new Promise((resolve, reject) => {
    target.addEventListener(event, () => resolve(target.result));
    for (const failure of ["error", "abort"]) target.addEventListener(failure, () => reject(target.error));
  });
const partsOf = ({ began }) => IDBKeyRange.bound([began, 0], [began, Infinity]);

async function open() {
  const opening = indexedDB.open("falldl", 2);
  opening.onupgradeneeded = ({ oldVersion }) => {
    if (oldVersion < 1) opening.result.createObjectStore("trials", { keyPath: "began" });
    opening.result.createObjectStore("parts");
  };
  return settled(opening, "success");
}

/** Runs one transaction, after all that were asked for before it, and gives the answer to its last request. */
function stored(request) {
  const done = queue.then(async () => {
    const database = await open();
    try {
      const transaction = database.transaction(STORES, "readwrite");
      const answer = request(...STORES.map((name) => transaction.objectStore(name)));
      await settled(transaction, "complete");
      return answer?.result;
    } finally {
      database.close();
    }
  });
  queue = done.catch(() => {});
  return done;
}

/** Stores a trial's facts, with a further part if given. Returns whether the browser took all of it. */
export async function storeTrial(trial, number, part) {
  const waiting = { trial: { ...trial }, parts: new Map(unstored.get(trial.began)?.parts) };
  if (part) waiting.parts.set(number, part);
  unstored.set(trial.began, waiting);
  const isLatest = () => unstored.get(trial.began) === waiting;
  try {
    await stored((trials, parts) => {
      if (!isLatest()) return; // a later call writes this too
      trials.put(waiting.trial);
      for (const [place, text] of waiting.parts) parts.put(text, [trial.began, place]);
    });
  } catch {
    return false;
  }
  if (isLatest()) unstored.delete(trial.began);
  return true;
}

export async function loadTrials() {
  const kept = await stored((trials) => trials.getAll()).catch(() => []);
  const all = [...kept, ...[...unstored.values()].map(({ trial }) => trial)];
  return [...new Map(all.map((trial) => [trial.began, trial])).values()].sort((one, other) => one.began - other.began);
}

export async function deleteTrial(trial) {
  unstored.delete(trial.began);
  await stored((trials, parts) => [trials.delete(trial.began), parts.delete(partsOf(trial))]).catch(() => {});
}

export const isStored = (trial) => !unstored.has(trial.began);
export const isAllStored = () => !unstored.size;

/** A fall that was cut short may lie outside its recording, so its label waits for a person's word. */
export const isUnsure = (trial) => trial.isCutShort && trial.label !== "adl" && !trial.isRelabelled;

/** Writes rows of seconds, x, y and z, and perhaps rates of turn. The first part has the header. */
export function toPart(rows, number) {
  const lines = rows.map((row) => row.map((value) => value?.toFixed(5)));
  return [...(number ? [] : [HEADER.slice(0, rows[0].length)]), ...lines, ""].join("\n");
}

async function csvOf(trial) {
  const waiting = unstored.get(trial.began)?.parts ?? new Map();
  if (trial.csv) return trial.csv; // an earlier release kept it whole
  const parts = waiting.has(0) ? [] : await stored((_, store) => store.getAll(partsOf(trial)));
  for (const [number, text] of waiting) parts[number] = text;
  return parts.join("");
}

/** Quotes typed text, which a spreadsheet must not take for a formula. */
const cell = (text) => `"${text.replace(/^[=+\-@]/, "'$&").replaceAll('"', '""')}"`;
const forPath = (text) => text.replace(/[^\p{L}\p{M}\p{N}]+/gu, "-").replace(/^-|-$/g, "") || "unnamed";
const stamp = (milliseconds) => new Date(milliseconds).toISOString().replace(/\D/g, "");

function pathOf(trial) {
  const { subject, position, label, activity, began } = trial;
  const name = `${forPath(activity || label)}_${stamp(began)}.csv`;
  return isUnsure(trial) ? `cut-short/${name}` : `${forPath(subject)}/${position}/${label}/${name}`;
}

/** The manifest has a name of its own, so that several phones' zips can be unpacked into one folder. */
export async function download() {
  const [trials, now] = [await loadTrials(), stamp(Date.now())];
  const row = (trial) => [pathOf(trial), ...COLUMNS.map((column) => trial[column]), "g"].map(cell);
  const manifest = [["file", ...COLUMNS, "units"], ...trials.filter((one) => !isUnsure(one)).map(row), ""].join("\n");
  const files = await Promise.all(trials.map(async (trial) => [pathOf(trial), await csvOf(trial)]));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(zip([[`manifest-${now}.csv`, manifest], ...files]));
  link.download = `falldl-trials-${now.slice(0, 14)}.zip`;
  link.click();
}
