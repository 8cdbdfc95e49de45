"""What a model costs: on this machine, or on a microcontroller's core under QEMU."""

from collections.abc import Sequence
from typing import Any

from falldl.common.errors import FalldlError, unknown
from falldl.common.results import Result
from falldl.export.latency import litert_latency, measure_latency
from falldl.litert.interpreter import LiteModel
from falldl.loading import Model
from falldl.runtime.model import ExportedModel, is_exported, read_model


def bench(
    model: Model,
    target: str | None = None,
    *,
    runs: int = 2000,
    clock_mhz: float = 64,
    sensor_hz: float | None = None,
    datasets: Sequence[str] = (),
) -> Result:
    """Measure what a model costs. The result is what `falldl bench --json` prints.

    Args:
        model: A run or its folder, an `.onnx` file or a built-in model; on the host also a `.tflite` file.
        target: A core such as `cortex-m4`; by default this machine.
        runs: How many windows to time on the host.
        clock_mhz: For a core's time estimate.
        sensor_hz: On a core, include the resampler for a sensor at this rate.
        datasets: Everyday recordings, to count a core's candidates in.

    Returns:
        On the host, times such as `p50_us`. On a core, `instructions`, `flash_bytes` and `ram_bytes`.

    Raises:
        FalldlError: If the target is unknown, or its compiler or QEMU is missing.

    Examples:
        >>> falldl.bench("builtin", "cortex-m4", sensor_hz=104)["flash_bytes"]
    """
    if not (1 <= runs <= 10_000_000 and clock_mhz > 0):
        raise FalldlError("--runs is from 1 to 10,000,000, and --clock-mhz is above 0.")
    if target in (None, "host"):
        if sensor_hz is not None or datasets:
            raise FalldlError("--sensor-hz and --dataset are for a microcontroller. Add one, as in --target cortex-m4.")
        return Result(on_host(model, runs))
    from falldl.export.candidates import candidate_rate
    from falldl.export.folder import load_exported
    from falldl.firmware.cost import Cost
    from falldl.firmware.targets import TARGETS

    if target not in TARGETS:
        raise unknown("target", target, ("host", *TARGETS))
    exported = load_exported(model)
    cost, names = Cost.measure(exported, target, sensor_hz), [datasets] if isinstance(datasets, str) else datasets
    return Result(cost.report(clock_mhz, candidate_rate(exported, names)))


def on_host(model: Model, runs: int) -> dict[str, Any]:
    if not is_exported(model):
        from falldl.export.folder import load_exported

        exported = load_exported(model)
    elif str(model).lower().endswith(".tflite"):
        return measure_latency(LiteModel(read_model(str(model)), str(model)), runs)
    else:  # this way needs only NumPy and ONNX Runtime
        exported = ExportedModel.load(str(model))
    return measure_latency(exported, runs) | litert_latency(exported, runs)
