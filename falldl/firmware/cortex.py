"""A model's cost on a Cortex-M4: built with GCC, and counted under QEMU."""

import shutil
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.simulator import simulate
from falldl.firmware.host import STRICT, call
from falldl.firmware.program import array_definition
from falldl.firmware.sources import HERE, check_windows, generate, render
from falldl.runtime.model import ExportedModel
from falldl.runtime.stream import Stream
from falldl.signals.resample import resample

INSTALL = "sudo apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"
TOOLS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
BOARD = HERE / "board"
GCC = (
    "arm-none-eabi-gcc",
    *("-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-fno-math-errno"),
    *("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", "-nostartfiles", "--specs=nano.specs"),
)
QEMU = ("qemu-system-arm", "-M", "mps2-an386", "-display", "none", "-nic", "none", "-semihosting", "-icount", "shift=0")
CYCLES_PER_INSTRUCTION = 1.5


def run_on_board(folder: Path, files: Sequence[str], flags: Sequence[str] = STRICT) -> dict[str, list[int]]:
    """Build C files with the board's start-up code, run them, and collect what they report."""
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        raise FalldlError(f"The Cortex-M4 target needs {' and '.join(missing)}. On Debian or Ubuntu: {INSTALL}")
    call(
        [
            *GCC,
            *flags,
            f"-I{BOARD}",
            "-T",
            str(BOARD / "board.ld"),
            str(BOARD / "board.c"),
            *files,
            "-lm",
            "-o",
            "firmware.elf",
        ],
        folder,
    )
    done, reports = call([*QEMU, "-kernel", "firmware.elf"], folder), defaultdict(list)
    for words in map(str.split, (done.stdout + done.stderr).decode().splitlines()):
        if len(words) == 2 and words[1].isdigit():
            reports[words[0]].append(int(words[1]))
    return reports


def linked_size(folder: Path, flags: Sequence[str]) -> tuple[int, int]:
    """Link the detector alone, with what it needs of libm and libc. Returns flash and static RAM."""
    entries = [f"-Wl,-u,falldl_{name}" for name in ("init", "score", "flush")]
    call([*GCC, *flags, "-Wl,-e,falldl_push", *entries, "falldl.c", "-lm", "-o", "alone.elf"], folder)
    text, data, bss = map(int, call(["arm-none-eabi-size", "alone.elf"], folder).stdout.splitlines()[1].split()[:3])
    return text + data, data + bss


def measure_cortex_m4(model: ExportedModel, clock_mhz: float = 64, portable: bool = False) -> dict[str, Any]:
    sources, windows, rate = generate(model), check_windows(model), model.spec.rate_hz
    trials = [
        resample(r.samples, r.rate_hz, rate)
        for r in simulate(subjects=1, repeats=1)
        if r.activity.is_fall or r.activity.near_fall
    ]
    samples, stream = np.concatenate(trials), Stream(model, rate)
    flags = (*STRICT, "-DFALLDL_PORTABLE") if portable else STRICT
    expected_alarms = [round(alarm.time_s * rate) for alarm in stream.push(samples) + stream.flush()]
    with tempfile.TemporaryDirectory() as name:
        sources.write(folder := Path(name))
        arrays = [array_definition("windows", windows), array_definition("stream", samples)]
        (folder / "bench.c").write_text(
            render("bench.c.j2", definitions=arrays, windows=len(windows), samples=len(samples))
        )
        found = run_on_board(folder, ["bench.c", "falldl.c", "falldl_selftest.c"], flags)
        flash, static_ram = linked_size(folder, flags)
    instructions, macs = max(found["window"]), model.metadata.macs
    scores = np.array(found["score"], np.uint32).view(np.float32)
    return {
        "instructions": instructions,
        "macs": macs,
        "instructions_per_mac": instructions / macs,
        "idle_instructions": found["idle"][0],
        "worst_push_instructions": found["worst_push"][0],
        "flash_bytes": flash,
        "ram_bytes": found["state_bytes"][0] + found["stack_bytes"][0] + static_ram,
        "stack_bytes": found["stack_bytes"][0],
        "estimated_ms": instructions * CYCLES_PER_INSTRUCTION / clock_mhz / 1000,
        "assumption": f"{CYCLES_PER_INSTRUCTION} cycles an instruction at {clock_mhz:g} MHz; QEMU counts no cycles",
        "scores": scores.tolist(),
        "max_score_difference": float(np.abs(scores - model.score(windows)).max()),
        "passed": found["selftest_failures"] == [0] and found["alarm"] == expected_alarms,
    }
