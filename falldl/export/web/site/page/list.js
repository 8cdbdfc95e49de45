// The list of trials: what each is, what is wrong with it, and ways to relabel or delete it.

import { deleteTrial, isStored, isUnsure, loadTrials, storeTrial } from "./trials.js";

const LABELS = { adl: "no fall", fall: "fall", near_fall: "near-fall" };
const SHORT_S = 5; // the built-in models' window
const SLOW_HZ = 20;

const [list, unsure, save] = ["trials", "unsure", "save"].map((id) => document.getElementById(id));
const made = (tag, properties) => Object.assign(document.createElement(tag), properties);
let isRecording = false;
let latest = 0;

export function warningsOf({ seconds, rows, isCutShort, ...trial }) {
  return [
    !isStored(trial) && "NOT STORED by this browser: save the zip before you leave.",
    isCutShort && "Cut short.",
    seconds < SHORT_S && `Too short to use: record ${SHORT_S} s or more.`,
    rows / seconds < SLOW_HZ && `Too slow to use, at ${Math.round(rows / seconds)} Hz: turn battery saving off.`,
  ].filter(Boolean);
}

export async function showTrials(recording = isRecording) {
  isRecording = recording;
  save.disabled ||= recording;
  for (const control of document.querySelectorAll("li button, li select")) control.disabled = recording;
  if (recording) return;
  const turn = ++latest;
  const trials = await loadTrials();
  if (turn !== latest || isRecording) return;
  const items = trials.map((trial, place) => [trial, toItem(trial, place + 1)]);
  for (const [target, wanted] of [[list, false], [unsure, true]]) {
    target.replaceChildren(...items.filter(([trial]) => Boolean(isUnsure(trial)) === wanted).map(([, item]) => item));
  }
  save.disabled = !trials.length;
}

function toItem(trial, number) {
  const { subject, label, activity, position, seconds, began } = trial;
  const when = new Date(began).toLocaleString([], { dateStyle: "short", timeStyle: "medium" });
  const what = [subject, LABELS[label], activity, position, `${Math.round(seconds)} s`].filter(Boolean).join(" · ");
  const words = made("p", { textContent: `${number}. ${what}` });
  words.append(made("span", { className: "small", textContent: when }));
  words.append(...warningsOf(trial).map((textContent) => made("strong", { textContent })));

  const chooser = made("select", { ariaLabel: `Label of trial ${number}` });
  chooser.append(new Option("Relabel…", ""), ...Object.entries(LABELS).map(([value, name]) => new Option(name, value)));
  chooser.addEventListener("change", async () => {
    if (chooser.value) await storeTrial({ ...trial, label: chooser.value, isRelabelled: true });
    showTrials();
  });

  const deleter = made("button", { textContent: "Delete" });
  deleter.addEventListener("click", async () => {
    if (confirm(`Delete trial ${number}? ${what}`)) await deleteTrial(trial);
    showTrials();
  });
  const item = made("li");
  item.append(words, chooser, deleter);
  return item;
}
