"""Export a model to ONNX in float and int8, to C, to LiteRT, or to a web page."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from falldl.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="RUN", help=options.MODEL_HELP)
    parser.add_argument("--out", type=Path, help="default: RUN/export, or runs/export_NAME")
    parser.add_argument("--format", choices=("onnx", "c", "tflite", "web"), default="onnx")
    parser.add_argument("--threshold", type=float, metavar="T", help="to store in place of the model's own")
    parser.add_argument("--fixed-batch", action="store_true", help="make the ONNX files take exactly one window")
    parser.add_argument("--max-drop", type=float, default=0.005, help="the most int8 may lose in G (default: 0.005)")
    parser.add_argument("--prefix", default="falldl", help="of the C symbols and files (default: falldl)")
    parser.add_argument("--sensor-hz", type=float, metavar="HZ", help="add to the C an entry for a sensor at this rate")
    parser.add_argument("--integer", action="store_true", help="make the LiteRT file int8 throughout, for an NPU")
    parser.add_argument(
        "--vectors", nargs="+", default=(), metavar="FILE", help="make the test vectors of these recordings of yours"
    )


def run(args: Namespace) -> dict[str, Any]:
    from falldl.export.folder import export_model

    out = args.out or default_out(args.model)
    names = ("format", "max_drop", "prefix", "sensor_hz", "threshold", "fixed_batch", "integer", "vectors")
    return export_model(args.model, out, **{name: getattr(args, name) for name in names}) | {"out": str(out)}


def default_out(model: str) -> Path:
    from falldl.runtime.model import is_exported

    source = Path(model).expanduser()
    if source.is_dir() and not is_exported(model):
        return source / "export"
    return Path("runs", f"export_{source.name.partition('.')[0]}")


def show(result: dict[str, Any]) -> None:
    caveats = result["provenance"]["caveats"] if result["torch"] else []
    options.print_scores({kind: result[kind] for kind in ("torch", "fp32", "int8")}, caveats)
    for name, size in result["bytes"].items():
        print(f"Wrote {Path(result['out'], name)} ({size:,} bytes)")
    print(f"Wrote {Path(result['out'], 'datasheet.html')}, and test vectors beside it")
    if result["torch"] and not result["int8"]:
        print("There is no int8 form: only networks have layers to quantise.")
    print(f"A window takes {result['macs']:,} MACs, and {result['int8_share']:.0%} of the weights are int8.")
    c, others = result.get("c", {}), [("LiteRT", result.get("tflite", {})), ("WebAssembly", result.get("web", {}))]
    fixed_point = c | c["fixed_point"] if "fixed_point" in c else {}
    for name, found in (("C", c), ("Without an FPU, C", fixed_point), *others):
        if "agreement" in found:
            windows = "simulated windows" if found.get("checked_on") == "simulated" else "windows"
            print(
                f"{name} decides as ONNX Runtime does on {found['agreement']:.2%} of {found['windows']:,} {windows}; "
                f"scores differ by at most {found['max_score_difference']:.2g}."
            )
    if failed := [name for name, found in (("the C", c), *others) if found.get("passed") is False]:
        print(f"FAILED: {failed[0]} and ONNX Runtime decide differently too often.")
    elif result["passed"] is False:
        print(f"FAILED: the export loses {result['drop']:.4f} in G, more than --max-drop {result['max_drop']}.")
