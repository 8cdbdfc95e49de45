"""The peak state machine of Abbate et al. 2012, its eight features, and those of Fáñez et al."""

import numpy as np

QUIET_S = 2.5
FREE_FALL_G, IMPACT_G = 0.8, 1.5


def last_peaks(magnitude: np.ndarray, rate_hz: float, threshold_g: float) -> np.ndarray:
    """Find the samples over the threshold after which none is for 2.5 s, or until the end."""
    over = np.flatnonzero(magnitude > threshold_g)
    return over[np.diff(over, append=np.inf) > QUIET_S * rate_hz]


def smooth(magnitude: np.ndarray, rate_hz: float) -> np.ndarray:
    """Average over a quarter of a second."""
    width = max(1, round(rate_hz / 4))
    padded = np.pad(magnitude, (width // 2, (width - 1) // 2), "edge")
    return np.convolve(padded, np.full(width, 1 / width), "valid")


class Around:
    """A signal seen from one of its peaks. Times are seconds from the peak; past the ends the edge repeats."""

    def __init__(self, magnitude: np.ndarray, rate_hz: float, peak: int) -> None:
        self.magnitude, self.rate_hz, self.peak = magnitude, rate_hz, peak

    def __call__(self, start_s: float, stop_s: float) -> np.ndarray:
        offsets = np.arange(round(start_s * self.rate_hz), round(stop_s * self.rate_hz) + 1)
        return self.magnitude[(self.peak + offsets).clip(0, len(self.magnitude) - 1)]

    def times(self, start_s: float, chosen: np.ndarray) -> np.ndarray:
        return (round(start_s * self.rate_hz) + np.flatnonzero(chosen)) / self.rate_hz

    def variation(self, start_s: float, stop_s: float) -> float:
        steps = np.abs(np.diff(self(start_s, stop_s)))
        return float(steps.mean()) if len(steps) else 0.0

    def free_fall_times(self) -> np.ndarray:
        return self.times(-0.2, self(-0.2, 0) < FREE_FALL_G)

    def step_count(self) -> int:
        """Count valleys (80 ms under 1 g) that rise past 1.6 g within 0.2 s, at least 0.2 s apart."""
        signal = self(-2.2, 0)
        edges = np.diff(signal < 1, prepend=False, append=False).nonzero()[0].reshape(-1, 2)
        count, last, soon = 0, -np.inf, max(1, round(0.2 * self.rate_hz))
        for start, stop in edges:
            if stop - start >= 0.08 * self.rate_hz and stop - last >= soon and (signal[stop : stop + soon] > 1.6).any():
                count, last = count + 1, stop
        return count


def fanez(around: Around, walk_mean: float, walk_std: float) -> list[float]:
    """Compute AAMV, MPI, MVI, PrAI, PoAI, LAI, FFI and SCI, in z-scores of the wearer's walking."""
    free_fall = around.free_fall_times()
    levels = [around(-0.2, 1).max(), around(-0.7, 1).min(), around(free_fall[0] if len(free_fall) else -0.2, 0).mean()]
    mpi, mvi, ffi = ((level - walk_mean) / walk_std for level in levels)
    spans = [(-0.2, 1), (-0.2, 0), (0, 0.5), (0.5, 1)]
    aamv, before, after, late = (around.variation(*span) / walk_std for span in spans)
    return [aamv, mpi, mvi, before, after, late, ffi, around.step_count()]


def abbate(around: Around) -> list[float]:
    """Compute AAMV, IDI, MPI, MVI, PDI, ARI, FFI and SCI."""
    end = around.times(0, around(0, 1) >= IMPACT_G).max(initial=0)
    before = around(-1.2, 0)
    start = around.times(-1.2, np.maximum.accumulate(before <= FREE_FALL_G) & (before >= IMPACT_G)).min(initial=0)
    calm = around.times(-1, around(-1, 1) <= 1.8)
    width = calm[calm > 0].min(initial=1) - calm[calm < 0].max(initial=-1) - 1 / around.rate_hz
    middle = around((start + end) / 2 - 0.35, (start + end) / 2 + 0.35)
    dip = around.free_fall_times().max(initial=-0.2)
    return [
        around.variation(start, end),
        end - start,
        around(start, end).max(),
        around(start - 0.5, end).min(),
        width,
        ((middle < 0.85) | (middle > 1.3)).mean(),
        around(dip - 0.2, dip).mean(),
        around.step_count(),
    ]
