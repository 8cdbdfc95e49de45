"""Whether the web module, given stamped samples one by one in Node, raises the alarms of `falldl detect`.

    python benchmarks/web.py [MODEL]

The first rows keep the stamps that the devices wrote. The others read real falls off at simulated stamps.
`detect` sees a whole file before it chooses its grid, which nothing live can. So the last column compares it with
itself, on the same recordings less their last tenth of a second.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

import falldl
from falldl.common.console import track
from falldl.datasets.cache import data_root
from falldl.datasets.recording import STANDARD_GRAVITY
from falldl.files.hints import Hints
from falldl.files.item import Item
from falldl.files.opening import open_item
from falldl.metrics.events import TOLERANCE_S
from falldl.signals.clock.whole import repaired

RAW, FINE_HZ, SAME_PEAK_S = data_root() / "raw", 400, 0.2
REPLAY = """
import { readFileSync } from "node:fs";
import { createDetector } from "./web/falldl.js";
const values = new Float64Array(new Uint8Array(readFileSync("rows.bin")).buffer), found = [];
let at = 0;
for (const rows of JSON.parse(readFileSync("lengths.json"))) {
  const detector = await createDetector();
  for (const end = at + 4 * rows; at < end; at += 4) detector.push(...values.subarray(at, at + 4));
  detector.flush();
  found.push(detector.verdicts().map(({ time, after }) => [time, after]));
}
console.log(JSON.stringify(found));
"""


def umafall_phone():
    for path in sorted(RAW.glob("umafall/**/UMAFall_*.csv")):
        if "Subject_13" not in path.name:  # whose files a spreadsheet has damaged
            rows = np.array([line.split(";")[:5] for line in path.open() if line.rstrip().endswith(";0;0")], float)
            yield rows[:, 0] / 1000, rows[:, 2:]


def phone_apps():
    for name in ("phyphox_with_g/Raw Data.csv", "sensorlogger/Accelerometer.csv"):
        samples, stamps = map(np.concatenate, zip(*open_item(Item.at(RAW / "loggers" / name), Hints()).chunks()))
        yield stamps, samples


def wedafall():
    for path in sorted(RAW.glob("wedafall/dataset/50Hz/F*/U??_R??_accel.csv")):
        rows = np.loadtxt(path, delimiter=",", skiprows=1)
        yield rows[:, 0], rows[:, 1:] / STANDARD_GRAVITY


def jittered(rng, count):
    return np.arange(count) / 60 + rng.uniform(-0.002, 0.002, count)


def uneven(rng, count):
    return np.cumsum(rng.uniform(0.7, 1.3, count)) / 60


def changing(rng, count):
    rates = rng.choice([30, 50, 60, 100], count // FINE_HZ)
    return np.cumsum(np.concatenate([rng.uniform(0.9, 1.1, round(rate * rng.uniform(2, 5))) / rate for rate in rates]))


def with_gaps(rng, count):
    """Lose a twentieth of the samples, and up to 1.5 s in every five."""
    stamps = jittered(rng, count)
    return stamps[((stamps + rng.uniform(0, 5)) % 5 > rng.uniform(0.2, 1.5)) & (rng.random(count) > 0.05)]


def restamped(signals, stamping):
    rng = np.random.default_rng(0)
    for signal in signals:
        times = np.arange(len(signal)) / FINE_HZ
        stamps = stamping(rng, len(signal))
        stamps = stamps[(stamps >= 0) & (stamps <= times[-1])]
        yield stamps, np.column_stack([np.interp(stamps, times, axis) for axis in signal.T])


def cases():
    """Give each row's name, and its recordings as stamps and samples."""
    falls = {name: [r for r in falldl.load_dataset(name) if r.activity.is_fall] for name in ("tfall", "sisfall")}
    yield "UMAFall's phones, 200 Hz in small bursts", umafall_phone()
    yield "phyphox and Sensor Logger exports", phone_apps()
    yield "tFall's phone, published at an even 50 Hz", ((np.arange(301) / 50, r.samples) for r in falls["tfall"])
    for name, title in (("sisfall", "SisFall"), ("tfall", "tFall")):
        signals = [resample_poly(r.samples, FINE_HZ // round(r.rate_hz), 1, padtype="line") for r in falls[name][::2]]
        yield f"{title}, 60 Hz ± 2 ms (simulated)", restamped(signals, jittered)
        yield f"{title}, 60 Hz, steps ± 30 % (simulated)", restamped(signals, uneven)
        yield f"{title}, 30 to 100 Hz, changing (simulated)", restamped(signals, changing)
        yield f"{title}, 60 Hz with losses and gaps (simulated)", restamped(signals, with_gaps)


def detect(stamps, samples):
    samples, times, rate_hz = repaired([], stamps, samples.astype(np.float32))
    stream = falldl.Stream(model, rate_hz)
    stream.push(samples, times)
    stream.flush()
    return stream.verdicts()


def in_node(recordings):
    np.concatenate([np.column_stack(one) for one in recordings], dtype=float).tofile(folder / "rows.bin")
    (folder / "lengths.json").write_text(json.dumps([len(stamps) for stamps, _ in recordings]))
    command = ["node", "--input-type=module", "--eval", REPLAY]
    return json.loads(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout)


def pairs(expected, found, within_s=SAME_PEAK_S):
    return [(one[1], other[1]) for one in expected for other in found if abs(one[0] - other[0]) < within_s]


def count(recordings):
    n = Counter()
    for (stamps, samples), found in zip(recordings, in_node(recordings), strict=True):
        expected, kept = detect(stamps, samples), stamps < stamps[-1] - 0.1
        same = pairs(expected, found)
        near = len(pairs(expected, found, TOLERANCE_S))
        n.update(alarms=len(expected), same=len(same), near=near, extra=len(found) - near)
        n.update(verdicts=sum(one == other for one, other in same))
        n.update(itself=len(pairs(expected, detect(stamps[kept], samples[kept]))))
    return n


def row(name, n):
    shares = [f"{100 * n[key] / n['alarms']:.1f} %" if n["alarms"] else "-" for key in ("same", "near", "itself")]
    return f"| {name} | {n['alarms']:,} | {shares[0]} | {shares[1]} | {n['extra']} | {shares[2]} |"


with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    falldl.export_model(sys.argv[1] if sys.argv[1:] else "builtin", folder, format="web")
    model = falldl.load_model(folder / "model.int8.onnx")
    counts = {name: count(list(recordings)) for name, recordings in track(cases(), "Cases", 11)}
    watch = count(list(wedafall()))
total = sum(counts.values(), Counter())
print("| recordings and stamps | `detect`'s alarms | same peak | same fall | extra | same peak, `detect` itself |")
print("|---|---|---|---|---|---|")
for name, n in (*counts.items(), ("all of these", total), ("WEDA-FALL's watch, in packets 0.1 s apart", watch)):
    print(row(name, n))
print(f"\nOf the {total['same']:,} alarms at the same peak, {total['verdicts']:,} have the same verdict.")
