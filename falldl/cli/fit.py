"""Fit a model and write its run folder."""

from argparse import ArgumentParser, Namespace
from typing import Any

from falldl.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace the run in --out")
    parser.add_argument("--ckpt_path", help="go on from this last.ckpt")
    parser.add_argument("--init", metavar="MODEL", help=f"start from the weights of {options.MODEL_HELP}")
    parser.add_argument("--print_config", action="store_true", help="print every setting and stop")


def run(args: Namespace) -> dict[str, Any]:
    from falldl.training.config import load_config

    changes = options.overrides(args)
    config = load_config(args.config, changes)
    if args.print_config:
        return config.to_recipe()
    from falldl.training.fitting.fit import fit

    out = options.out_folder(args)
    fitted = fit(args.config, out, changes, overwrite=args.overwrite, ckpt_path=args.ckpt_path, init=args.init)
    if not fitted.metrics:  # a helper process of DDP
        raise SystemExit(0)
    return {"run": str(fitted.path)} | fitted.metrics


def show(result: dict[str, Any]) -> None:
    if "run" not in result:
        from falldl.common.recipes import to_yaml

        print(to_yaml(result), end="")
        return
    from falldl.training.fitting.results import compared, everyday_line, stream_line

    options.print_scores(compared(result, "validation") | compared(result, "test"))
    if result["stream"]:
        print(stream_line(result["stream"]))
    print(everyday_line(result))
    options.print_caveats(result["caveats"])
    print(f"Wrote {result['run']}; open report.html there.")
