"""Find falls in a recording, in live CSV lines on standard input, or in a whole cohort's files."""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

from falldl.cli import options
from falldl.cli.announcing import alarm_line, announce, announce_while_heard
from falldl.cli.chosen_model import add_model, model_name
from falldl.common.console import note
from falldl.common.console import show as printable
from falldl.common.errors import FalldlError

LISTED = 20


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE_OR_FOLDER",
        nargs="+",
        help="a table, .cwa, .gt3x, GENEActiv .bin, an app's zip or JSON, or an array; - for standard input",
    )
    add_model(parser)
    parser.add_argument("--threshold", type=float, help="in place of the model's own")
    parser.add_argument(
        "--confirm",
        action="store_true",
        help="drop alarms after which the wearer moves on, or the sensor lies off the body",
    )
    parser.add_argument(
        "--jsonl", action="store_true", help="print each alarm and each verdict as it comes, as one JSON object a line"
    )
    parser.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("alarms.png"),
        metavar="FILE",
        help="draw one recording with its alarms (default: alarms.png)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="write events.csv, files.csv and report.html (for several files, by default under runs/)",
    )
    parser.add_argument("--jobs", type=int, default=1, help="files read at once, each in a process (default: 1)")
    options.add_table(parser)


def run(args: Namespace) -> dict[str, Any]:
    from falldl.studies.detecting import is_one_file

    if args.json and args.jsonl:
        raise FalldlError("--json prints one object at the end, and --jsonl one for each event. Give one of them.")
    paths = list(map(Path, args.files))
    if is_one_file(paths, args.out):
        return run_one(args, paths[0])
    if "-" in args.files or args.plot:
        what = "--plot draws one file" if args.plot else "Standard input is read alone"
        raise FalldlError(f"{what}, without --out. Give one file, or leave {'--plot' if args.plot else '-'} out.")
    from falldl.studies.cohort.run import Detector, run_cohort

    detector = Detector(model_name(args), args.threshold, options.table_hints(args))
    tell = partial(announce_while_heard, args) if args.jsonl else None
    return run_cohort(paths, args.out and args.out.expanduser(), detector, args.jobs, args.confirm, tell, args.position)


def run_one(args: Namespace, path: Path) -> dict[str, Any]:
    from falldl.files.sensor_file import SensorFile
    from falldl.loading import at_threshold
    from falldl.studies.detecting import in_one_file

    if args.plot:
        from falldl.reports import plots

        plots.picture_format(args.plot)
    model = at_threshold(model_name(args), args.threshold)
    file = SensorFile.for_model(path, options.table_hints(args), model.spec.has_gyro)
    tell = partial(announce, args) if args.jsonl or file.is_live else None
    result = in_one_file(model, file, path.name, args.confirm, tell, draws=bool(args.plot))
    if args.plot:
        plots.save(result.plot(), args.plot)
        note(f"Wrote {args.plot}")
    return result


def show(result: dict[str, Any]) -> None:
    count = len(result["events"])
    falls = f"{count or 'No'} {'alarm' if 'out' in result else 'fall'}{'' if count == 1 else 's'}"
    if "out" in result:
        show_cohort(result, falls)
        return
    for event in () if result["live"] else result["events"]:  # live ones were printed as they came
        print(alarm_line(event))
    print(f"{falls} in {result['seconds']:,.1f} s at {result['rate_hz']:g} Hz.")


def show_cohort(result: dict[str, Any], alarms: str) -> None:
    failed = [row for row in result["files"] if row["error"]]
    for row in failed[:LISTED]:
        print(printable(f"Failed {row['file']}: {row['error']}"))
    hours, worn = (sum(row[key] or 0 for row in result["files"]) for key in ("hours", "hours_worn"))
    read = len(result["files"]) - len(failed)
    print(f"{alarms} in {hours:,.1f} h ({worn:,.1f} h worn), from {read} of {len(result['files'])} files.")
    print(f"Wrote events.csv, files.csv and report.html to {result['out']}")
