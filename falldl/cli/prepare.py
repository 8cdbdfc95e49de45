"""Read a dataset's files, or a folder of your own, into its cache."""

import re
from argparse import ArgumentParser, Namespace
from collections import defaultdict
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import Any

from falldl.cli import options
from falldl.common.console import print_table, warn
from falldl.common.console import show as printable
from falldl.common.errors import FalldlError

LISTED, NAMED = 20, 3


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "name", metavar="NAME", help="see: falldl datasets; or `everyday`, for all the sets without falls"
    )
    parser.add_argument(
        "source",
        metavar="SOURCE",
        nargs="*",
        help="a folder, an archive or a manifest; or several that have manifests (default: $FALLDL_DATA/raw/NAME)",
    )
    parser.add_argument("--download", action="store_true", help="fetch the files first, where they are open")
    parser.add_argument("--force", action="store_true", help="rebuild an up-to-date cache")
    group = parser.add_argument_group("labels of your own files (given only a folder, it suggests these)")
    names: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "LABEL"}
    group.add_argument("--falls", **names, help="the labels that are falls: names or globs, in any case; or none")
    group.add_argument("--near-falls", **names, help="likewise, stumbles that did not end in a fall")
    group.add_argument("--pattern", help="what the paths hold, such as {subject}/{activity}_{}.csv")
    group.add_argument("--label-column", metavar="COLUMN", help="labels each row; by name or by number from 1")
    group.add_argument("--trial-seconds", type=float, metavar="S", help="cut longer stretches into trials")
    group.add_argument("--events", metavar="TABLE", help="columns: file, and time or start and end; optionally label")
    group.add_argument(
        "--within", type=float, metavar="SECONDS", help="--events is a diary of subject and time, off by up to so much"
    )
    group.add_argument("--position", help="where the sensor was worn (default: waist)")
    options.add_table(parser)


def run(args: Namespace) -> dict[str, Any]:
    from dataclasses import asdict, fields

    from falldl.datasets import everyday
    from falldl.datasets.labelling.options import Labelling
    from falldl.datasets.prepare import build
    from falldl.datasets.registry import READERS

    def report(summary: dict[str, Any]) -> None:
        if not args.json:
            with redirect_stdout(args.stdout):
                show_labels(summary)
        for warning in summary["warnings"]:
            warn(printable(f"{warning}."))

    hints = asdict(options.table_hints(args))
    labelling = Labelling(**{field.name: getattr(args, field.name) for field in fields(Labelling)})
    if args.download and args.source:
        raise FalldlError("Give a SOURCE or --download, not both.")
    if not args.source and everyday.is_meant(args.name, args.download):
        if given := [key for key, value in (hints | labelling.given).items() if value is not None]:
            raise FalldlError(f"The everyday sets have readers of their own. Leave out --{given[0].replace('_', '-')}.")
        return everyday.prepare_everyday(args.download, args.force)
    if args.download:
        from falldl.datasets.download import download

        args.source = download(args.name.lower())
    dataset = build(args.name, args.source or None, args.force, labelling, hints, report)
    published = READERS[dataset.name].published if dataset.name in READERS else {}
    return {
        "dataset": dataset.name,
        "cache": str(dataset.path),
        "content_hash": dataset.content_hash,
        "positions": dataset.counts(),
        "sensors": dataset.sensors,
        "published": {position: counts._asdict() for position, counts in published.items()},
        **asdict(dataset.log),
        **dataset.origin.get("summary", {}),
    }


def show(result: dict[str, Any]) -> None:
    if "datasets" in result:
        show_everyday(result)
        return

    def beside(value: Any, published: Any) -> Any:
        return value if published is None else f"{value} (published {published})"

    print_table(
        [
            {"position": position}
            | {key: beside(n, result["published"].get(position, {}).get(key)) for key, n in counts.items()}
            for position, counts in result["positions"].items()
        ]
    )
    print(
        *map(printable, findings(result)),
        f"Sensors: {', '.join(result['sensors'])}",
        f"Cache: {result['cache']}",
        sep="\n",
    )


def show_labels(summary: dict[str, Any]) -> None:
    labels, unmatched = summary["labels"], summary["unmatched"]
    print_table(summary.get("diary", []))
    print_table(labels[: 2 * LISTED])
    if labels[2 * LISTED :]:
        print(f"{len(labels)} labels in all; --json lists every one")
    if unmatched:
        more = f" and {len(unmatched) - LISTED} more; --json lists every one" if unmatched[LISTED:] else ""
        print(f"Matched nothing, and left out: {printable(unmatched[:LISTED])}{more}")
    print(flush=True)


def show_everyday(result: dict[str, Any]) -> None:
    print_table(
        [
            {"dataset": name, "position": position} | {key: counts[key] for key in ("recordings", "subjects", "hours")}
            for name, positions in result["datasets"].items()
            for position, counts in positions.items()
        ]
    )
    for name, reason in result["failed"].items():
        print(printable(f"Not prepared: {name}. {reason}"))
    if result["missing"]:
        print(f"Not here: {', '.join(result['missing'])}. To fetch them: falldl prepare everyday --download")


def findings(result: dict[str, Any]) -> Iterator[str]:
    by_reason = defaultdict(list)
    for entry in result["skipped"]:
        by_reason[entry["reason"]].append(entry["file"])
    for reason, files in list(by_reason.items())[:LISTED]:
        more = f" and {len(files) - NAMED} more" if files[NAMED:] else ""
        yield f"Skipped {', '.join(files[:NAMED])}{more}: {reason}"
    if result["skipped"]:
        yield f"{len(result['skipped'])} skipped in all; --json lists every one"
    for title, key, varying in (("Repaired", "repaired", r"\d[\d,.]*"), ("Read", "inferred", r"[\d.]+ Hz$")):
        alike = defaultdict(list)
        for entry in result[key]:
            alike[re.sub(varying, "", entry["reason"])].append(entry)
        for first, *others in list(alike.values())[:LISTED]:
            if all(other["reason"] == first["reason"] for other in others):
                yield f"{title} {first['file']}{f' and {len(others)} more' if others else ''}: {first['reason']}"
            else:
                yield f"{title} {first['file']}: {first['reason']}; {len(others)} more with other figures"
    unmatched = set(result.get("unmatched", ()))
    if ignored := [file for file in result["ignored"] if file not in unmatched]:
        yield f"Ignored {f'{len(ignored)} other files, such as ' if ignored[1:] else ''}{ignored[0]}"
