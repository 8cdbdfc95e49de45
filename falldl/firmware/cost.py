"""A model's cost on a core: built with GCC, and counted under QEMU."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.simulator import RATE_HZ, simulate
from falldl.firmware.filters import round_up
from falldl.firmware.host import STRICT
from falldl.firmware.program import array_definition
from falldl.firmware.sensor import BATCH, COUNTS_PER_G, scales, to_counts
from falldl.firmware.sources import check_windows, generate, render
from falldl.firmware.targets import TARGETS
from falldl.runtime.model import ExportedModel
from falldl.runtime.stream import Stream
from falldl.signals.resample import resample

CYCLES_PER_INSTRUCTION = 1.5
REST_G = np.array([0.02, -0.03, 1.0, 0.01, 0, 0], np.float32)
MAX_MACS = 30_000_000  # SysTick wraps after some 500 million instructions
LEAST_IDLE_SAMPLES = 4096
ENTRIES = ("push", "init", "score", "flush", "status", "aftermath")
SENSOR_ENTRIES = ("feed", "poll")


class CandidateRate(NamedTuple):
    per_hour: float | None
    source: str | None


UNKNOWN = CandidateRate(None, None)


def knock(model: ExportedModel, rate_hz: float) -> np.ndarray:
    """Make whole batches of rest that hold one peak."""
    width = max(3, round(6 * rate_hz / model.spec.rate_hz)) | 1
    pulse = np.pad(np.hanning(width), (0, -width % BATCH))
    return (REST_G[: model.spec.axes] * (1 + 2 * model.trigger.peak_g * pulse[:, None])).astype(np.float32)


def alarms_in(model: ExportedModel, samples: np.ndarray, rate_hz: float) -> list[int]:
    stream = Stream(model, rate_hz)
    return [round(alarm.time_s * model.spec.rate_hz) for alarm in stream.push(samples) + stream.flush()]


def signals(model: ExportedModel, sensor_hz: float | None) -> dict[str, np.ndarray]:
    """Make the arrays of bench.c. The stream is simulated falls and a stumble."""
    trials = [r for r in simulate(subjects=1, repeats=1) if r.activity.is_fall or r.activity.near_fall]
    stream, rate_hz = np.concatenate([r.rows(model.spec.has_gyro) for r in trials]), model.spec.rate_hz
    rest = REST_G[: model.spec.axes]
    arrays = {"windows": check_windows(model), "rest": rest, "knock": knock(model, rate_hz)}
    arrays["stream"] = resample(stream, RATE_HZ, rate_hz)
    if sensor_hz:
        arrays["sensor_rest"] = to_counts(np.tile(rest, (BATCH, 1)))
        arrays["sensor_knock"] = to_counts(knock(model, sensor_hz))
        arrays["sensor_stream"] = to_counts(resample(stream, RATE_HZ, sensor_hz))
    return arrays


@dataclass(frozen=True)
class Cost:
    """What a board reported of bench.c, and the detector's size when it is linked alone."""

    model: ExportedModel
    sensor_hz: float | None
    arrays: dict[str, np.ndarray]
    idle_samples: int
    found: dict[str, list[int]]
    flash_bytes: int
    static_bytes: int

    @classmethod
    def measure(
        cls, model: ExportedModel, target: str, sensor_hz: float | None = None, flags: Sequence[str] = ()
    ) -> "Cost":
        board, flags = TARGETS[target], (*STRICT, *flags)
        board.require_tools()
        if model.metadata.macs > MAX_MACS:
            raise FalldlError(
                f"{model.name} has over {MAX_MACS:,} MACs, too many to count on a board. Use --target host."
            )
        sources, arrays = generate(model, sensor_hz=sensor_hz), signals(model, sensor_hz)
        step = max(1, sources.sensor.step if sources.sensor else 1)
        idle_samples = round_up(max(LEAST_IDLE_SAMPLES, int(2 * step * model.spec.shape[1])), BATCH)
        definitions = [array_definition(*named) for named in arrays.items()]
        sizes = {
            "windows": len(arrays["windows"]),
            "idle_samples": idle_samples,
            "batch": BATCH,
            "gyro": sources.has_gyro,
        }
        main = render("bench.c.j2", definitions=definitions, sensor=sources.sensor, counts_per_g=COUNTS_PER_G, **sizes)
        entries = [f"falldl_{entry}" for entry in ENTRIES + SENSOR_ENTRIES * bool(sensor_hz)]
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            sources.write(folder)
            (folder / "bench.c").write_text(main, "utf-8")
            board.compile(folder, "falldl.c", flags)
            found = board.run(folder, ["bench.c", "falldl.o", "falldl_selftest.c"], flags)
            return cls(model, sensor_hz, arrays, idle_samples, found, *board.size(folder, "falldl.o", entries, flags))

    def idle_and_candidate(self) -> tuple[float, int]:
        """Instructions for an idle sample, and all that one candidate adds to that, by the entry in use."""
        entry = "sensor_" if self.sensor_hz else ""
        idle = self.found[f"{entry}idle"][0] / self.idle_samples
        samples = self.idle_samples + len(self.arrays[f"{entry}knock"])
        in_a_step = round(self.found["worst_push"][0] - self.found["idle"][0] / self.idle_samples)
        added = {"peak": round(self.found[f"{entry}knock"][0] - idle * samples), "free_fall": in_a_step}
        return idle, added.get(self.model.trigger.kind, 0)  # periodic ones are a part of rest

    def passed(self) -> bool:
        """Whether the board passed the self-test, and raised the alarms that Python raises."""
        model, found, hz = self.model, self.found, self.sensor_hz
        expected = {"alarm": alarms_in(model, self.arrays["stream"], model.spec.rate_hz)}
        if hz:
            counts = self.arrays["sensor_stream"]
            expected["sensor_alarm"] = alarms_in(model, counts / scales(counts), hz)
        slack = model.trigger.kind == "free_fall"  # a score that rises through the threshold may round a sample later
        alike = (
            len(found[key]) == len(own) and np.allclose(found[key], own, 0, slack) for key, own in expected.items()
        )
        return found["selftest_failures"] == [0] and all(alike)

    def report(self, clock_mhz: float = 64, candidates: CandidateRate = UNKNOWN) -> dict[str, Any]:
        found, (idle, candidate) = self.found, self.idle_and_candidate()
        instructions, macs, per_hour = max(found["window"]), self.model.metadata.macs, candidates.per_hour
        resting = idle * (self.sensor_hz or self.model.spec.rate_hz)
        scores = np.array(found["score"], np.uint32).view(np.float32)
        return {
            "instructions": instructions,
            "macs": macs,
            "instructions_per_mac": instructions / max(macs, 1),
            "idle_instructions": math.ceil(found["idle"][0] / self.idle_samples),
            "worst_push_instructions": found["worst_push"][0],
            "sensor_hz": self.sensor_hz,
            "idle_sensor_instructions": idle if self.sensor_hz else None,
            "worst_feed_instructions": found["worst_feed"][0] if self.sensor_hz else None,
            "candidate_instructions": candidate,
            "candidates_per_hour": per_hour,
            "candidates_counted_in": candidates.source,
            "instructions_per_second": None if per_hour is None else round(resting + candidate * per_hour / 3600),
            "flash_bytes": self.flash_bytes,
            "ram_bytes": found["state_bytes"][0] + found["stack_bytes"][0] + self.static_bytes,
            "stack_bytes": found["stack_bytes"][0],
            "estimated_ms": instructions * CYCLES_PER_INSTRUCTION / clock_mhz / 1000,
            "worst_push_ms": found["worst_push"][0] * CYCLES_PER_INSTRUCTION / clock_mhz / 1000,
            "assumption": f"{CYCLES_PER_INSTRUCTION} cycles an instruction at {clock_mhz:g} MHz; QEMU counts no cycles",
            "scores": scores.tolist(),
            "max_score_difference": float(np.abs(scores - self.model.score(self.arrays["windows"])).max()),
            "passed": self.passed(),
        }
