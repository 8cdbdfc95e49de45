// The form that records one labelled trial after another.

import { showTrials, warningsOf } from "./list.js";
import { download, isAllStored, isUnsure, storeTrial, toPart } from "./trials.js";

const SHORTEST_S = 2;
const PART_S = 1; // the most that a reload can lose
const REMEMBERED = ["subject", "position", "wait", "length"];
const NOT_STORED = "This browser cannot store the trial, so a reload would lose it. Save the zip before you leave.";

const [form, button, progress, save] = ["trial", "record", "progress", "save"].map((id) => document.getElementById(id));
let current = null; // the form's fields, the stamp to begin at, the trial, and the rows that are in no part yet
let audio;

/** `startSensor` gives the reason if the sensor cannot be started. */
export async function setUp(startSensor) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (current) return finish();
    audio ??= new AudioContext(); // which only a tap may do
    audio.resume();
    const fields = Object.fromEntries([...new FormData(form)].map(([name, text]) => [name, text.trim()]));
    remember();
    const obstacle = await startSensor();
    if (!obstacle) current = { fields, from: null, trial: null, rows: [], parts: 0, isStored: true };
    show(obstacle || "Waiting for the sensor…");
  });
  form.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.target === button) return;
    event.preventDefault(); // on a phone's keyboard it only means "done"
    event.target.blur();
  });
  form.addEventListener("input", remember);
  save.addEventListener("click", () => download().catch(() => show("The trials could not be read. Try again.")));
  addEventListener("focus", () => showTrials()); // another tab may have added some
  document.addEventListener("visibilitychange", () => showTrials());
  addEventListener("beforeunload", (event) => current || isAllStored() || event.preventDefault());
  recall();
  await showTrials();
  button.disabled = false;
}

function remember() {
  try {
    localStorage.setItem("falldl-form", JSON.stringify(REMEMBERED.map((name) => form.elements.namedItem(name).value)));
  } catch {} // then it is typed again
}

function recall() {
  try {
    const values = JSON.parse(localStorage.getItem("falldl-form")) ?? [];
    values.forEach((value, place) => (form.elements.namedItem(REMEMBERED[place]).value = value));
  } catch {}
}

export function add(seconds, ...sample) {
  if (!current) return;
  current.from ??= seconds + Number(current.fields.wait);
  const elapsed = seconds - current.from;
  const doing = elapsed < 0 ? `Beginning in ${Math.ceil(-elapsed)} s…` : `Recording: ${Math.floor(elapsed)} s`;
  const text = current.isStored ? doing : `${doing}. ${NOT_STORED}`;
  if (progress.textContent !== text) progress.textContent = text;
  if (elapsed < 0) return;
  if (!current.trial) begin(seconds, sample.length);
  const { trial, rows, first, axes } = current;
  trial.seconds = seconds - first;
  trial.rows++;
  rows.push([trial.seconds, ...Array.from({ length: axes }, (_, axis) => sample[axis])]);
  if (elapsed >= Number(current.fields.length)) finish();
  else if (trial.seconds >= Math.max(SHORTEST_S, rows[0][0] + PART_S)) store(current);
}

/** Until it ends, what is stored is a trial that was cut short. */
function begin(first, axes) {
  const { subject, position, label, activity } = current.fields;
  const trial = { subject, position, label, activity, began: Date.now(), seconds: 0, rows: 0, isCutShort: true };
  Object.assign(current, { trial, first, axes });
  beep(880);
}

async function store(recording) {
  const rows = recording.rows.splice(0);
  const number = rows.length ? recording.parts++ : null;
  recording.isStored = await storeTrial(recording.trial, number, rows.length && toPart(rows, number));
}

/** Ends a trial whose signal broke off. */
export function interrupt(reason = "") {
  if (current?.trial) finish(true);
  else if (current) end(`Nothing was recorded. ${reason}`);
}

async function finish(isCutShort = false) {
  const recording = current;
  const { trial } = recording;
  if (!(trial?.seconds >= SHORTEST_S)) return end(`The trial was shorter than ${SHORTEST_S} s, and is not kept.`);
  trial.isCutShort = isCutShort;
  const storing = store(recording);
  beep(440);
  end("Storing the trial…");
  await storing;
  if (!current) show(outcomeOf(trial, recording.isStored));
}

function outcomeOf(trial, isStored) {
  if (!isStored) return NOT_STORED;
  if (isUnsure(trial)) return "The trial was cut short, so its label is not kept. Relabel it below, or record it again.";
  const warnings = warningsOf(trial);
  return warnings.length ? `Warning: ${warnings.join(" ")} It is in the list.` : "The trial is kept.";
}

function end(message) {
  current = null;
  show(message);
}

function show(message) {
  progress.textContent = message;
  button.textContent = current ? "Stop recording" : "Record";
  form.querySelector("fieldset").disabled = Boolean(current);
  progress.scrollIntoView({ block: "nearest" });
  showTrials(Boolean(current));
}

/** A sound, since a vibration would be recorded. */
function beep(frequency) {
  const tone = new OscillatorNode(audio, { frequency });
  tone.connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.3);
}
