"""The command line. A verb's module imports what is heavy only inside `run`."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module
from io import TextIOWrapper
from typing import NoReturn

from falldl.common.console import note
from falldl.common.errors import FalldlError, first_line, unknown
from falldl.common.version import __version__

VERBS = (
    "demo",
    "datasets",
    "prepare",
    "fit",
    "test",
    "compare",
    "export",
    "bench",
    "tune",
    "study",
    "transfer",
    "scorecard",
    "detect",
    "personalize",
)
BAD_INPUT, FAILED_CHECK, INTERRUPTED = 2, 1, 130
NOT_IN_LIGHT_INSTALL = ("torch", "pytorch_lightning", "torchmetrics", "optuna")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise FalldlError(f"{message[:1].upper()}{message[1:]}. See: {self.prog} --help")


def build_parser() -> Parser:
    parser = Parser(prog="falldl", description="From wearable accelerometer recordings to a fall detector on a device.")
    parser.add_argument("--version", action="version", version=f"falldl {__version__}")
    verbs = parser.add_subparsers(metavar="VERB", required=True)
    for name in VERBS:
        module = import_module(f"falldl.cli.{name}")
        verb = verbs.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(verb)
        verb.add_argument("--json", action="store_true", help="print one JSON object")
        verb.set_defaults(module=module, parser=verb)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    try:
        if not words[0].startswith("-") and words[0] not in VERBS:
            raise unknown("verb", words[0], VERBS)
        args, rest = build_parser().parse_known_args(words)
        if rest and "config" not in args:
            args.parser.error(f"unknown argument {rest[0]}")
        args.overrides, args.stdout = rest, sys.stdout
        with redirect_stdout(sys.stderr):  # whatever a library prints is no result
            result = args.module.run(args)
        if result is None:
            return 0
        if args.json:
            from falldl.common.files import to_json

            print(to_json(result))
        else:
            with redirect_stdout(sys.stderr if getattr(args, "jsonl", False) else sys.stdout):
                args.module.show(result)
        return FAILED_CHECK if result.get("passed") is False or result.get("failed") else 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except FalldlError as error:
        note(f"error: {error}")
    except OSError as error:
        note(
            f"error: {error.filename or 'A file'}: {error.strerror or first_line(error)}. Check the path and the disk."
        )
    except ModuleNotFoundError as error:
        if error.name not in NOT_IN_LIGHT_INSTALL:
            raise
        unless = " (not on an Intel Mac, for which torch has no build)" if sys.platform == "darwin" else ""
        note(
            f"error: This needs {error.name}, which the light install leaves out. Give an .onnx file or a "
            f"built-in model if the command takes one, or run in the falldl checkout{unless}: pip install ."
        )
    except MemoryError:
        note("error: There is not enough memory. Use narrower windows, a lower rate or a smaller model.")
    except KeyboardInterrupt:
        note("Interrupted. The same command goes on from the work that was finished.")
        return INTERRUPTED
    return BAD_INPUT


def run() -> None:
    # Threads that spin while they wait make a fit several times slower as soon as another program uses a core.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):  # a notebook's is not
            stream.reconfigure(errors="backslashreplace")
    sys.exit(main())
