"""Train on each dataset and test on every other."""

from argparse import Namespace
from typing import Any

import falldl
from falldl.cli import options, study

add_arguments, show = study.add_arguments, study.show


def run(args: Namespace) -> dict[str, Any]:
    changes, out = study.overrides(args), options.out_folder(args, "transfer_")
    workers = {"jobs": args.jobs, "scheduler": args.scheduler}
    return falldl.transfer(args.config, out, changes, datasets=args.datasets or (), **workers)
