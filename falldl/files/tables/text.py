"""A table's text, opened: its layout, and the blocks of lines from its first row on."""

import itertools
import re
from dataclasses import replace

from falldl.common.errors import FalldlError
from falldl.files.hints import Hints
from falldl.files.item import Item
from falldl.files.limits import MAX_COLUMNS
from falldl.files.tables.blocks import Blocks
from falldl.files.tables.layout import LAYOUT_LINES, Layout, NoRows, find_layout
from falldl.files.tables.names import find_axes
from falldl.files.tables.serial import SerialLog, is_serial_log

LIVE_LINES = 100
MAX_EMPTY_LINES = 20_000  # before the first row with numbers
LONG_BANNER = re.compile(rb"((?:(?:[A-Za-z][^\n,;\t]*+)?\n){100,}+)([^\n]*)")  # as a few lines for each channel make
CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])


class Text:
    def __init__(self, item: Item, hints: Hints) -> None:
        self.source, self.hints = Blocks(item, hints.encoding), hints
        self.blocks, self.head = iter(self.source), b""
        self.log: SerialLog | None = None
        wanted = LIVE_LINES if item.live else LAYOUT_LINES
        lines = self.first_lines(wanted)
        self.check_is_text()
        if not hints.skip_rows and (banner := LONG_BANNER.match(self.head)) and names_axes(banner[2]):
            self.hints = replace(hints, skip_rows=banner[1].count(b"\n"))
            lines = self.first_lines(wanted)
        if not hints.separator and is_serial_log(lines):
            self.log = SerialLog(lines)
            self.head, self.blocks = (
                self.log.head() + self.log.convert(self.head),
                filter(None, map(self.log.convert, self.blocks)),
            )
            lines = self.first_lines(wanted, read_on=False)
        self.layout = self.find_layout(lines, may_read_on=not item.live)
        self.blocks = itertools.chain([self.head.split(b"\n", self.layout.first_row)[-1]], self.blocks)

    def first_lines(self, wanted: int, read_on: bool = True) -> list[str]:
        wanted += self.hints.skip_rows or 0
        while len(lines := self.head.split(b"\n", wanted)) <= wanted and read_on and (block := next(self.blocks, None)):
            self.head += block
        return b"\n".join(lines[:-1]).decode("utf-8", "replace").replace("\0", "").split("\n")

    def clip_rows(self) -> int | None:
        """Give the length of the clips, if blank lines divide the first rows into three or more of one length."""
        rows = self.head.split(b"\n", self.layout.first_row)[-1].strip()
        *whole, _ = [clip.count(b"\n") + 1 for clip in re.split(rb"\n\s*\n", rows)]
        return whole[0] if len(whole) > 1 and len(set(whole)) == 1 else None

    def check_is_text(self) -> None:
        if not self.head.strip():
            raise FalldlError("it is empty. Give a table of samples")
        start = self.head[:4096]
        is_padded = start.startswith(b"Device Type")  # as GENEActiv's banner is, with NUL
        if len(start.translate(None, CONTROL_BYTES)) < 0.95 * len(start) and not is_padded:
            raise FalldlError(
                "it is not a text table, nor in another format that falldl reads. Export it as CSV, or set --encoding"
            )

    def find_layout(self, lines: list[str], may_read_on: bool) -> Layout:
        try:
            return find_layout(lines, self.hints)
        except NoRows:
            if not may_read_on or len(lines) < LAYOUT_LINES:
                raise
        return find_layout(self.first_lines(MAX_EMPTY_LINES), self.hints)


def names_axes(line: bytes) -> bool:
    return bool(find_axes(re.split("[,;\t]", line.decode("utf-8", "replace").replace('"', ""))[:MAX_COLUMNS]))
