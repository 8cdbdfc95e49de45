"""Measure what a model costs on this machine, or on a Cortex-M4."""

from argparse import ArgumentParser, Namespace
from typing import Any

from falldl.cli import options
from falldl.common.errors import FalldlError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=options.MODEL_HELP)
    parser.add_argument("--target", choices=("host", "cortex-m4"), default="host")
    parser.add_argument("--runs", type=int, default=2000, help="windows to time on the host (default: 2000)")
    parser.add_argument("--clock-mhz", type=float, default=64, help="for the Cortex-M4's time estimate (default: 64)")


def run(args: Namespace) -> dict[str, Any]:
    from falldl.export.loading import load_exported

    if not (1 <= args.runs <= 10_000_000 and args.clock_mhz > 0):
        raise FalldlError("--runs is from 1 to 10,000,000, and --clock-mhz is above 0.")
    model = load_exported(args.model)
    if args.target == "host":
        from falldl.export.latency import measure_latency

        return measure_latency(model, args.runs)
    from falldl.firmware.cortex import measure_cortex_m4

    return measure_cortex_m4(model, args.clock_mhz)


def show(result: dict[str, Any]) -> None:
    options.print_fields(result)
