"""A kernel writer for each kind of core. The C holds what all of them write, and the preprocessor picks one."""

from falldl.firmware.cores import cortex_m0, cortex_m4, cortex_m55, portable
from falldl.firmware.schedule import Kernel

WRITERS = {
    "#if defined(FALLDL_HELIUM)": cortex_m55.write,
    "#elif defined(FALLDL_DSP)": cortex_m4.write,
    "#elif defined(FALLDL_THUMB1)": cortex_m0.write,
    "#else": portable.write,
}


def write_kernels(names: dict[Kernel, str]) -> str:
    sections = (
        "\n\n".join([condition, *(write(name, kernel) for kernel, name in names.items())])
        for condition, write in WRITERS.items()
    )
    return "\n\n".join([*sections, "#endif"])
