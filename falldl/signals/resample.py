"""Rate conversion, for whole recordings and for streams. The output never depends on chunking."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

ZERO_CROSSINGS = 4  # the filter looks this many output samples ahead
CUTOFF = 0.85  # of the output's Nyquist frequency
SAME_RATE = ON_SAMPLE = 1e-6
BLOCK_ROWS = 1 << 20  # so that a recording of days needs little more memory than itself


class Resampler(ABC):
    """Turns (n, axes) chunks at one rate into chunks at another. Output sample k lies at time k / rate."""

    lookahead: int  # input samples needed on either side of an output sample

    def __init__(self, rate_in: float, rate_out: float, axes: int = 3) -> None:
        self.axes = axes
        self.step = 1.0 if abs(rate_in / rate_out - 1) < SAME_RATE else rate_in / rate_out
        self.pending = np.empty((0, axes))
        self.first = 0  # the input index of pending[0]
        self.seen = 0
        self.produced = 0

    @abstractmethod
    def values_at(self, positions: np.ndarray) -> np.ndarray:
        """Compute the output at fractional positions in the input."""

    def push(self, samples: np.ndarray) -> np.ndarray:
        if self.step == 1 or not len(samples):
            return np.asarray(samples, np.float32)
        if not self.seen:
            self.pending, self.first = np.repeat(samples[:1], self.lookahead, 0), -self.lookahead
        self.pending = np.concatenate([self.pending, samples], dtype=np.float64)
        self.seen += len(samples)
        return self.produce(self.last_ready)

    @property
    def last_ready(self) -> float:
        """The last position in the input at which an output can be computed."""
        return self.seen - 1 - self.lookahead

    @property
    def delay(self) -> int:
        """How many later input samples an output waits for."""
        return (self.step != 1) * self.lookahead

    def flush(self) -> np.ndarray:
        """End the input, as if its last sample repeated."""
        if not self.seen:
            return np.empty((0, self.axes), np.float32)
        self.pending = np.concatenate([self.pending, np.repeat(self.pending[-1:], self.lookahead, 0)])
        return self.produce(self.seen - 1)

    def produce(self, last_input: float) -> np.ndarray:
        stop = int(np.floor(last_input / self.step + 1e-9)) + 1
        if stop <= self.produced:
            return np.empty((0, self.axes), np.float32)
        output = self.values_at(np.arange(self.produced, stop) * self.step)
        self.produced = stop
        spent = min(int(stop * self.step), self.seen - 1) - self.lookahead - self.first
        self.pending, self.first = self.pending[spent:], self.first + spent
        return output.astype(np.float32)


class LowPass(Resampler):
    """A Hann-windowed sinc against aliasing, then linear interpolation."""

    def __init__(self, rate_in: float, rate_out: float, axes: int = 3) -> None:
        super().__init__(rate_in, rate_out, axes)
        self.reach = round(ZERO_CROSSINGS * self.step) if self.step > 1 else 0
        offsets = np.arange(-self.reach, self.reach + 1)
        taps = np.sinc(offsets * CUTOFF / self.step) * np.hanning(2 * self.reach + 3)[1:-1]
        self.taps = taps / taps.sum()
        self.lookahead = self.reach + 1

    def values_at(self, positions: np.ndarray) -> np.ndarray:
        below = positions.astype(int)
        weight = positions - below
        below -= self.first + self.reach
        if self.step.is_integer():
            return self.decimated(below[0], len(positions))
        output = np.empty((len(positions), self.axes))
        for axis in range(self.axes):
            smooth = np.convolve(self.pending[:, axis], self.taps, "valid")
            output[:, axis] = smooth[below] * (1 - weight) + smooth[below + 1] * weight
        return output

    def decimated(self, start: int, count: int) -> np.ndarray:
        """Filter only the samples that are kept, which is several times faster."""
        axes = np.ascontiguousarray(self.pending[start:].T)
        spans = sliding_window_view(axes, len(self.taps), axis=1)[:, :: int(self.step)][:, :count]
        return np.ascontiguousarray(np.einsum("ank,k->an", spans, self.taps).T)


class Average(Resampler):
    """IANVS 2020: the mean magnitude of the samples since the last tick, else the last sample.

    The mean vector gives the direction, so that three axes come out whose SMV is the report's signal.
    """

    def __init__(self, rate_in: float, rate_out: float, axes: int = 3) -> None:
        super().__init__(rate_in, rate_out, axes)
        self.lookahead = int(self.step) + 2

    def values_at(self, positions: np.ndarray) -> np.ndarray:
        sensors = np.hsplit(self.pending, self.axes // 3)
        return np.hstack([self.mean_vectors(vectors, positions) for vectors in sensors])

    def mean_vectors(self, vectors: np.ndarray, positions: np.ndarray) -> np.ndarray:
        sums, counts = self.sums(np.column_stack([vectors, np.linalg.norm(vectors, axis=1)]), positions)
        direction = sums[:, :3] / np.maximum(np.linalg.norm(sums[:, :3], axis=1, keepdims=True), 1e-12)
        return direction * (sums[:, 3] / counts)[:, None]

    def sums(self, columns: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add up the rows since the last tick, and count them."""
        stop = np.floor(positions + ON_SAMPLE).astype(int) + 1 - self.first
        start = np.minimum(np.floor(positions - self.step + ON_SAMPLE).astype(int) + 1 - self.first, stop - 1)
        ended = np.vstack([columns, columns[-1:]])  # reduceat takes no index past the end
        return np.add.reduceat(ended, np.column_stack([start, stop]).ravel())[::2], stop - start


class Causal(Average):
    """The mean of the samples since the last tick, else the last sample. An output comes with its own last sample."""

    @property
    def last_ready(self) -> float:
        return self.seen - 2 * ON_SAMPLE

    @property
    def delay(self) -> int:
        return 0

    def values_at(self, positions: np.ndarray) -> np.ndarray:
        sums, counts = self.sums(self.pending, positions)
        return sums / counts[:, None]


RESAMPLERS: dict[str, type[Resampler]] = {"lowpass": LowPass, "average": Average, "causal": Causal}


def resample(samples: np.ndarray, rate_in: float, rate_out: float, method: str = "lowpass") -> np.ndarray:
    resampler = RESAMPLERS[method](rate_in, rate_out, samples.shape[1])
    blocks = [resampler.push(samples[start : start + BLOCK_ROWS]) for start in range(0, len(samples), BLOCK_ROWS)]
    return np.concatenate([*blocks, resampler.flush()])
