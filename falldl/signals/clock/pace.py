"""Stamps that bunch: ties from a coarse clock, packets stamped on arrival, and the backlog after a stall."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from falldl.signals.grid import MAX_BRIDGE_S

BURST = 0.25  # of the period; a shorter step is part of a burst
HOLE = 1.6  # of the period; a longer step has room for another sample
BURST_STEP_S = 0.0039  # a radio or a serial port hands a backlog over faster than this
MIN_PERIOD_S = 1e-6
SECONDS = 11  # the local period is the median over this many
LEAST_PACE = 0.9  # of the period; the rest allows for its error
VOTING_S = 5.0
STEADY_ROWS = 5


def steps_to(values: np.ndarray, before: float) -> np.ndarray:
    """Like `np.diff(values, prepend=before)`, whose overhead adds up over a thousand short files."""
    return values - np.concatenate(([before], values[:-1]))


def steps_from(values: np.ndarray, after: float) -> np.ndarray:
    return np.concatenate((values[1:], [after])) - values


def usual_step(times: np.ndarray) -> float:
    """Estimate the step roughly, whatever is wrong with the stamps. It is 0 if they never rise."""
    steps = times[1:] - times[:-1]
    rising = np.sort(steps[steps > 0])
    if not len(rising):
        return 0.0
    median = rising[len(rising) // 2]
    if np.count_nonzero(np.abs(steps - median) < 0.25 * median) > 0.6 * len(steps) and median >= BURST_STEP_S:
        return float(median)
    longest = 2 * rising[max(0, len(rising) - 3 - len(rising) // 200)]  # the rest are pauses and strays
    return float(steps[(steps >= 0) & (steps <= longest)].mean())


def is_steady_step(steps: np.ndarray) -> np.ndarray:
    """Mark the steps that are like the one before, and too long for a burst. Only a sensor's own clock makes them."""
    return (np.abs(steps_to(steps, 0)) <= 0.3 * steps) & (steps > BURST_STEP_S)


def latest_steady_step(steps: np.ndarray, usual: float) -> np.ndarray:
    """Give for each step the `usual` one, or the last steady step if the sensor has clearly changed to another."""
    if len(steps) < 2 * STEADY_ROWS:
        return np.full(len(steps), usual)
    ends = np.flatnonzero(sliding_window_view(is_steady_step(steps), STEADY_ROWS).all(1)) + STEADY_ROWS - 1
    steady = np.append(usual, steps[ends[:, None] - np.arange(STEADY_ROWS)].mean(1))
    steady = np.where((steady > 0.7 * usual) & (steady < 1.45 * usual), usual, steady)
    return steady[np.searchsorted(ends, np.arange(len(steps)))]


def local_periods(times: np.ndarray) -> np.ndarray:
    """Estimate the sensor's period at each of two or more rows in order, following changes of rate."""
    steps = steps_to(times, times[0])
    cuts = cut_into_seconds(times, steps)
    rows, steady = steps_from(cuts, len(times)), is_steady_step(steps)
    mean, steady_rows = np.add.reduceat(steps, cuts) / rows, np.add.reduceat(steady, cuts, dtype=int)
    steady_step = np.add.reduceat(steps * steady, cuts) / steady_rows.clip(1)
    # Lost packets lengthen the mean step, so a steady step counts for more, unless it is that of short bursts.
    is_burst = (steady_step < BURST * mean) & (np.maximum.reduceat(steps, cuts) < MAX_BRIDGE_S)
    periods = np.where((steady_rows > rows / 2) & ~is_burst, steady_step, mean)
    width = min(SECONDS, len(periods))
    medians = np.sort(sliding_window_view(periods, width))[:, (width - 1) // 2]
    around = np.arange(len(periods)) + np.array([[-1], [0], [1]]) - width // 2
    periods = medians[around.clip(0, len(medians) - 1)].min(0)  # where the rate changes, the faster one is safe
    rows[0] += 1
    return np.repeat(periods.clip(MIN_PERIOD_S), rows)


def cut_into_seconds(times: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Choose a row in each second that has any, and never one inside a burst."""
    heads = np.flatnonzero(steps_to(np.floor(times - times[0]), -1))
    tails = np.append(heads[1:], len(times)) - 1
    pauses = np.append(np.flatnonzero(steps > BURST_STEP_S), len(times))
    first_pause = pauses[np.searchsorted(pauses, heads)]
    cuts = np.where(first_pause <= tails, first_pause, np.where(times[tails] - times[heads] > 0.5, heads, 0))
    return np.append(1, cuts[cuts > 1])


def even_out(times: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Give bunched samples the times at which they were measured. The result rises strictly."""
    starts = burst_starts(times, periods)
    sizes = steps_from(starts, len(times))
    if len(starts) < len(times) and (leading := stamps_lead(times, periods, starts) & (sizes > 1)).any():
        later = after_first_tick(spread(times, starts, 1 / slowest_near(times, periods, starts)), starts, periods)
        times = np.where(np.repeat(leading, sizes), later, times)
    times = catch_up(times, periods)
    if (steps_to(times, -np.inf) > BURST * periods).all():
        return times
    starts = burst_starts(times, periods)  # what is left shares the little room that it has
    return spread(times, starts, 1 / periods[starts])


def slowest_near(times: np.ndarray, periods: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give the longest period around some rows. It is not known to the row where a rate changes."""
    near = np.searchsorted(times, times[rows] + np.array([[-3], [0], [3]]))
    return periods[near.clip(max=len(times) - 1)].max(0)


def burst_starts(times: np.ndarray, periods: np.ndarray) -> np.ndarray:
    steps = steps_to(times, times[0])
    steady = is_steady_step(steps)
    starts = (steps > BURST * periods) | steady | np.append(steady[1:] & (steps[:-1] > 0), False)
    starts[0] = True
    return np.flatnonzero(starts)


def spread(times: np.ndarray, starts: np.ndarray, rate_hz: np.ndarray | float) -> np.ndarray:
    """Space each burst out from its first stamp: up to the next burst, or at the rate if that is far off."""
    if len(starts) == len(times):
        return times
    sizes = steps_from(starts, len(times))
    room = steps_from(times[starts], np.inf)
    step = np.where(room < 1.5 * sizes / rate_hz, room / sizes, 1 / rate_hz)
    rank = np.arange(len(times)) - np.repeat(starts, sizes)
    return np.repeat(times[starts], sizes) + rank * np.repeat(step, sizes)


def after_first_tick(times: np.ndarray, starts: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """A recording starts partway through a coarse clock's tick, so its first samples belong at that tick's end."""
    if len(starts) > 2 and 1 < starts[1] < starts[2] - starts[1]:
        tick, next_tick = np.diff(times[starts[:3]])
        if abs(tick - next_tick) < periods[0]:
            times[: starts[1]] = times[starts[1]] - np.arange(starts[1], 0, -1) * next_tick / (starts[2] - starts[1])
    return times


def stamps_lead(times: np.ndarray, periods: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Whether bursts fill the time after their stamp, as under a coarse clock, or that before, as on arrival."""
    sizes, ends = steps_from(starts, len(times)), np.append(starts[1:], len(times)) - 1
    needed = sizes * periods[starts]
    misfit_after = np.abs(steps_from(times[starts], np.nan) / needed - 1).clip(max=1)
    misfit_before = np.abs(steps_to(times[ends], np.nan) / needed - 1).clip(max=1)
    # A draw goes to the coarse clock if that fits closely. The bursts nearby vote too, so the choice does not flicker.
    votes = np.nan_to_num(misfit_before - misfit_after + np.where(misfit_after < 0.05, 0.1, -0.1)) * (sizes > 1)
    votes = np.append(0, np.cumsum(votes))
    first, last = (np.searchsorted(times[starts], times[starts] + reach) for reach in (-VOTING_S, VOTING_S))
    ends_a_stall = np.isnan(misfit_after) & (steps_to(times[ends], np.nan) > 0.5 * needed)
    tally = votes[last] - votes[first]
    return (tally > 1e-9) | ((tally > -1e-9) & ~ends_a_stall)


def catch_up(times: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Move samples that were stamped late back into the pause before them.

    No sample was measured after its stamp, nor much less than a period before the next one. The samples
    that this leaves where they are were on time, and those between two of them are spaced evenly.
    """
    ideal = np.cumsum(periods)
    lateness = times - LEAST_PACE * ideal
    pull = lateness - np.minimum.accumulate(lateness[::-1])[::-1]
    if not (pull > 0.75 * periods).any():
        return times
    ends = np.flatnonzero(pull == 0)
    starts = np.append(0, ends[:-1] + 1)
    sizes, period, steps = ends - starts + 1, periods[ends], steps_to(times, times[0])
    longest_pull = np.maximum.reduceat(pull, starts)
    room = steps_to(times[ends], -np.inf) / steps_to(ideal[ends], 0)  # 1 is an exact fit
    steady = is_steady_step(steps)  # long steady steps are a slower rate, and no stall
    stalled = np.add.reduceat(np.where((steps > 1.5 * periods) & ~steady, steps - periods, 0), starts)
    squeezed = np.add.reduceat(steps < BURST * periods, starts, dtype=int)
    # Without a stall to make up for, or at a steady step of their own, the samples really came faster.
    follows_a_stall = (stalled > 0.7 * longest_pull) | ((starts == 0) & (squeezed > sizes / 2))
    is_burst = (squeezed > 0) & (longest_pull > 0.75 * period) & (follows_a_stall | (longest_pull < 3 * period))
    is_steady = np.add.reduceat(steady, starts, dtype=int) > sizes / 2
    drains_slowly = follows_a_stall & (longest_pull > 3 * period) & (np.abs(room - 1) < 0.1)
    moves = (is_burst & ~is_steady) | drains_slowly
    stretch = np.repeat(np.where(room * period < 1.25 * slowest_near(times, periods, ends), room, 1), sizes)
    last = np.repeat(ends, sizes)
    return np.where(np.repeat(moves, sizes), times[last] - (ideal[last] - ideal) * stretch, times)
