// The phone's accelerometer and gyroscope, by the W3C's `devicemotion` event, and why it may be out of reach.

const STANDARD_GRAVITY = 9.80665;
const RADIANS_PER_DEGREE = Math.PI / 180;
const SILENT_MS = 3000;

// The specification has z read +9.8 m/s² on a phone that lies face up. WebKit passes on Core Motion's opposite sign.
// It is the engine of iOS browsers, and an iPad calls itself a Mac.
const isApple = /iPhone|iPad|iPod|Macintosh/.test(navigator.userAgent) && navigator.maxTouchPoints > 1;
const PER_G = isApple ? -STANDARD_GRAVITY : STANDARD_GRAVITY;

const NO_HTTPS = "No HTTPS: browsers give motion only to a secure page. Open this one by https://, or as localhost.";
const NO_SENSOR = "No motion sensor: this device sends no acceleration. Open the page on a phone.";
const NO_PERMISSION = isApple
  ? "No permission to use the motion sensor. Quit the browser, open this page again, and allow motion when asked."
  : "No permission to use the motion sensor. Allow motion sensors in this site's settings, and start again.";
const STOPPED = "The motion sensor has stopped sending, so no fall can be seen. Keep this page in front.";

/** Says what rules the sensor out before anyone is asked, if anything does. */
export function obstacle() {
  if (!isSecureContext) return NO_HTTPS;
  return "DeviceMotionEvent" in window ? null : NO_SENSOR;
}

/** Call it straight from a tap, or iOS refuses to ask. */
export async function requestPermission() {
  const answer = await DeviceMotionEvent.requestPermission?.().catch(() => "denied");
  if (answer === "denied") throw new Error(NO_PERMISSION);
}

/**
 * Gives samples in g to `onSample(seconds, x, y, z, ...turn)`, with rates of turn in rad/s if there is a gyroscope,
 * and the reason for a silence to `onSilence`, until aborted.
 */
export function listen(onSample, onSilence, signal) {
  let hasSent = false;
  let heardAt = performance.now();

  function hear({ accelerationIncludingGravity: force, rotationRate: rate, timeStamp }) {
    if (force?.x == null) return; // a browser without a sensor sends one event of nulls
    [hasSent, heardAt] = [true, performance.now()];
    const turn = rate?.alpha == null ? [] : [rate.alpha, rate.beta, rate.gamma].map((one) => one * RADIANS_PER_DEGREE);
    onSample(timeStamp / 1000, force.x / PER_G, force.y / PER_G, force.z / PER_G, ...turn);
  }

  async function checkSilence() {
    const reason = (await isBlocked()) ? NO_PERMISSION : hasSent ? STOPPED : NO_SENSOR;
    if (!signal.aborted && !document.hidden && performance.now() - heardAt > SILENT_MS) onSilence(reason);
  }

  addEventListener("devicemotion", hear, { signal });
  document.addEventListener("visibilitychange", () => (heardAt = performance.now()), { signal });
  const timer = setInterval(checkSilence, SILENT_MS / 6);
  signal.addEventListener("abort", () => clearInterval(timer));
}

/** Chrome keeps the permission in the site's settings. Other browsers do not know its name. */
async function isBlocked() {
  const permission = await navigator.permissions?.query({ name: "accelerometer" }).catch(() => null);
  return permission?.state === "denied";
}

/** Keeps the screen on until the page is hidden or `signal` aborts. Returns whether the browser agreed. */
export async function keepAwake(signal) {
  const lock = await navigator.wakeLock?.request("screen").catch(() => null);
  signal.addEventListener("abort", () => lock?.release());
  return Boolean(lock);
}
