"""Measure what a model costs on this machine, or on a microcontroller's core under QEMU."""

from argparse import ArgumentParser, Namespace
from typing import Any

from falldl.cli import options
from falldl.common.errors import FalldlError

CORES = ("cortex-m0", "cortex-m4", "cortex-m33", "cortex-m55", "rv32imc")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=f"{options.MODEL_HELP}; on the host also a .tflite file")
    parser.add_argument("--target", choices=("host", *CORES), default="host")
    parser.add_argument("--runs", type=int, default=2000, help="windows to time on the host (default: 2000)")
    group = parser.add_argument_group("on a core")
    group.add_argument("--clock-mhz", type=float, default=64, help="for the time estimate (default: 64)")
    group.add_argument("--sensor-hz", type=float, metavar="HZ", help="include the resampler for a sensor at this rate")
    group.add_argument(
        "--dataset", nargs="+", default=(), metavar="NAME", help="everyday recordings, to count candidates in"
    )


def run(args: Namespace) -> dict[str, Any]:
    if not (1 <= args.runs <= 10_000_000 and args.clock_mhz > 0):
        raise FalldlError("--runs is from 1 to 10,000,000, and --clock-mhz is above 0.")
    if args.target == "host":
        if args.sensor_hz is not None or args.dataset:
            raise FalldlError("--sensor-hz and --dataset are for a microcontroller. Add one, as in --target cortex-m4.")
        return on_host(args.model, args.runs)
    from falldl.export.candidates import candidate_rate
    from falldl.export.folder import load_exported
    from falldl.firmware.cost import Cost

    model = load_exported(args.model)
    return Cost.measure(model, args.target, args.sensor_hz).report(args.clock_mhz, candidate_rate(model, args.dataset))


def on_host(name: str, runs: int) -> dict[str, Any]:
    from falldl.export.latency import litert_latency, measure_latency
    from falldl.export.litert.interpreter import LiteModel
    from falldl.runtime.model import ExportedModel, is_exported, read_model

    if not is_exported(name):
        from falldl.export.folder import load_exported

        model = load_exported(name)
    elif name.lower().endswith(".tflite"):
        return measure_latency(LiteModel(read_model(name), name), runs)
    else:  # this way needs only NumPy and ONNX Runtime
        model = ExportedModel.load(name)
    return measure_latency(model, runs) | litert_latency(model, runs)


def show(result: dict[str, Any]) -> None:
    options.print_fields(result)
