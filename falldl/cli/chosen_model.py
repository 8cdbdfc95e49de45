"""`--model` and `--position`: which model runs, and whether it has seen a sensor worn there."""

from argparse import ArgumentParser, Namespace

from falldl.cli.options import MODEL_HELP
from falldl.common.console import warn
from falldl.common.errors import unknown


def add_model(parser: ArgumentParser, remark: str = "") -> None:
    parser.add_argument("--model", help=f"{MODEL_HELP} (the default){remark}")
    parser.add_argument(
        "--position",
        help="where the sensor is worn, such as waist or wrist; picks a built-in model, or is checked against --model",
    )


def model_name(args: Namespace) -> str:
    from falldl.datasets.recording import POSITIONS
    from falldl.loading import load_run
    from falldl.runtime.model import ExportedModel, builtin_for, is_exported

    if args.position is None:
        return args.model or "builtin"
    if args.model is None:
        return builtin_for(args.position)
    position = args.position.strip().lower()
    if position not in POSITIONS:
        raise unknown("position", args.position, POSITIONS)
    opened = ExportedModel.load(args.model) if is_exported(args.model) else load_run(args.model)
    for caveat in opened.provenance.position_caveats([position]):
        warn(caveat)
    return args.model
