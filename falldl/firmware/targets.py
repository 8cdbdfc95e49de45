"""The cores that C can be built for with GCC, and run on under QEMU."""

import shutil
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from falldl.common.errors import FalldlError
from falldl.firmware.host import STRICT, call
from falldl.firmware.sources import HERE

BOARD = HERE / "board"
COMPILING = ("-fno-math-errno", "-ffunction-sections", "-fdata-sections")
COUNTING = ("-display", "none", "-nic", "none", "-semihosting", "-icount", "shift=0,sleep=off")


@dataclass(frozen=True)
class Toolchain:
    prefix: str
    qemu: str
    flags: str
    packages: str

    @property
    def missing(self) -> list[str]:
        return [tool for tool in (f"{self.prefix}gcc", f"{self.prefix}size", self.qemu) if not shutil.which(tool)]


ARM = Toolchain(
    "arm-none-eabi-",
    "qemu-system-arm",
    "-mthumb --specs=nano.specs",
    "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm",
)
RISCV = Toolchain(
    "riscv64-unknown-elf-",
    "qemu-system-riscv32",
    "--specs=picolibc.specs",
    "gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf qemu-system-misc",
)


@dataclass(frozen=True)
class Target:
    tools: Toolchain
    flags: str
    machine: str
    machine_options: str = ""

    def require_tools(self) -> None:
        if missing := self.tools.missing:
            raise FalldlError(
                f"This target needs {' and '.join(missing)}. "
                f"On Debian or Ubuntu: sudo apt-get install {self.tools.packages}"
            )

    def gcc(self, folder: Path, *arguments: str) -> None:
        self.require_tools()
        call(
            [f"{self.tools.prefix}gcc", *self.tools.flags.split(), *self.flags.split(), *COMPILING, *arguments], folder
        )

    def compile(self, folder: Path, file: str, flags: Sequence[str]) -> None:
        self.gcc(folder, *flags, "-c", file)

    def link(self, folder: Path, arguments: Sequence[str]) -> None:
        script = (f"-I{BOARD}", f"-L{BOARD}", "-T", str(BOARD / f"{self.machine}.ld"))
        self.gcc(folder, "-Wl,--gc-sections", "-nostartfiles", *script, *arguments, "-lm", "-o", "firmware.elf")

    def run(self, folder: Path, files: Sequence[str], flags: Sequence[str] = STRICT) -> dict[str, list[int]]:
        """Build C files with the board's start-up code, run them, and collect what they report."""
        self.link(folder, [*flags, str(BOARD / "board.c"), *files])
        qemu = (self.tools.qemu, "-M", self.machine, *self.machine_options.split(), *COUNTING)
        done, reports = call([*qemu, "-kernel", "firmware.elf"], folder), defaultdict(list)
        for words in map(str.split, (done.stdout + done.stderr).decode().splitlines()):
            if len(words) == 2 and words[1].isdigit():
                reports[words[0]].append(int(words[1]))
        return reports

    def size(self, folder: Path, file: str, entries: Sequence[str], flags: Sequence[str]) -> tuple[int, int]:
        """Link some functions alone, with what they need of libm and libc. Returns flash and static RAM."""
        self.link(folder, [*flags, f"-Wl,-e,{entries[0]}", *(f"-Wl,-u,{entry}" for entry in entries), file])
        sizes = call([f"{self.tools.prefix}size", "firmware.elf"], folder).stdout.splitlines()[1]
        text, data, bss = map(int, sizes.split()[:3])
        return text + data, data + bss


ROOMY_MICROBIT = "-global nrf51-soc.flash-size=0x400000 -global nrf51-soc.sram-size=0x400000"
TARGETS = {
    "cortex-m0": Target(ARM, "-mcpu=cortex-m0plus", "microbit", ROOMY_MICROBIT),
    "cortex-m4": Target(ARM, "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard", "mps2-an386"),
    "cortex-m33": Target(ARM, "-mcpu=cortex-m33 -mfpu=fpv5-sp-d16 -mfloat-abi=hard", "mps2-an505"),
    "cortex-m55": Target(ARM, "-mcpu=cortex-m55 -mfloat-abi=hard", "mps3-an547"),
    "rv32imc": Target(RISCV, "-march=rv32imc -mabi=ilp32", "virt", "-bios none -cpu rv32,a=off,f=off,d=off"),
}
