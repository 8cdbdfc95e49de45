// A fall detector exported by falldl, for browsers and Node. A research tool, not a medical device.
//
// falldl.wasm is the C of `falldl export --format c`: it resamples, fills gaps, finds peaks, scores and judges.
// It wants evenly spaced samples, and this file makes them out of stamped ones. The types are in falldl.d.ts.

const AFTERS = ["down", "moving", "off_body", "unknown"]; // both in the order of the C's enums
const SIGNALS = ["ok", "starting", "lost", "wrong_units"];
const MAX_SAMPLE_G = 1000;
const LOST = [0, 0, 0, 0, 0, 0];
const MAX_BRIDGE_S = 0.5; // a shorter hole is interpolated
const RESTART_S = 10; // after a longer gap the signal is a new recording
const LONGEST_FILL_S = 60; // by then every alarm has had its verdict
const BURST = 0.25; // of the period; a shorter step is part of a burst
const OPENING_S = 0.2; // in which a sensor hands over its backlog
const MAX_HELD = 2000; // samples
const MEMORY = 100; // steps in a running mean
const ON_BEAT = 0.15; // of a grid's period; samples that bear no relation to it miss its ticks by 0.25

let compiled;
const sizeOf = (values) => values.reduce((sum, value) => sum + Math.abs(value), 0);

export async function createDetector({ threshold } = {}) {
  if (threshold !== undefined && !Number.isFinite(threshold)) {
    throw new TypeError(`The threshold ${threshold} is not a number. Give one such as 0.5.`);
  }
  const alarms = [];
  const verdicts = [];
  const listener = {
    alarm: (seconds, score) => alarms.push({ time: feeder.start + seconds, score }),
    verdict: (seconds, after) => verdicts.push({ time: feeder.start + seconds, after: AFTERS[after] }),
    resampled: (rateHz, ...output) => feeder.grids.slice(1).find((grid) => grid.rateHz === rateHz).outputs.push(output),
  };
  compiled ??= await WebAssembly.compile(await readWasm());
  const { exports: c } = await WebAssembly.instantiate(compiled, { Math, listener });
  if (threshold !== undefined) c.setThreshold(threshold);
  const feeder = new Feeder(c);
  const clock = new Clock((time, sample) => feeder.add(time, sample, clock.rateHz));
  let lostSamples = 0;
  let size = 1; // of the last sample

  return {
    threshold: c.threshold(),
    description: new TextDecoder().decode(WebAssembly.Module.customSections(compiled, "falldl")[0]),
    needsGyro: c.axes() > 3,
    push(seconds, x, y, z, ...turn) {
      if (!Number.isFinite(seconds)) throw new TypeError(`The time ${seconds} is not a number. Give seconds.`);
      if (3 + turn.length < c.axes()) throw new TypeError("This model needs a gyroscope. Add its x, y and z, in rad/s.");
      const sample = [x, y, z, ...turn].slice(0, c.axes()).map((value) => Number(value ?? NaN));
      size = sizeOf(sample.slice(3)) < MAX_SAMPLE_G ? sizeOf(sample.slice(0, 3)) : NaN;
      const usable = size > 0 && size < MAX_SAMPLE_G;
      if (!usable) lostSamples++;
      clock.add(seconds, usable ? sample : LOST);
      return alarms.splice(0);
    },
    flush() {
      clock.flush();
      feeder.end();
      return alarms.splice(0);
    },
    verdicts: () => verdicts.splice(0),
    status() {
      const { rateHz, latest: seconds } = clock;
      let signal = SIGNALS[c.signal()];
      if (seconds > 1 && signal !== "wrong_units" && rateHz < c.rateHz() / 2) signal = "too_slow";
      if (clock.isStuck || !(size > 0)) signal = "lost";
      if (size >= MAX_SAMPLE_G) signal = "wrong_units";
      return { signal, restingG: c.restingG(), rateHz, seconds, lostSamples, gaps: feeder.gaps };
    },
  };
}

async function readWasm() {
  const url = new URL("falldl.wasm", import.meta.url);
  if (url.protocol === "file:" && globalThis.process?.versions?.node) {
    const files = "node:fs/promises"; // in a variable, so that bundlers leave it alone
    return (await import(/* webpackIgnore: true */ /* @vite-ignore */ files)).readFile(url);
  }
  const response = await fetch(url, { cache: "no-store" }); // or a new export would get the old model
  if (!response.ok) throw new Error(`${url} gave ${response.status}. Serve falldl.wasm beside falldl.js.`);
  return response.arrayBuffer();
}

/** Turns stamps into times that start at 0 and rise. Samples that arrived together are spaced out again. */
class Clock {
  origin = null; // the first stamp
  zero = null; // when the first sample was measured, which in a burst is before its stamp
  latest = 0;
  heard = 0; // seconds, in which a hole counts for little
  released = -Infinity;
  period = 0;
  steps = 0;
  held = []; // as [time, sample]: the first second, until the period is known, and later one burst

  constructor(tell) {
    this.tell = tell;
  }

  get rateHz() {
    return this.period && 1 / this.period;
  }

  get isStuck() {
    return this.held.length >= MAX_HELD;
  }

  add(seconds, sample) {
    this.origin ??= seconds;
    const wasReset = seconds - this.origin < this.latest - MAX_BRIDGE_S;
    if (wasReset) this.origin = seconds - this.latest - this.period;
    const time = Math.max(seconds - this.origin, this.latest);
    const step = time - this.latest;
    this.heard += Math.min(step, OPENING_S);
    if (!this.period && step && (this.heard > 1 || this.isStuck)) this.start(time);
    if (this.period) this.gather(time, sample);
    else if (!this.isStuck) this.held.push([time, sample]);
    const isGap = step > Math.max(MAX_BRIDGE_S, 1.5 * this.period);
    if (this.period && !isGap && !this.isStuck) this.period += (step - this.period) / Math.min(++this.steps, MEMORY);
    this.latest = time;
  }

  flush() {
    if (!this.period) this.start(this.latest);
    this.release(Infinity);
  }

  /** Takes the period from the first second. */
  start(next) {
    const early = this.held.splice(0);
    const times = [...early.map(([time]) => time), next];
    const steps = times.slice(1).map((time, index) => time - times[index]);
    const usual = steps.filter((step, index) => times[index] > OPENING_S && step <= MAX_BRIDGE_S);
    this.period = usual.reduce((sum, step) => sum + step, 0) / usual.length || next / early.length || 0;
    this.steps = usual.length;
    const backlog = this.openingBacklog(times);
    early.forEach(([time, sample], index) => {
      this.gather(index < backlog ? times[backlog] - (backlog - index) * this.period : time, sample);
    });
  }

  /** Counts the samples that a sensor had kept for its listener: they come far too fast, and no pause follows. */
  openingBacklog(times) {
    const leads = times.slice(0, -1).map((time, index) => index * this.period - 3 * time);
    const count = leads.indexOf(Math.max(...leads));
    return count * this.period > times[count + 1] - times[count] ? count : 0;
  }

  gather(time, sample) {
    if (this.held.length && time - this.held.at(-1)[0] > BURST * this.period) this.release(time);
    if (!this.isStuck) this.held.push([time, sample]);
  }

  /** A burst fills the time until the `next` stamp. If that has no room, it is the backlog of the pause before. */
  release(next) {
    const burst = this.held.splice(0);
    if (!burst.length) return;
    const [[head], [tail]] = [burst[0], burst.at(-1)];
    const [stepAfter, stepBefore] = [(next - head) / burst.length, (tail - this.released) / burst.length];
    const isBacklog = stepAfter < 0.5 * this.period && stepBefore > stepAfter;
    const room = isBacklog ? stepBefore : stepAfter;
    const step = room < 1.5 * this.period ? room : this.period;
    const first = isBacklog ? tail - (burst.length - 1) * step : head;
    this.zero ??= first;
    burst.forEach(([, sample], rank) => {
      if (first + rank * step <= this.released) return;
      this.released = first + rank * step;
      this.tell(this.released - this.zero, sample);
    });
  }
}

/** One even rate, and the C that resamples it to the model's. */
class Grid {
  tick = 0;
  miss = 0; // how far the samples lie from the ticks, in periods
  samples = 0;
  outputs = [];

  constructor(rateHz, feed = (...sample) => this.outputs.push(sample), flush = () => {}) {
    Object.assign(this, { rateHz, feed, flush });
  }

  /** Feeds the ticks up to a point, read off the line from another. For a causal model, that one is held. */
  draw(from, to, isCausal) {
    const [a, b] = [from.sample, to.sample];
    for (; this.tick / this.rateHz <= to.time + 1e-6; this.tick++) {
      const share = Math.min((this.tick / this.rateHz - from.time) / (to.time - from.time || 1), 1);
      const weight = isCausal ? Math.round(share - 0.499) : share;
      this.feed(...a.map((value, axis) => value + (b[axis] - value) * weight));
    }
  }

  compare(time) {
    const position = time * this.rateHz;
    this.miss += (Math.abs(position - Math.round(position)) - this.miss) / Math.min(++this.samples, MEMORY);
  }
}

/**
 * Puts samples at rising times on every grid, and passes on what the fittest made of them.
 * All grids run all the time, so that a change of rate leaves no seam.
 */
class Feeder {
  gaps = 0;
  inGap = false;
  start = 0; // the time of the C's first sample
  last = null; // the last measurement, timed from `start`
  grids = [];

  constructor(c) {
    this.c = c;
    c.init();
  }

  add(seconds, sample, rateHz) {
    const hole = this.last ? seconds - this.start - this.last.time : 0;
    if (hole > MAX_BRIDGE_S) this.bearGap(hole, sample !== LOST);
    if (sample === LOST) return;
    if (!this.last) this.begin(seconds);
    const point = { time: seconds - this.start, sample };
    for (const grid of this.grids) {
      grid.draw(this.inGap ? point : (this.last ?? point), point, this.c.isCausal());
      grid.compare(point.time);
    }
    Object.assign(this, { last: point, inGap: false, fittest: this.choose(rateHz) });
    this.passOn();
  }

  end() {
    if (!this.last) return;
    for (const grid of this.grids) grid.flush();
    for (const sample of this.fittest.outputs) this.c.push(...sample);
    this.c.flush();
    this.last = null;
  }

  begin(seconds) {
    const { c } = this;
    const rates = Object.keys(c).flatMap((name) => (name.startsWith("feed") ? Number(name.slice(4)) : []));
    rates.sort((a, b) => a - b);
    for (const suffix of ["", ...rates]) c[`init${suffix}`]();
    this.grids = [new Grid(c.rateHz()), ...rates.map((rate) => new Grid(rate, c[`feed${rate}`], c[`flush${rate}`]))];
    this.start = seconds;
  }

  /** Takes the sensor's own rate if it keeps to one, as `falldl detect` does. A slow sensor needs no filter. */
  choose(rateHz) {
    const [models, ...phones] = this.grids;
    const own = phones.find((grid) => grid.miss < ON_BEAT && Math.abs(rateHz / grid.rateHz - 1) < 0.1);
    return own ?? (rateHz < 1.01 * models.rateHz ? models : phones.at(-1));
  }

  bearGap(hole, isOver) {
    if (!this.inGap) this.gaps++;
    this.inGap = true;
    if (isOver && hole > RESTART_S) return this.end();
    const lost = { time: this.last.time + Math.min(hole - 1e-5, LONGEST_FILL_S), sample: LOST };
    for (const grid of this.grids) grid.draw(lost, lost);
    this.passOn();
  }

  passOn() {
    while (this.grids.every((grid) => grid.outputs.length)) {
      this.c.push(...this.fittest.outputs[0]);
      for (const grid of this.grids) grid.outputs.shift();
    }
  }
}
