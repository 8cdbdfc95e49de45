"""Search a model's settings with Optuna."""

from argparse import ArgumentParser, Namespace
from typing import Any

import falldl
from falldl.cli import options
from falldl.common.console import print_table


def add_arguments(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--trials", type=int, help="in all, counting those already done (default: 40)")
    parser.add_argument("--datasets", nargs="+", metavar="NAME", help="run a sweep for each")
    parser.add_argument("--storage", metavar="URL", help="an Optuna storage, in place of the journal file")
    options.add_workers(parser)


def run(args: Namespace) -> dict[str, Any]:
    changes, out = options.overrides(args), options.out_folder(args, "tune_")
    how = {"trials": args.trials, "jobs": args.jobs, "scheduler": args.scheduler, "storage": args.storage}
    if not args.datasets:
        return falldl.tune(args.config, out, changes, **how)
    from falldl.studies.tuning.tune import tune_each

    return tune_each(args.config, args.datasets, out, changes, **how)


def show(result: dict[str, Any]) -> None:
    from falldl.studies.tuning.report import side_by_side, verdict

    sweeps = result.get("sweeps", [result])
    print_table(side_by_side(sweeps))
    print(*map(verdict, sweeps), sep="\n")
    options.print_caveats(caveat for sweep in sweeps for caveat in sweep["caveats"])
    print(f"Wrote {result['out']}; open report.html there. Next: falldl fit --config {sweeps[0]['out']}/best.yaml")
