"""The package's error for bad input."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

MACHINE_FAULT = re.compile(
    r"(?i:out of memory|MemoryError|not enough memory|(unable to|can't|cannot) allocate|no space left|process died)"
    r"|\b(CUDA|cuDNN|CUDNN|CUBLAS|NCCL|NVIDIA|HIP|MPS|GPU)(\b|_)|^The device"
)


class FalldlError(Exception):
    """Bad input. The message says what is wrong, where, and the remedy."""


def unknown(what: str, name: object, valid: Iterable[str]) -> FalldlError:
    """Build the error for a misspelt name, with the nearest valid ones."""
    choices = sorted(valid)
    nearest = get_close_matches(str(name).lower(), choices, n=3, cutoff=0.55)
    hint = f" Did you mean {' or '.join(nearest)}?" if nearest else ""
    return FalldlError(f"Unknown {what} {str(name)[:80]!r}.{hint} Valid: {', '.join(choices)}.")


def first_line(error: BaseException) -> str:
    """Shorten another library's error to what fits inside one message."""
    lines = str(error).strip().splitlines()
    return lines[0][:200] if lines else type(error).__name__


def is_machine_fault(reason: str) -> bool:
    """Whether the same work may succeed once the machine is mended. torch tells only by its words."""
    return bool(MACHINE_FAULT.search(reason))
