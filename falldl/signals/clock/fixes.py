"""What the repair can do to a row, and how that is reported."""

from enum import IntEnum


class Fix(IntEnum):
    NONE = 0
    SPREAD = 1
    SQUEEZED = 2
    SORTED = 3
    MOVED = 4
    STRAY = 5
    REPEATED = 6
    LATE = 7
    WRAP = 8
    RESET = 9
    UNTIMED = 10


REPORTS = {
    Fix.UNTIMED: "left out {} rows without a time",
    Fix.STRAY: "gave {} stray stamps the time of their neighbours",
    Fix.MOVED: "put {} samples that came out of order back in place",
    Fix.SORTED: "sorted {} stamps that jitter out of order",
    Fix.REPEATED: "left out {} samples that were sent twice",
    Fix.LATE: "left out {} samples that came too late to be put in order",
    Fix.WRAP: "time was counted on where its clock wraps around ({}×)",
    Fix.RESET: "time was counted on where its clock jumps back or is set ({}×)",
    Fix.SPREAD: "spread out {} samples that share a stamp or came in a burst",
    Fix.SQUEEZED: "{} samples came in a burst with no room to spread them, so a peak among them may read low",
}
