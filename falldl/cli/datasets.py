"""List the datasets, or audit one."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from falldl.cli import options
from falldl.common.console import print_table
from falldl.common.errors import FalldlError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the dataset to audit")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw example falls and ADLs")
    parser.add_argument("--position", help="of the examples")


def run(args: Namespace) -> dict[str, Any]:
    from falldl.datasets import audit
    from falldl.datasets.prepare import load_dataset

    if not args.name:
        if args.plot:
            raise FalldlError("--plot needs a dataset: falldl datasets NAME --plot FILE")
        return {"datasets": audit.catalogue()}
    dataset = load_dataset(args.name)
    if args.plot:
        from falldl.reports import plots

        plots.save(plots.signals(audit.examples(dataset, args.position)), args.plot)
    return audit.audit(dataset)


def show(result: dict[str, Any]) -> None:
    if "datasets" in result:
        print_table(result["datasets"], ("name", "state", "positions", "real_files_tested", "terms"))
        return
    positions = result["positions"]
    print_table(
        [
            {"": key.replace("_", " ")} | {name: row[key] for name, row in positions.items()}
            for key in next(iter(positions.values()))
        ]
    )
    options.print_fields(result, ("duplicates", "skipped", "repaired", "credit", "terms"))
