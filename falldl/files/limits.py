"""How far a packed file may expand, and how wide a table may be."""

from falldl.common.errors import FalldlError

MAX_EXPANSION = 200  # times the packed size, for anything over SMALL_BYTES
SMALL_BYTES = 16 << 20
MAX_MEMBERS = 1_000_000
MAX_COLUMNS = 1000


def most_bytes(packed: int) -> int:
    return max(SMALL_BYTES, MAX_EXPANSION * packed)


def check_expansion(size: int, packed: int, members: int) -> None:
    if members > MAX_MEMBERS or size > most_bytes(packed):
        raise FalldlError(f"past the limit: it expands over {MAX_EXPANSION} times, or to {MAX_MEMBERS:,} files")
