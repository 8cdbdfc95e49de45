"""Measure what a model costs on this machine, or on a microcontroller's core under QEMU."""

from argparse import ArgumentParser, Namespace
from typing import Any

from falldl.cli import options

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
    from falldl.export.bench import bench

    on_a_core = {"clock_mhz": args.clock_mhz, "sensor_hz": args.sensor_hz, "datasets": args.dataset}
    return bench(args.model, args.target, runs=args.runs, **on_a_core)


def show(result: dict[str, Any]) -> None:
    options.print_fields(result)
