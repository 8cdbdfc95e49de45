"""Run a grid of datasets, windows, models and seeds under a protocol."""

from argparse import ArgumentParser, Namespace
from typing import Any

import falldl
from falldl.cli import options
from falldl.common.console import print_table


def add_arguments(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--datasets", nargs="+", metavar="NAME", help="in place of the config's")
    parser.add_argument("--seeds", nargs="+", type=int, metavar="N", help="repeat every cell with these seeds")
    options.add_workers(parser)


def overrides(args: Namespace) -> dict[str, Any]:
    return options.overrides(args) | ({"study.grid.seed_everything": args.seeds} if args.seeds else {})


def run(args: Namespace) -> dict[str, Any]:
    changes = overrides(args) | ({"study.grid.data.dataset": args.datasets} if args.datasets else {})
    return falldl.study(args.config, options.out_folder(args), changes, jobs=args.jobs, scheduler=args.scheduler)


def show(result: Any) -> None:
    print_table(result.headline)
    options.print_caveats(result.caveats)
    show_outcome(result)


def show_outcome(result: dict[str, Any]) -> None:
    for reason in result["skipped"]:
        print(f"Skipped {reason}")
    for failure in result["failed"]:
        print("FAILED {cell}: {reason}".format(**failure))
    print(f"Wrote {result['out']}; open report.html there.")
