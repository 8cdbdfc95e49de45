"""Arguments and output that several verbs share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from falldl.common.console import print_table
from falldl.common.errors import FalldlError
from falldl.common.results import fields, notes

MODEL_HELP = "a run folder, a .ckpt or .onnx file, builtin-wrist or builtin"


def add_config(parser: ArgumentParser) -> None:
    parser.add_argument("--config", "-c", required=True, help="a YAML file, or the name of a shipped recipe")
    parser.add_argument("--out", type=Path, help="the output folder (default: under runs/)")
    parser.epilog = "Any config key can be overridden, as in --trainer.max_epochs 5 or --model.lr=1e-3."


def add_workers(parser: ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, default=1, help="local processes, one thread each (default: 1)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")


def add_table(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading tables (each is inferred unless given)")
    group.add_argument("--rate", type=float, metavar="HZ", help="samples per second; any time column is then ignored")
    group.add_argument("--units", help="g, mg or m/s2")
    group.add_argument("--scale", type=float, metavar="COUNTS_PER_G", help="for raw counts, in place of --units")
    group.add_argument("--offset", type=float, metavar="COUNTS", help="what an axis reads at 0 g (default: 0)")
    group.add_argument("--columns", metavar="X,Y,Z", help="the axis columns, by name or by number from 1")
    group.add_argument("--gyro-columns", metavar="X,Y,Z", help="likewise, a gyroscope's")
    group.add_argument("--gyro-units", metavar="UNITS", help="rad/s, deg/s, or the counts for 1°/s")
    group.add_argument(
        "--where", action="append", metavar="COLUMN=VALUE", help="read only these rows: one sensor's, of several"
    )
    group.add_argument("--time-column", metavar="COLUMN", help="by name or by number from 1")
    group.add_argument("--time-unit", help="s, ms, us, ns or day, or a tick such as 0.1ms")
    group.add_argument("--separator", help="one character, tab or space")
    group.add_argument("--decimal", help="'.' or ','")
    group.add_argument("--encoding", help="such as utf-8 or cp1252")
    group.add_argument("--skip-rows", type=int, metavar="N", help="lines above the header")


def table_hints(args: Namespace) -> Any:
    from falldl.files.hints import Hints

    return Hints(**{name: getattr(args, name, None) for name in Hints.__dataclass_fields__})


def overrides(args: Namespace) -> dict[str, Any]:
    """Read `--key value` and `--key=value` pairs. Values are YAML."""
    from falldl.common.recipes import parse_yaml

    words, found = iter(args.overrides), {}
    for word in words:
        key, equals, text = word.removeprefix("--").partition("=")
        value = text if equals else next(words, None)
        if not word.startswith("--") or value is None or value.startswith("--"):
            raise FalldlError(f"Cannot use the argument {word}. Override a config key as --section.key VALUE.")
        found[key] = parse_yaml(value, f"The value of --{key}")
    check_keys(args, found)
    return found


def check_keys(args: Namespace, changes: Mapping[str, Any]) -> None:
    """Refuse a mistyped key before the seconds that Lightning takes to import."""
    from falldl.studies.plan import Study
    from falldl.studies.tuning.section import Tune, own_keys
    from falldl.training.config import Config, load_recipe

    recipe = load_recipe(args.config, changes)
    Config.check_keys(recipe)
    if "trials" in args and isinstance(recipe.get("tune"), dict):
        Tune.check_keys(own_keys(recipe["tune"]), "tune.")
    if "seeds" in args:
        Study.check_keys(recipe.get("study"), "study.")


def out_folder(args: Namespace, prefix: str = "") -> Path:
    return (args.out or Path("runs", prefix + Path(args.config).stem)).expanduser()


def print_scores(rows: Mapping[str, Mapping[str, Any] | None], caveats: Iterable[str] = ()) -> None:
    from falldl.metrics import HEADLINE

    print_table([{"": name} | {key: row[key] for key in HEADLINE} for name, row in rows.items() if row])
    print_caveats(caveats)


def print_caveats(caveats: Iterable[str]) -> None:
    for line in notes(caveats):
        print(line)


def print_fields(result: Mapping[str, Any], keys: Iterable[str] | None = None) -> None:
    print(fields({key: result[key] for key in keys or result}))
