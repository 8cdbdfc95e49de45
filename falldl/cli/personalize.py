"""Adapt a detector to one wearer, from recordings of their ordinary activity."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from falldl.cli import options
from falldl.cli.chosen_model import add_model, model_name
from falldl.common.console import note, track, warn
from falldl.common.errors import FalldlError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="+", help="recordings without falls")
    add_model(parser, "; a personalised one is updated")
    parser.add_argument("--out", type=Path, required=True, metavar="PATH", help="the .onnx file to write")
    parser.add_argument(
        "--radius", type=float, metavar="G", help="how near a movement must be to count as the wearer's"
    )
    options.add_table(parser)


def run(args: Namespace) -> dict[str, Any]:
    import numpy as np

    from falldl.common.files import write_bytes
    from falldl.export.folder import load_exported
    from falldl.files.sensor_file import SensorFile
    from falldl.runtime.model import ExportedModel
    from falldl.runtime.personal import personalize
    from falldl.runtime.stream import Scanner
    from falldl.runtime.stretch import Peak

    name = model_name(args)
    model = load_exported(name)
    if args.out.exists():
        try:
            replaceable = ExportedModel.load(args.out).provenance.personalized
        except FalldlError:
            replaceable = False
        if not replaceable or Path(name).resolve() != args.out.resolve():
            update = f", or update it with --model {args.out}" if replaceable else ""
            raise FalldlError(f"{args.out} exists. Choose another --out{update}.")

    def peaks() -> Iterator[list[Peak]]:
        for path in track(args.files, "Files", len(args.files)):
            file = SensorFile(path, options.table_hints(args))
            note(f"Read {path} as {file.inferred}")
            scanner = Scanner(model.spec, model.trigger, file.rate_hz)
            for chunk in file:
                scanner.follow_rate(file.rate_hz)
                yield scanner.push(*chunk)
            yield scanner.flush()
            for repair in file.repairs:
                warn(f"{path}: {repair}")

    batches = (np.stack([window for _, window in found]) for found in peaks() if found)
    content, counts = personalize(model, batches, args.radius)
    write_bytes(args.out, content)
    return {"out": str(args.out), "bytes": len(content)} | counts


def show(result: dict[str, Any]) -> None:
    print("Wrote {out} ({bytes:,} bytes): {rows} movements in its table, after {peaks} new peaks.".format(**result))
    if result["alarms"]:
        print(f"{result['alarms']} of them raised an alarm and no longer will. Make sure that none was a fall.")
