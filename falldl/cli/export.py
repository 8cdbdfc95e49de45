"""Export a run to ONNX in float and int8, or to C."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from falldl.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="RUN", help=options.MODEL_HELP)
    parser.add_argument("--out", type=Path, help="default: RUN/export, or runs/export_NAME")
    parser.add_argument("--format", choices=("onnx", "c"), default="onnx")
    parser.add_argument("--max-drop", type=float, default=0.005, help="the most int8 may lose in G (default: 0.005)")
    parser.add_argument("--prefix", default="falldl", help="of the C symbols and files (default: falldl)")
    parser.add_argument("--sensor-hz", type=float, metavar="HZ", help="add to the C an entry for a sensor at this rate")


def run(args: Namespace) -> dict[str, Any]:
    from falldl.export.folder import export_model

    out = args.out or default_out(args.model)
    choices = {name: getattr(args, name) for name in ("format", "max_drop", "prefix", "sensor_hz")}
    return export_model(args.model, out, **choices) | {"out": str(out)}


def default_out(model: str) -> Path:
    from falldl.loading import is_exported

    source = Path(model).expanduser()
    if source.is_dir() and not is_exported(model):
        return source / "export"
    return Path("runs", f"export_{source.name.partition('.')[0]}")


def show(result: dict[str, Any]) -> None:
    caveats = result["provenance"].get("caveats", []) if result["torch"] else []
    options.print_scores({kind: result[kind] for kind in ("torch", "fp32", "int8")}, caveats)
    for name, size in result["bytes"].items():
        print(f"Wrote {Path(result['out'], name)} ({size:,} bytes)")
    if result["torch"] and not result["int8"]:
        print("There is no int8 form: only networks have layers to quantise.")
    c = result.get("c", {})
    windows = "simulated windows" if c.get("checked_on") == "simulated" else "windows"
    for name, found in (("C", c), ("Without an FPU, C", c.get("fixed_point", {}))):
        if "agreement" in found:
            share, gap = found["agreement"], found["max_score_difference"]
            print(
                f"{name} decides as ONNX Runtime does on {share:.2%} of {c['windows']:,} {windows}; "
                f"scores differ by at most {gap:.2g}."
            )
    if c.get("passed") is False:
        print("FAILED: the C and ONNX Runtime decide differently too often.")
    elif result["passed"] is False:
        print(f"FAILED: the export loses {result['drop']:.4f} in G, more than --max-drop {result['max_drop']}.")
