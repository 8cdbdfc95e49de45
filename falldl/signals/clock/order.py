"""Stamps that jump: strays, packets out of order or sent twice, and clocks that wrap or start again."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from falldl.signals.clock.fixes import Fix
from falldl.signals.clock.pace import BURST, BURST_STEP_S, latest_beat

HORIZON_S = 60.0  # how late a packet may be; a short run of stamps farther off than this is stray
STRAY_ROWS = 10
JITTER = 2.5  # periods; a smaller step back is no jump
HOLE = 1.6  # periods; a longer step has room for another sample
LOOK_AHEAD = 16  # pieces
MAX_REPEAT_S = 5.0  # a longer copy is taken for another recording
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


class Order:
    """Puts stamps in order. The first `settled` rows are in order already, and keep their stamps.

    Attributes:
        rows: The rows that are kept, oldest first.
        times: Their times, which never go back.
        shifts: For each row as given, what was added to count on after a wrap or a reset.
        fixes: For each row as given, what was done to it.
    """

    def __init__(
        self, times: np.ndarray, samples: np.ndarray, period: float, settled: int = 0, cycle_s: float | None = None
    ) -> None:
        self.stamps, self.samples, self.period = times.copy(), samples, period
        self.settled, self.cycle_s, self.slack = settled, cycle_s, JITTER * period
        self.shifts, self.fixes = np.zeros(len(times)), np.zeros(len(times), np.uint8)
        self.rows = np.arange(len(times))
        self.restamp_far_strays()
        steps = np.diff(self.stamps)
        if ((steps < -self.slack) | (steps > MAX_PAUSE_S)).any():
            periods = latest_beat(steps, period)
            self.slack = JITTER * min(period, periods.min())
            self.place_pieces(np.flatnonzero((steps < -self.slack) | (steps > HOLE * periods)) + 1)
        self.times = (self.stamps + self.shifts)[self.rows]
        if (np.diff(self.times) < 0).any():
            self.sort_jitter()

    def restamp_far_strays(self) -> None:
        """Find short runs that lie far outside the time between the long runs on either side."""
        edges = np.r_[0, np.flatnonzero(np.abs(np.diff(self.stamps)) > HORIZON_S) + 1, len(self.stamps)]
        lengths = np.diff(edges)
        if len(lengths) == 1 or lengths.max() <= STRAY_ROWS:
            return
        sound = np.repeat(lengths > STRAY_ROWS, lengths) | (self.rows < self.settled)
        anchors, doubtful = np.flatnonzero(sound), np.flatnonzero(~sound)
        following = np.searchsorted(anchors, doubtful)
        before, after = (self.stamps[anchors[at.clip(0, len(anchors) - 1)]] for at in (following - 1, following))
        own = self.stamps[doubtful]
        near = np.minimum(np.abs(own - before), np.abs(own - after)) <= HORIZON_S
        strays = doubtful[~near & ((own < before) | (own > after))]
        for run in np.split(strays, np.flatnonzero(np.diff(strays) > 1) + 1) if len(strays) else ():
            self.restamp(run[0], run[-1] + 1)

    def restamp(self, start: int, stop: int) -> None:
        """Let rows follow the one before them, or lead up to the one after them at the very start."""
        ranks, step = np.arange(1, stop - start + 1), self.period_before(start)
        room = self.stamps[stop] - self.stamps[start - 1] if start and stop < len(self.stamps) else np.inf
        if start > 1 and len(ranks) == 1 and abs(self.stamps[start - 1] - self.stamps[start - 2]) < BURST * step:
            step = 0.0  # one more of a burst
        elif 0 <= room < HOLE * step * (len(ranks) + 1):
            step = room / (len(ranks) + 1)
        self.stamps[start:stop] = (
            self.stamps[start - 1] + ranks * step if start else self.stamps[stop] - ranks[::-1] * step
        )
        self.shifts[start:stop], self.fixes[start:stop] = self.shifts[max(start - 1, 0)], Fix.STRAY

    def period_before(self, row: int) -> float:
        """Take the pace of the last few rows if it is steady, since the rate may have changed."""
        steps = np.diff(self.stamps[max(0, row - 12) : row])
        is_steady = len(steps) > 3 and steps.min() > max(steps.max() / 3, min(BURST_STEP_S, BURST * self.period))
        return float(steps.mean()) if is_steady else self.period

    def place_pieces(self, jumps: np.ndarray) -> None:
        starts, stops = np.r_[0, jumps], np.r_[jumps, len(self.stamps)]
        bounds = (extreme.reduceat(self.stamps, starts).tolist() for extreme in (np.minimum, np.maximum))
        self.waiting = list(map(Piece, starts.tolist(), stops.tolist(), *bounds))[::-1]  # the next one is last
        self.placed, self.offset = [self.waiting.pop()], 0.0
        while self.waiting:
            piece = self.waiting.pop()
            step = piece.first + self.offset - self.placed[-1].last
            if step > MAX_PAUSE_S:
                self.count_on(piece)
            elif step >= -self.slack:
                self.place(piece, len(self.placed))
            elif not (self.fill_hole(piece) or self.drop_repeat(piece) or self.bridge(piece) or self.defer(piece)):
                self.count_on(piece)
        self.rows = np.concatenate([np.arange(piece.start, piece.stop) for piece in self.placed])

    def place(self, piece: Piece, at: int) -> None:
        self.shifts[piece.start : piece.stop] = self.offset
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
            self.restamp(before.stop, piece.start)
            self.placed[at:] = [Piece(before.stop, piece.start, before.last, first)]
            self.place(piece, at + 1)
            return True
        if before:
            needed = last - first + self.unstamped(piece) + min(self.unstamped(before), self.unstamped(after))
            has_room = after.first - before.last >= 0.75 * needed
        else:
            between = (last < other.first + self.offset < after.first for other in self.upcoming())
            has_room = after.first - last <= 2 * self.slack + self.unstamped(piece) or (
                any(between) and after.first - last < MAX_REPEAT_S
            )
        if not has_room or last > after.first + self.slack or self.placed[-1].last - last > HORIZON_S:
            return False
        self.fixes[piece.start : piece.stop] = Fix.MOVED
        self.place(piece, at)
        return True

    def unstamped(self, piece: Piece) -> float:
        """Give the time that a burst's rows took, which its stamps do not show."""
        is_burst = piece.last - piece.first <= (piece.rows - 1) * min(BURST_STEP_S, BURST * self.period)
        return piece.rows * self.period if is_burst else 0.0

    def ran_ahead(self, before: Piece, piece: Piece, since: list[Piece]) -> bool:
        are_neighbours = sum(other.rows for other in since) == piece.start - before.stop
        if not are_neighbours or before.stop < self.settled or self.shifts[before.start] != self.offset:
            return False
        end = before.last - self.offset
        is_awaited = any(end < other.first < piece.first for other in self.upcoming())  # by a packet later still
        return not is_awaited and self.resumes(before, piece, since[0].first - before.last)

    def resumes(self, before: Piece, after: Piece, jump: float) -> bool:
        """Whether the clock goes on in `after` as if the rows since `before` had been stamped right."""
        rows, end = after.start - before.stop, before.last - self.offset
        period = self.period_before(before.stop)
        expected = rows * period + max(period, min(self.unstamped(before), self.unstamped(after)))
        miss = abs(after.first - end - expected)
        return miss < (0.4 + 0.25 * rows * (rows > 3)) * period or (rows <= 3 and miss < abs(jump) / 4)

    def drop_repeat(self, piece: Piece) -> bool:
        """Drop rows whose stamps and values came just before."""
        stamps, reach = self.stamps[piece.start : piece.stop], round(MAX_REPEAT_S / self.period)
        count = int(np.count_nonzero(stamps + self.offset <= self.placed[-1].last))
        earliest = max(0, piece.start - reach)
        twins = earliest + np.flatnonzero(self.stamps[earliest : piece.start] == stamps[0])
        if not len(twins) or twins[0] + count > piece.start:
            return False
        original, copy = self.samples[twins[0] : twins[0] + count], self.samples[piece.start : piece.start + count]
        if not np.array_equal(original, copy) or (count > STRAY_ROWS and (copy == copy[0]).all()):
            return False
        self.fixes[piece.start : piece.start + count] = Fix.REPEATED
        if count < piece.rows:
            self.waiting.append(Piece(piece.start + count, piece.stop, float(stamps[count:].min()), piece.last))
        return True

    def bridge(self, piece: Piece) -> bool:
        """Restamp rows that fell behind, if the clock then goes on where it should."""
        front = self.placed[-1]
        jump = front.last - piece.first - self.offset
        for number, later in enumerate(self.upcoming() if front.stop == piece.start >= self.settled else ()):
            if later.first + self.offset >= front.last - self.slack:
                if not self.resumes(front, later, jump):
                    break
                self.restamp(piece.start, later.start)
                self.placed.append(Piece(piece.start, later.start, front.last, later.first + self.offset))
                del self.waiting[len(self.waiting) - number :]
                return True
        return False

    def defer(self, piece: Piece) -> bool:
        """Before counting on, take a late packet that still belongs to the old count."""
        end = self.placed[-1].last - self.offset
        for later in self.upcoming():
            if later.start - piece.start > MAX_REPEAT_S / self.period or end - piece.first < 2 * MAX_REPEAT_S:
                break
            if -self.slack <= later.first - end <= MAX_REPEAT_S:
                self.waiting.remove(later)
                self.waiting += [piece, later]
                self.fixes[later.start : later.stop] = Fix.MOVED
                return True
        return False

    def count_on(self, piece: Piece) -> None:
        """Add a whole cycle if the clock overflowed; otherwise go on as if no time had passed."""
        front = self.placed[-1]
        period, end = self.period_before(front.stop), front.last - self.offset
        early = [other.first for other in self.upcoming()[:3] if 0 < piece.first - other.first < MAX_REPEAT_S]
        back = end - (min([piece.first, *early]) if end - piece.first > 2 * MAX_REPEAT_S else piece.first)
        # A burst on either side stands for time that its stamps do not show.
        sides = (self.stamps[front.start : front.stop][::-1], self.stamps[piece.start : piece.stop])
        usual_step = period * max(burst_length(side, period) for side in sides)
        cycles = [cycle for cycle in CYCLES_S if 0 <= cycle - back <= min(3 * usual_step + 2 * period, 0.3 * cycle)]
        if self.cycle_s and back > self.cycle_s / 2:  # midnight, which is no fault
            self.offset += self.cycle_s
        else:
            self.offset += cycles[0] if cycles else back + usual_step
            self.fixes[piece.start] = Fix.WRAP if cycles else Fix.RESET
        self.place(piece, len(self.placed))

    def sort_jitter(self) -> None:
        """Stamps that sort to a steady beat are right, and their rows move. Otherwise the rows are right."""
        by_time = np.argsort(self.times, kind="stable")
        changed = self.rows[(by_time != np.arange(len(by_time)))]
        changed = changed[self.fixes[changed] == Fix.NONE]
        self.times = self.times[by_time]
        steps = np.diff(self.times)
        if np.mean(np.abs(steps - np.median(steps)) < 0.2 * np.median(steps)) > 0.9:
            self.rows, self.fixes[changed] = self.rows[by_time], Fix.MOVED
        else:
            self.fixes[changed] = Fix.SORTED


def burst_length(stamps: np.ndarray, period: float) -> int:
    """Count the stamps that are bunched with the first."""
    return int(np.argmax(np.append(np.abs(np.diff(stamps)) > BURST * period, True))) + 1
