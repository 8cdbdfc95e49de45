"""Find falls in a recording, or in live CSV lines on standard input."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from falldl.cli import options
from falldl.common.console import note, progress, warn


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, txt, gzip, xlsx or Parquet; - for standard input")
    parser.add_argument("--model", default="builtin", help=f"{options.MODEL_HELP} (the default)")
    parser.add_argument("--threshold", type=float, help="in place of the model's own")
    parser.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("alarms.png"),
        metavar="FILE",
        help="draw the recording with its alarms (default: alarms.png)",
    )
    options.add_table(parser)


def run(args: Namespace) -> dict[str, Any]:
    from falldl.export.loading import load_model
    from falldl.files.table import Table
    from falldl.runtime.stream import Alarm, Stream
    from falldl.signals.envelope import Envelope

    if args.plot:
        from falldl.reports import plots

        plots.picture_format(args.plot)
    model = load_model(args.model)
    model.threshold = model.threshold if args.threshold is None else args.threshold
    table = Table(args.file, options.table_hints(args))
    alarms: list[Alarm] = []
    note(f"Read as {table.inferred}")
    if table.rate_hz < model.spec.rate_hz / 2:
        warn(f"{table.rate_hz:g} Hz is far below the model's {model.spec.rate_hz:g} Hz, so impacts may be missed")
    stream, envelope = Stream(model, table.rate_hz), Envelope(table.rate_hz)

    def announce(new: list[Alarm]) -> None:
        alarms.extend(new)
        for alarm in new if table.source.live else ():
            print(describe(alarm._asdict()), file=sys.stderr if args.json else args.stdout, flush=True)

    with progress("Blocks", None, shown=not table.source.live) as advance:
        for samples, times in table:
            announce(stream.push(samples, times))
            advance(f"({stream.quality()['seconds'] / 3600:.1f} h)")
            if args.plot:
                envelope.add(samples, times)
    announce(stream.flush())
    quality = stream.quality()
    for repair in table.repairs:
        warn(repair)
    if quality["lost_samples"]:
        warn(f"{quality['lost_samples']} samples are empty, NaN, all zero or out of order")
    if quality["gaps"]:
        warn(f"no fall can be seen in the gaps, which cover {quality['gap_seconds']:.1f} s ({quality['gaps']}×)")
    if args.plot:
        plots.save(plots.alarms(*envelope.curves(), alarms, Path(args.file).name), args.plot)
        note(f"Wrote {args.plot}")
    events = [alarm._asdict() for alarm in alarms]
    found = {"rate_hz": table.rate_hz, "events": events, "inferred": table.inferred, "repairs": table.repairs}
    return quality | found | {"live": table.source.live}


def describe(event: dict[str, float]) -> str:
    return "fall at {time_s:.2f} s, score {score:.3f}".format(**event)


def show(result: dict[str, Any]) -> None:
    for event in () if result["live"] else result["events"]:  # live ones were printed as they came
        print(describe(event))
    count = len(result["events"])
    print(f"{count or 'No'} fall{'' if count == 1 else 's'} in {result['seconds']:,.1f} s at {result['rate_hz']:g} Hz.")
