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


def run(args: Namespace) -> dict[str, Any]:
    from falldl.export.folder import export_model

    source = Path(args.model)
    out = args.out or (
        source / "export" if source.is_dir() else Path("runs", f"export_{source.name.partition('.')[0]}")
    )
    return export_model(args.model, out, format=args.format, max_drop=args.max_drop, prefix=args.prefix) | {
        "out": str(out)
    }


def show(result: dict[str, Any]) -> None:
    caveats = result["provenance"].get("caveats", []) if result["torch"] else []
    options.print_scores({kind: result[kind] for kind in ("torch", "fp32", "int8")}, caveats)
    for name, size in result["bytes"].items():
        print(f"Wrote {Path(result['out'], name)} ({size:,} bytes)")
    if result["torch"] and not result["int8"]:
        print("There is no int8 form: only networks have layers to quantise.")
    if "agreement" in result.get("c", {}):
        share, gap = result["c"]["agreement"], result["c"]["max_score_difference"]
        print(f"C decides as ONNX Runtime does on {share:.2%} of the windows; scores differ by at most {gap:.2g}.")
    if not result.get("c", {}).get("passed", True):
        print("FAILED: the C and ONNX Runtime decide differently too often.")
    elif not result["passed"]:
        print(f"FAILED: the export loses {result['drop']:.4f} in G, more than --max-drop {result['max_drop']}.")
