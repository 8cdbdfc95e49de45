"""Score a model on its own test split, or on any dataset."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from falldl.cli import options
from falldl.common.console import print_table
from falldl.common.errors import FalldlError

STREAM_KEYS = (
    "false_alarms",
    "hours",
    "false_alarms_per_hour",
    "false_alarms_per_hour_interval",
    "false_alarms_per_day",
    "false_alarms_per_day_interval",
    "stray_alarms",
    "delay_median_s",
    "delay_p95_s",
    "delay_max_s",
    "threshold",
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=options.MODEL_HELP)
    parser.add_argument("--dataset", metavar="NAME", help="default: a run's own test split")
    parser.add_argument("--position", help="default: where the model was trained")
    parser.add_argument("--mode", choices=("window", "stream"), default="window")
    parser.add_argument("--rotate", action="store_true", help="turn each recording by a random rotation")
    parser.add_argument(
        "--budget",
        type=float,
        metavar="PER_HOUR",
        help="set the threshold on validation data for this many false alarms",
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="in stream mode, draw sensitivity, or lead, against false alarms"
    )


def run(args: Namespace) -> dict[str, Any]:
    from falldl.studies.evaluation import evaluate

    if args.plot and args.mode != "stream":
        raise FalldlError("--plot draws the curve of stream mode. Add --mode stream.")
    result = evaluate(
        args.model, args.dataset, position=args.position, mode=args.mode, rotate=args.rotate, budget=args.budget
    )
    if args.plot:
        from falldl.reports import plots

        plots.save(result.plot(), args.plot)
    return result


def show(result: dict[str, Any]) -> None:
    from falldl.metrics import intervals_are_for, rest_on

    options.print_scores({f"{result['dataset']} {result['position']}": result})
    if "lead" in result:
        show_lead(result)
    elif result["mode"] == "stream":
        options.print_fields(result, STREAM_KEYS)
        if result["sensitivity"] is not None:
            print_table(result["curve"][:: -(-len(result["curve"]) // 8)])
    for key, name in (("sensitivity", "sensitivity"), ("specificity", "specificity"), ("gmean", "G")):
        if bounds := result["intervals"][key]:
            print(f"95 % interval of {name}, for {intervals_are_for(result)}: {bounds[0]:.3f} to {bounds[1]:.3f}")
    print(f"The scores {rest_on(result)}.")
    print_table(result["groups"])
    options.print_caveats(result["caveats"])


def show_lead(result: dict[str, Any]) -> None:
    detectors = {"the model": result, "speed and tilt rule": result.get("rule")}
    print_table(
        [
            {"": name, "in time": found["lead"]["in_time"]}
            | {f"lead {key}, s": found["lead"][f"{key}_s"] for key in ("p5", "median", "p95")}
            | {"specificity": found["specificity"], "false triggers a day": found["false_alarms_per_day"]}
            for name, found in detectors.items()
            if found
        ]
    )
    print(f"In time is 150 ms or more before the impact. A day is 24 h like these {result['hours']:.1f} h.")
