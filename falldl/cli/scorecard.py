"""Leave each dataset out in turn, and measure falls caught against false alarms a day."""

from argparse import ArgumentParser, Namespace
from typing import Any

from falldl.cli import options, study
from falldl.common.console import print_table


def add_arguments(parser: ArgumentParser) -> None:
    study.add_arguments(parser)
    parser.add_argument("--budget", type=float, metavar="PER_DAY", help="the false alarms that thresholds aim at")
    parser.add_argument(
        "--models", nargs="+", default=[], metavar="NAME", help="only these of the config's study.models"
    )


def run(args: Namespace) -> dict[str, Any]:
    changes = study.overrides(args) | ({} if args.budget is None else {"study.budget": args.budget})
    from falldl.common.settings import as_names
    from falldl.studies.scorecard.scorecard import scorecard
    from falldl.studies.workers import Workers

    out, workers = options.out_folder(args, "scorecard_"), Workers(args.jobs, args.scheduler)
    return scorecard(args.config, out, changes, workers, as_names(args.datasets), args.models)


def show(result: dict[str, Any]) -> None:
    from falldl.studies.scorecard.wording import headline, rate, share

    print_table(
        [
            {key: row[key] for key in ("dataset", "position", "falls")}
            | {"caught": share(row), "hours": f"{row['hours']:.1f}", "false alarms": f"{row['false_alarms']:.1f}"}
            | {"a day": f"{rate(row)}, counted apart" if row["part"] == "handling" else rate(row)}
            for row in result["datasets"]
            if row["model"] == result["summary"][0]["model"]
        ]
    )
    print()
    print_table([headline(row) for row in result["summary"]])
    options.print_caveats(result["caveats"])
    study.show_outcome(result)
