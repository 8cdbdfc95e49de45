"""Say whether one run is really better than another, on the same test people."""

from argparse import ArgumentParser, Namespace
from typing import Any

import falldl
from falldl.cli import options
from falldl.common.console import print_table


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("runs", metavar="RUN", nargs="+", help="two or more run folders")


def run(args: Namespace) -> dict[str, Any]:
    return falldl.compare(*args.runs)


def show(result: dict[str, Any]) -> None:
    print_table(result["runs"])
    print(*(pair["verdict"] for pair in result["pairs"]), sep="\n")
    options.print_caveats(result["caveats"])
