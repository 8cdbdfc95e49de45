// Joins the sensor to the detector, the chart and the recorder, and says what is wrong.

import { createDetector } from "../falldl.js";
import { Chart } from "./chart.js";
import { keepAwake, listen, obstacle, requestPermission } from "./motion.js";
import * as recorder from "./recorder.js";

const REDRAW_MS = 100;
const ASLEEP_S = 2; // between two samples
const VERDICTS = {
  down: "Down: the wearer has stayed still.",
  moving: "Moving: the wearer is active again.",
  off_body: "Off the body: the phone lies flat and still.",
  unknown: "Unknown: the signal ended or did not change. Treat it as down.",
};
const FAULTS = {
  lost: "The sensor sends only zeros, so no fall can be seen.",
  wrong_units: "The sensor does not read 1 g at rest, so falls will be missed. Try another browser.",
  no_gyro: "This model needs a gyroscope, and this phone gives none, so no fall can be seen.",
  too_slow: "The sensor is too slow to see an impact. Turn battery saving off, or try another browser.",
};

const [start, state, problem, slept, alarms] = ["start", "state", "problem", "slept", "alarms"].map((id) =>
  document.getElementById(id),
);
const chart = new Chart(document.getElementById("chart"), document.getElementById("axes"));
const awaitingVerdict = new Map(); // by the alarm's time
let detector = null; // trials can be recorded without one
let loadFailure = "";
let sensing = null; // aborted to stop the sensor
let latest = null; // the last sample's stamp and date, while samples flow
let staysAwake = true;
let hiddenSince = null;

function say(element, text) {
  element.hidden = !text;
  if (text && element.textContent !== text) element.textContent = text;
}

/** Gives the reason if it cannot. */
async function startSensor() {
  try {
    if (obstacle()) throw new Error(obstacle());
    if (!sensing) await requestPermission();
  } catch (error) {
    say(problem, error.message);
    return error.message;
  }
  if (sensing) return;
  sensing = new AbortController();
  listen(hear, tellOfSilence, sensing.signal);
  keepAwake(sensing.signal).then((agreed) => (staysAwake = agreed));
  say(problem, loadFailure);
  say(slept, "");
  [start.textContent, state.textContent] = ["Stop the sensor", "Waiting for the sensor…"];
}

function stopSensor() {
  sensing.abort();
  sensing = null;
  breakOff();
  [start.textContent, state.textContent] = ["Start the sensor", "The sensor is off."];
}

function hear(seconds, x, y, z, ...turn) {
  if (latest && seconds - latest.seconds > ASLEEP_S) {
    tellOfSleep(latest.date, seconds - latest.seconds);
    breakOff();
  }
  latest = { seconds, date: Date.now(), lacksGyro: detector?.needsGyro && !turn.length };
  chart.add(seconds, x, y, z);
  recorder.add(seconds, x, y, z, ...turn);
  if (detector && !latest.lacksGyro) announce(detector.push(seconds, x, y, z, ...turn));
}

function tellOfSilence(reason) {
  breakOff(reason);
  say(problem, reason);
  state.textContent = "No signal.";
}

/** A fall may be what ended the signal, so its last peaks are judged at once. */
function breakOff(reason) {
  if (latest && detector) announce(detector.flush());
  latest = null;
  recorder.interrupt(reason);
}

function announce(raised) {
  for (const { time, score } of raised) {
    const ago = detector.status().seconds - time;
    const [item, title, verdict] = ["li", "b", "span"].map((tag) => document.createElement(tag));
    title.textContent = `Fall at ${new Date(latest.date - 1000 * ago).toLocaleTimeString()}, score ${score.toFixed(2)}`;
    verdict.textContent = "Watching what follows…";
    item.append(title, verdict);
    alarms.prepend(item);
    awaitingVerdict.set(time, verdict);
    chart.mark(latest.seconds - ago);
  }
  for (const { time, after } of detector.verdicts()) {
    awaitingVerdict.get(time).textContent = VERDICTS[after];
    awaitingVerdict.delete(time);
  }
}

function tellOfSleep(since, seconds) {
  const when = `${Math.ceil(seconds)} s from ${new Date(since).toLocaleTimeString()}`;
  say(slept, `The page was asleep for ${when}, and saw nothing. Keep it in front, with the screen on.`);
}

/** Browsers give a hidden page no motion, and take its wake lock. Stamps may pause too, so the date times it. */
function followVisibility() {
  if (!sensing) return;
  if (document.hidden) {
    hiddenSince = Date.now();
    return breakOff();
  }
  if (hiddenSince) tellOfSleep(hiddenSince, (Date.now() - hiddenSince) / 1000);
  hiddenSince = null;
  keepAwake(sensing.signal).then((agreed) => (staysAwake = agreed));
}

function redraw() {
  if (!latest) return;
  chart.draw();
  if (!detector) return (state.textContent = "The sensor is on, but no detector watches it.");
  const { signal, rateHz } = detector.status();
  say(problem, FAULTS[latest.lacksGyro ? "no_gyro" : signal]);
  const screen = staysAwake ? "" : " This browser cannot keep the screen on: turn auto-lock off.";
  const doing = rateHz ? `Watching at ${Math.round(rateHz)} Hz.` : "Starting…";
  state.textContent = `${doing} Face up, z reads +1 g.${screen}`;
}

async function setUp() {
  try {
    detector = await createDetector();
    document.getElementById("model").textContent = detector.description; // this page may be an older one's copy
  } catch (error) {
    loadFailure = `The detector did not load. ${error.message}`;
  }
  say(problem, obstacle() || loadFailure);
  start.addEventListener("click", () => (sensing ? stopSensor() : startSensor()));
  document.addEventListener("visibilitychange", followVisibility);
  setInterval(redraw, REDRAW_MS);
  start.disabled = false;
  await recorder.setUp(startSensor);
}

document.body.dataset.loaded = "yes";
setUp();
