"""The generated C, compiled to WebAssembly by clang or by the `ziglang` package."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from falldl.common.errors import FalldlError
from falldl.firmware.host import as_floats, call
from falldl.firmware.sources import generate
from falldl.runtime.model import ExportedModel

GLUE = Path(__file__).with_name("glue")
WASM = "falldl.wasm"
PHONE_RATES_HZ = (50, 60, 100, 200)  # the C resamples from a rate that is fixed when it is compiled
# Bulk memory stands in for memset and memcpy. Nothing newer is used, so that Safari 15 can run it.
FLAGS = "-std=c99 -O2 -g0 -mcpu=mvp -mbulk-memory -ffreestanding -nostdlib -I. -Wl,--no-entry -Wl,--strip-all"


def compilers() -> Iterator[list[str]]:
    if shutil.which("clang"):
        yield ["clang", "--target=wasm32"]
    if find_spec("ziglang"):
        yield [sys.executable, "-m", "ziglang", "cc", "--target=wasm32-freestanding"]


def write_sources(model: ExportedModel, folder: Path) -> list[str]:
    """Write the model's C, and a resampler for each of a phone's rates. Returns the files to compile."""
    for name in ("stream.c", "glue.h", "math.h"):
        shutil.copyfile(GLUE / name, folder / name)
    generate(model).write(folder)
    resampler, units = (GLUE / "resampler.c").read_text("utf-8"), ["stream.c"]
    for rate_hz in PHONE_RATES_HZ:
        generate(model, f"at{rate_hz}", rate_hz).write(folder)
        units.append(f"resampler{rate_hz}.c")
        (folder / units[-1]).write_text(resampler.replace("RATE", str(rate_hz)), "utf-8")
    return units


def to_wasm(model: ExportedModel) -> bytes:
    """Compile with the first compiler that can. Apple's clang has no such target, and others may lack lld."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        units, failure = write_sources(model, folder), ""
        facts = [f"-DAXES_PER_SAMPLE={model.spec.axes}", f"-DIS_CAUSAL={model.spec.resampler == 'causal':d}"]
        for compiler in compilers():
            try:
                call([*compiler, *FLAGS.split(), *facts, *units, "-o", WASM], folder)
                return (folder / WASM).read_bytes()
            except FalldlError as error:
                failure = f" ({' '.join(str(error).split())})"
    remedy = "Install clang and lld" if find_spec("ziglang") else "Run: pip install ziglang"
    raise FalldlError(f"There is no compiler here that builds WebAssembly{failure}. {remedy}")


def custom_section(name: str, text: str) -> bytes:
    def sized(content: bytes) -> bytes:
        """WebAssembly writes a size in groups of seven bits, and allows needless ones."""
        return bytes((len(content) >> bits) & 127 | 128 * (bits < 28) for bits in range(0, 35, 7)) + content

    return b"\0" + sized(sized(name.encode()) + text.encode("utf-8", "replace"))


def score_in_node(wasm: bytes, windows: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as temporary:
        Path(temporary, WASM).write_bytes(wasm)
        Path(temporary, "windows.bin").write_bytes(as_floats(windows))
        done = call(["node", str(GLUE / "score.mjs"), WASM, str(windows[0].size)], Path(temporary))
    return np.array(done.stdout.split(), np.float32)
