"""Stamps that jump back: packets out of order or sent twice, strays, and clocks that wrap or start again."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from falldl.signals.clock.fixes import Fix
from falldl.signals.clock.pace import BURST, BURST_STEP_S, HOLE, latest_steady_step
from falldl.signals.clock.stamps import HORIZON_S, STRAY_ROWS, Stamps

JITTER = 2.5  # periods; a smaller step back is no jump
LOOK_AHEAD = 16  # pieces
MAX_PACKET_S = 5.0  # a longer copy, for one, is taken for another recording
MAX_PAUSE_S = 366 * 86_400.0  # a longer one is a clock being set
# Where clocks overflow: the fields of a time of day, and binary counters of ms, µs, ns and 32,768 Hz ticks.
CYCLES_S = (1, 60, 3600, 43_200, 86_400, 65.536, 16_777.216, 4_294_967.296, 4294.967296, 4.294967296, 2, 512)


@dataclass
class Piece:
    """Rows `start` to `stop`, whose stamps run without a jump from `first` to `last`."""

    start: int
    stop: int
    first: float
    last: float

    @property
    def rows(self) -> int:
        return self.stop - self.start


class Jumps:
    """Cuts stamps into pieces at their jumps, and finds each piece its place. `cycle_s` is a known wrap."""

    def __init__(self, stamps: Stamps, samples: np.ndarray, cycle_s: float | None) -> None:
        self.stamps, self.samples, self.cycle_s, self.period = stamps, samples, cycle_s, stamps.period
        steps = np.diff(stamps.values)
        periods = latest_steady_step(steps, self.period)
        self.slack = JITTER * min(self.period, periods.min())
        starts = np.flatnonzero(np.r_[True, (steps < -self.slack) | (steps > HOLE * periods)])
        bounds = (extreme.reduceat(stamps.values, starts).tolist() for extreme in (np.minimum, np.maximum))
        pieces = map(Piece, starts.tolist(), [*starts[1:].tolist(), len(samples)], *bounds)
        self.waiting = list(pieces)[::-1]  # the next one is last
        self.placed, self.offset = [self.waiting.pop()], 0.0  # whose times include the offset

    def rows_in_order(self) -> np.ndarray:
        explanations = (self.fill_hole, self.drop_repeat, self.bridge, self.defer, self.drop_late)
        while self.waiting:
            piece = self.waiting.pop()
            step = piece.first + self.offset - self.placed[-1].last
            if -self.slack <= step <= MAX_PAUSE_S:
                self.place(piece, len(self.placed))
            elif step > MAX_PAUSE_S or not any(explain(piece) for explain in explanations):
                self.count_on(piece)
        return np.concatenate([np.arange(piece.start, piece.stop) for piece in self.placed])

    def place(self, piece: Piece, at: int) -> None:
        self.stamps.shifts[piece.start : piece.stop] = self.offset
        self.placed.insert(at, Piece(piece.start, piece.stop, piece.first + self.offset, piece.last + self.offset))

    def upcoming(self) -> list[Piece]:
        return self.waiting[: -LOOK_AHEAD - 1 : -1]

    def fill_hole(self, piece: Piece) -> bool:
        """Put a late packet where it was missed, or find that the rows since the hole ran ahead."""
        first, last = piece.first + self.offset, piece.last + self.offset
        at = bisect_right(self.placed, first, key=lambda placed: placed.first)
        if at == len(self.placed) or (at and self.placed[at - 1].last > first + self.slack):
            return False
        before, after = self.placed[at - 1] if at else None, self.placed[at]
        if before and self.ran_ahead(before, piece, self.placed[at:]):
            self.stamps.restamp(before.stop, piece.start)
            self.placed[at:] = [Piece(before.stop, piece.start, before.last, first)]
            self.place(piece, at + 1)
            return True
        if last > after.first + self.slack or not self.belongs_between(before, piece, after):
            return False
        self.stamps.fixes[piece.start : piece.stop] = Fix.MOVED
        self.place(piece, at)
        return True

    def belongs_between(self, before: Piece | None, piece: Piece, after: Piece) -> bool:
        first, last = piece.first + self.offset, piece.last + self.offset
        touches = after.first - last <= 2 * self.slack + self.unstamped(piece)
        if self.placed[-1].last - last > HORIZON_S and not (touches and after.start >= self.stamps.settled):
            return False  # a clock that starts again may land in a pause by chance
        if not before:
            more_to_come = any(last < other.first + self.offset < after.first for other in self.upcoming())
            return touches or (more_to_come and after.first - last < MAX_PACKET_S)
        needed = last - first + self.unstamped(piece) + min(self.unstamped(before), self.unstamped(after))
        return after.first - before.last >= 0.75 * needed

    def unstamped(self, piece: Piece) -> float:
        """Give the time that a burst's rows took, which its stamps do not show."""
        is_burst = piece.last - piece.first <= (piece.rows - 1) * min(BURST_STEP_S, BURST * self.period)
        return piece.rows * self.period if is_burst else 0.0

    def ran_ahead(self, before: Piece, piece: Piece, since: list[Piece]) -> bool:
        are_neighbours = sum(other.rows for other in since) == piece.start - before.stop
        if not are_neighbours or before.stop < self.stamps.settled or self.stamps.shifts[before.start] != self.offset:
            return False
        end = before.last - self.offset
        is_awaited = any(end < other.first < piece.first for other in self.upcoming())  # by a packet later still
        return not is_awaited and self.resumes(before, piece, since[0].first - before.last)

    def resumes(self, before: Piece, after: Piece, jump: float) -> bool:
        """Whether the clock goes on in `after` as if the rows since `before` had been stamped right."""
        rows, end = after.start - before.stop, before.last - self.offset
        period = self.stamps.period_before(before.stop)
        expected = rows * period + max(period, min(self.unstamped(before), self.unstamped(after)))
        miss = abs(after.first - end - expected)
        return miss < (0.4 + 0.25 * rows * (rows > 3)) * period or (rows <= 3 and miss < abs(jump) / 4)

    def drop_repeat(self, piece: Piece) -> bool:
        """Drop rows whose stamps and values came just before."""
        stamps, reach = self.stamps.values[piece.start : piece.stop], round(MAX_PACKET_S / self.period)
        count = int(np.count_nonzero(stamps + self.offset <= self.placed[-1].last))
        earliest = max(0, piece.start - reach)
        twins = earliest + np.flatnonzero(self.stamps.values[earliest : piece.start] == stamps[0])
        if not len(twins) or twins[0] + count > piece.start:
            return False
        original, copy = self.samples[twins[0] : twins[0] + count], self.samples[piece.start : piece.start + count]
        if not np.array_equal(original, copy) or (count > STRAY_ROWS and (copy == copy[0]).all()):
            return False
        self.stamps.fixes[piece.start : piece.start + count] = Fix.REPEATED
        if count < piece.rows:
            self.waiting.append(Piece(piece.start + count, piece.stop, float(stamps[count:].min()), piece.last))
        return True

    def bridge(self, piece: Piece) -> bool:
        """Restamp rows that fell behind, if the clock then goes on where it should."""
        front = self.placed[-1]
        jump = front.last - piece.first - self.offset
        for number, later in enumerate(self.upcoming() if front.stop == piece.start >= self.stamps.settled else ()):
            if later.first + self.offset >= front.last - self.slack:
                if not self.resumes(front, later, jump):
                    break
                self.stamps.restamp(piece.start, later.start)
                self.placed.append(Piece(piece.start, later.start, front.last, later.first + self.offset))
                del self.waiting[len(self.waiting) - number :]
                return True
        return False

    def defer(self, piece: Piece) -> bool:
        """Before counting on, take a late packet that still belongs to the old count."""
        end = self.placed[-1].last - self.offset
        for later in self.upcoming():
            if later.stop - piece.start > 2 * MAX_PACKET_S / self.period or end - piece.first < 2 * MAX_PACKET_S:
                break
            if -self.slack <= later.first - end <= MAX_PACKET_S:
                self.waiting.remove(later)
                self.waiting += [piece, later]
                self.stamps.fixes[later.start : later.stop] = Fix.MOVED
                return True
        return False

    def drop_late(self, piece: Piece) -> bool:
        """Drop a packet from long ago, if the clock then goes on as if it had not come."""
        step = self.waiting[-1].first + self.offset - self.placed[-1].last if self.waiting else np.inf
        if is_late := 0 <= step <= self.slack and piece.rows * self.period <= MAX_PACKET_S:
            self.stamps.fixes[piece.start : piece.stop] = Fix.LATE
        return is_late

    def count_on(self, piece: Piece) -> None:
        """Add a whole cycle if the clock overflowed; otherwise go on as if no time had passed."""
        front = self.placed[-1]
        period, end = self.stamps.period_before(front.stop), front.last - self.offset
        early = [other.first for other in self.upcoming()[:3] if 0 < piece.first - other.first < MAX_PACKET_S]
        back = end - (min([piece.first, *early]) if end - piece.first > 2 * MAX_PACKET_S else piece.first)
        # A burst on either side stands for time that its stamps do not show.
        sides = (self.stamps.values[front.start : front.stop][::-1], self.stamps.values[piece.start : piece.stop])
        usual_step = period * max(burst_length(side, period) for side in sides)
        cycles = [cycle for cycle in CYCLES_S if 0 <= cycle - back <= min(3 * usual_step + 2 * period, 0.3 * cycle)]
        if self.cycle_s and back > self.cycle_s / 2:  # midnight, which is no fault
            self.offset += self.cycle_s
        else:
            self.offset += cycles[0] if cycles else back + usual_step
            self.stamps.fixes[piece.start] = Fix.WRAP if cycles else Fix.RESET
        self.place(piece, len(self.placed))


def burst_length(stamps: np.ndarray, period: float) -> int:
    """Count the stamps that are bunched with the first."""
    return int(np.argmax(np.append(np.abs(np.diff(stamps)) > BURST * period, True))) + 1
