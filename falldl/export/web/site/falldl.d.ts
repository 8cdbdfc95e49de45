/** A fall. */
export interface Alarm {
  /** Of its trigger, in seconds from the first sample. */
  time: number;
  score: number;
}

/** What followed the alarm at `time`. Treat `unknown`, where the signal ended, froze or was lost, as `down`. */
export interface Verdict {
  time: number;
  after: "down" | "moving" | "off_body" | "unknown";
}

export interface Status {
  /**
   * `starting`: too few samples to tell.
   * `lost`: the last sample was NaN, null or all zeros, or the stamps stand still.
   * `wrong_units`: the samples are not in g, or gravity was removed.
   * `too_slow`: under half the model's rate, or the stamps are not seconds.
   */
  signal: "ok" | "starting" | "lost" | "wrong_units" | "too_slow";
  /** The magnitude in the calmest recent second, which should be near 1. */
  restingG: number;
  /** Of the latest samples; 0 during the first second. */
  rateHz: number;
  /** From the first stamp to the last. */
  seconds: number;
  lostSamples: number;
  /** Holes of over half a second, in which no fall can be seen. */
  gaps: number;
}

export interface Detector {
  readonly threshold: number;
  /** Names the model that was loaded, with the threshold that it was exported with. */
  readonly description: string;
  readonly needsGyro: boolean;
  /** Takes one sample in g, with gravity, and a gyroscope's in rad/s, stamped in seconds on any clock. Returns the new alarms. */
  push(seconds: number, x: number, y: number, z: number, gx?: number, gy?: number, gz?: number): Alarm[];
  /** Ends the signal and judges its last peaks. Later samples start afresh, on the same clock. */
  flush(): Alarm[];
  /** Collects each verdict once: 17 s after its alarm was raised, or after `flush`. */
  verdicts(): Verdict[];
  status(): Status;
}

export interface Options {
  /** In place of the model's own. */
  threshold?: number;
}

/** Loads falldl.wasm from beside this module. Detectors share nothing. */
export function createDetector(options?: Options): Promise<Detector>;
