"""The clock repair, for a stream of chunks or a whole recording."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator

import numpy as np

from falldl.common.errors import FalldlError
from falldl.signals.clock import pace
from falldl.signals.clock.fixes import REPORTS, Fix
from falldl.signals.clock.order import Order, put_in_order
from falldl.signals.clock.pace import HOLE
from falldl.signals.clock.rates import Rates
from falldl.signals.clock.stamps import HORIZON_S, Stamps

Timed = tuple[np.ndarray, np.ndarray]  # samples, and their times in seconds
LIVE_WAIT_S = 5.0
MAX_HELD_ROWS = 200_000
MAX_SECONDS = 1e12
MIN_RUN_ROWS = 100  # between resets, on average
MAX_SQUEEZED_S, MAX_FROZEN_S = 2.0, 90.0
IGNORE_CLOCK = "Set --rate HZ to ignore the clock"
NOTHING: Timed = (np.empty((0, 3), np.float32), np.empty(0))


class ClockRepair:
    """Turns stamps as loggers write them into times that start at 0 and rise strictly.

    Regular rows pass at once. From an irregular step on, rows wait for the later ones that explain it: a
    minute of them, or on live input a few times the step.

    Args:
        rate_hz: The nominal rate, if it is known.
        live: Whether someone waits for each row.
        cycle_s: After how long the clock is known to wrap, as a time of day does.
        trusted: Whether to believe a rate that would otherwise be taken for one burst.
    """

    def __init__(
        self, rate_hz: float | None = None, live: bool = False, cycle_s: float | None = None, trusted: bool = False
    ) -> None:
        self.live, self.cycle_s = live, cycle_s
        self.rates = Rates(rate_hz, trusted)
        self.period = 1 / rate_hz if rate_hz else 0.0
        self.settled, self.held = NOTHING, NOTHING  # both as stamped, plus `offset`
        self.offset, self.zero, self.latest = 0.0, np.nan, -np.inf
        self.shifts: list[tuple[float, float]] = [(-np.inf, 0.0)]  # from when on each offset holds
        self.counts = np.zeros(len(Fix), int)

    def mend(self, chunks: Iterable[Timed]) -> Iterator[Timed]:
        waiting = None  # a file's chunk waits for the next, so that the last one is known
        for chunk in chunks:
            ready, waiting = (chunk, None) if self.live else (waiting, chunk)
            if ready and len((mended := self.push(*ready))[1]):
                yield mended
        mended = self.push(*(waiting or NOTHING), last=True)
        if len(mended[1]):
            yield mended

    def push(self, samples: np.ndarray, stamps: np.ndarray, last: bool = False) -> Timed:
        stamps = stamps + self.offset if self.offset else stamps
        if len(stamps) and not len(self.held[1]) and self.is_regular(stamps):
            self.settle(samples, stamps)
            return self.release(samples, stamps, stamps, last)
        timed = np.abs(stamps) < MAX_SECONDS
        if not timed.all():
            self.counts[Fix.UNTIMED] += np.count_nonzero(~timed)
            samples, stamps = samples[timed], stamps[timed]
        self.held = join(self.held, (samples, stamps))
        if not len(self.held[1]):
            return NOTHING
        samples, stamps = join(self.settled, self.held)
        self.period = pace.usual_step(stamps) or self.period
        if not self.period:
            if last or len(stamps) > MAX_HELD_ROWS:
                raise FalldlError(f"its clock does not advance. {IGNORE_CLOCK}")
            return NOTHING
        return self.repair(samples, stamps, last)

    def is_regular(self, stamps: np.ndarray) -> bool:
        steps, before = stamps[1:] - stamps[:-1], self.settled[1][-1:]
        if not len(before) and len(steps) < 2:
            return False
        period = self.period or float(stamps[-1] - stamps[0]) / len(steps)
        extremes = np.array([steps.min(initial=period), steps.max(initial=period), *(stamps[0] - before)])
        regular = bool(((extremes > 0.5 * period) & (extremes < HOLE * period)).all() and stamps[0] > self.latest)
        self.period = period if regular else self.period
        return regular

    def repair(self, samples: np.ndarray, stamps: np.ndarray, last: bool) -> Timed:
        settled = len(self.settled[1])
        order = put_in_order(Stamps(stamps, self.period, settled), samples, self.cycle_s)
        periods = pace.local_periods(order.times) if len(order.times) > 1 else np.full(1, self.period)
        times = pace.even_out(order.times, periods)
        # Of the rows in order, those before `first` have gone out or are too late, and those from `stop` on wait.
        first = int(np.flatnonzero(order.rows < settled)[-1]) + 1 if settled else 0
        stop = len(times) if last else max(first, clean_cut(order.rows, self.first_unexplained(stamps, periods[-1])))
        if len(stamps) - settled > 2 * MAX_HELD_ROWS and stop == first:
            stop = len(times)
        used = int(order.rows[stop:].min(initial=len(stamps)))
        rows, ready = order.rows[first:stop], slice(first, stop)
        order.fixes[order.rows[:first]] = Fix.LATE
        self.check_bursts(order, times, periods, ready)
        self.counts += np.bincount(order.fixes[settled:used], minlength=len(Fix))
        self.check_jumps(len(rows))
        self.period = float(periods[-1])
        self.rates.slowest_period = max(self.rates.slowest_period, periods[ready].max(initial=0))
        for at in np.flatnonzero(np.diff(order.shifts[rows], prepend=0)):
            self.shifts.append((times[first + at], self.offset + order.shifts[rows[at]]))
        shift = order.shifts[rows[-1]] if len(rows) else 0.0
        self.offset, self.held = self.offset + shift, (samples[used:], stamps[used:] + shift)
        if not len(rows):
            return NOTHING
        self.settle(samples[rows], order.times[ready])
        # Rows that have gone out can no longer make room.
        earliest = self.latest + np.arange(1, len(rows) + 1) * 0.5 * np.diff(times).min(initial=1)
        return self.release(samples[rows], np.maximum(times[ready], earliest), times, last)

    def first_unexplained(self, stamps: np.ndarray, period: float) -> int:
        """Find the first row after an irregular step that too few rows have followed yet."""
        steps = np.diff(stamps)
        odd = np.flatnonzero((steps < 0.5 * period) | (steps > HOLE * period)) + 1
        wait_s = np.minimum(2.5 * np.abs(steps[odd - 1]) + 2 * period, LIVE_WAIT_S) if self.live else HORIZON_S
        recent = odd[len(stamps) - odd < np.minimum(wait_s / period, MAX_HELD_ROWS)]
        return int(recent[0]) - (steps[recent[0] - 1] < 0.5 * period) if len(recent) else len(stamps)

    def check_bursts(self, order: Order, times: np.ndarray, periods: np.ndarray, ready: slice) -> None:
        if longest_run(np.diff(order.times) == 0) * self.rates.period > MAX_FROZEN_S:
            raise FalldlError(f"its clock stands still for over {MAX_FROZEN_S:g} s of samples. {IGNORE_CLOCK}")
        steps = np.diff(times, prepend=-np.inf)
        squeezed = (steps < np.minimum(pace.BURST * periods, pace.BURST_STEP_S / 2))[ready]
        count = longest_run(squeezed)
        if count and count * np.median(periods) > MAX_SQUEEZED_S and not self.live:
            raise FalldlError(
                f"{count + 1} of its samples are stamped in one burst, with no room for them. {IGNORE_CLOCK}"
            )
        rows = order.rows[ready]
        untouched = order.fixes[rows] == Fix.NONE
        order.fixes[rows[untouched & (np.abs(times - order.times) > 0.25 * periods)[ready]]] = Fix.SPREAD
        if count > 3:
            order.fixes[rows[untouched & squeezed]] = Fix.SQUEEZED

    def check_jumps(self, new_rows: int) -> None:
        resets, rows = self.counts[Fix.RESET], self.rates.rows + new_rows
        if (resets > 5 and rows < MIN_RUN_ROWS * resets) or self.counts[Fix.STRAY] > 20 + rows / 5:
            raise FalldlError(
                "its clock keeps jumping back and forth, as when the rows of several sensors are mixed. "
                "Keep one sensor's rows, or set --rate HZ to ignore the clock"
            )

    def settle(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        keep = min(MAX_HELD_ROWS, 20 + round((3 * LIVE_WAIT_S if self.live else HORIZON_S) / self.period))
        samples, stamps = join(self.settled, (samples, stamps)) if len(stamps) < keep else (samples, stamps)
        self.settled = samples[-keep:], stamps[-keep:]

    def release(self, samples: np.ndarray, times: np.ndarray, seen: np.ndarray, last: bool) -> Timed:
        if np.isnan(self.zero):
            self.zero = float(times[0])
            self.rates.start(seen, tied=bool(self.counts[Fix.SPREAD] > len(times) / 4), whole=last)
        self.rates.follow(times)
        self.latest = float(times[-1])
        return samples, times - self.zero if self.zero else times

    @property
    def rate_hz(self) -> float:
        """The rate of a grid that is fine enough for all rows so far."""
        return self.rates.rate_hz

    def stamp_at(self, time_s: float) -> float:
        """Give what the clock itself showed at a repaired time."""
        at = bisect_right(self.shifts, time_s + self.zero, key=lambda shift: shift[0])
        return time_s + self.zero - self.shifts[at - 1][1]

    def report(self) -> list[str]:
        fixes = [text.format(self.counts[fix]) for fix, text in REPORTS.items() if self.counts[fix]]
        return fixes + self.rates.report()


def join(first: Timed, second: Timed) -> Timed:
    if not len(first[1]):
        return second
    return np.concatenate([first[0], second[0]]), np.concatenate([first[1], second[1]])


def clean_cut(rows: np.ndarray, limit: int) -> int:
    """Count the leading rows that came before `limit`, and before every row that follows them in time."""
    highest, lowest_after = np.maximum.accumulate(rows), np.minimum.accumulate(rows[::-1])[::-1]
    cuts = np.flatnonzero((highest < limit) & (highest < np.append(lowest_after[1:], np.inf)))
    return int(cuts[-1]) + 1 if len(cuts) else 0


def longest_run(marks: np.ndarray) -> int:
    return int(np.diff(np.flatnonzero(np.r_[True, ~marks, True])).max()) - 1 if marks.any() else 0
