"""Text in any encoding as blocks of whole UTF-8 lines."""

import codecs
import itertools
from collections.abc import Iterator

from falldl.common.errors import FalldlError, first_line
from falldl.common.text import find_encoding
from falldl.files.item import Item

FIRST_BLOCK, BLOCK = 1 << 19, 1 << 22
MAX_LINE = 1 << 16


class Blocks:
    """Iterates once over a file, or over a pipe as its lines arrive."""

    def __init__(self, item: Item, encoding: str | None = None) -> None:
        self.item, self.encoding = item, encoding

    def __iter__(self) -> Iterator[bytes]:
        return lines_of(self.decoded())

    def decoded(self) -> Iterator[bytes]:
        with self.item.open() as stream:
            read = stream.read1 if self.item.live else stream.read
            first = read(FIRST_BLOCK)
            self.encoding = self.encoding or find_encoding(first)
            decoder = codecs.getincrementaldecoder(self.encoding)("replace")
            has_more = self.item.live or len(first) == FIRST_BLOCK
            for chunk in itertools.chain([first], iter(lambda: read(BLOCK), b"") if has_more else ()):
                try:
                    plain = self.encoding in ("utf-8", "cp1252") and chunk.isascii() and not decoder.getstate()[0]
                    chunk = chunk if plain else decoder.decode(chunk).encode("utf-8", "replace")
                except UnicodeError as error:
                    raise FalldlError(
                        f"it is not {self.encoding} text ({first_line(error)}). Set --encoding"
                    ) from error
                yield chunk


def lines_of(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Regroup bytes into blocks that end at a line's end, with LF for every kind of ending."""
    rest, after_return = b"", False
    for chunk in chunks:
        if after_return:  # a CRLF that the chunks cut in two
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = chunk.rfind(b"\n") + 1
        block, rest = (rest + memoryview(chunk)[:end], chunk[end:]) if end else (b"", rest + chunk)
        stretches = range(0, len(block) - MAX_LINE, MAX_LINE // 2)
        if len(rest) > MAX_LINE or any(block.find(b"\n", at, at + MAX_LINE) < 0 for at in stretches):
            raise FalldlError(
                f"it has a line of over {MAX_LINE >> 10} kB, so it is no table of samples. Check the path"
            )
        if block:
            yield block
    if rest := rest.rstrip(b"\x1a\x00"):
        yield rest + b"\n"
