"""The datasets that a config names: opening them, their common rate, and their windows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from falldl.datasets.cache import Dataset
from falldl.datasets.cues import safe_rate
from falldl.datasets.prepare import is_available, known_names, load_dataset
from falldl.datasets.recording import Recording
from falldl.datasets.windows import Extras, Windows, cut_windows, trial_name
from falldl.models.memo import Memo
from falldl.signals.trigger import Trigger
from falldl.signals.windows import WindowSpec
from falldl.training.config import Config

CUT = Memo(max_bytes=1 << 30)


def open_datasets(config: Config) -> dict[str, Dataset]:
    return {name: load_dataset(name) for name in dataset_names(config)}


def dataset_names(config: Config) -> list[str]:
    """List a config's datasets, and those of its supporting ones that are at hand."""
    data = config.data
    return list(dict.fromkeys(data.dataset + data.test_dataset + at_hand(data.support)))


def at_hand(names: Sequence[str]) -> list[str]:
    """Leave out the known datasets that are not prepared. A misspelt name stays, to be refused when it is opened."""
    return [name for name in names if is_available(name) or name not in known_names()]


def usual_rate(datasets: Sequence[Dataset], positions: Sequence[str]) -> float:
    """Take the usual rate of the slowest sensor, so that no signal is invented."""
    medians = [(float(np.median(rates)), len(set(rates)) == 1) for _, rates in trial_rates(datasets, positions)]
    return min(rate if exact else float(round(rate)) for rate, exact in medians)


def native_rate(datasets: Sequence[Dataset], positions: Sequence[str]) -> float:
    """Take the usual rate, or a lower one if that would show which class was recorded more slowly."""
    usual = usual_rate(datasets, positions)
    return min(safe_rate(is_fall, rates, usual) for is_fall, rates in trial_rates(datasets, positions))


def trial_rates(datasets: Sequence[Dataset], positions: Sequence[str]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for dataset in datasets:
        for position in positions:
            if entries := [entry for entry in dataset.index if entry["position"] == position]:
                is_fall = np.array([entry["activity"]["is_fall"] for entry in entries])
                yield is_fall, np.array([entry["rate_hz"] for entry in entries])


def cached_windows(
    dataset: Dataset, positions: tuple[str, ...], spec: WindowSpec, trigger: Trigger, extras: Extras
) -> Windows:
    """Cut a dataset once per spec, however many folds, cells or trials ask for it."""
    return CUT.call(cut_dataset, dataset, positions, spec, trigger, extras)


def cut_dataset(dataset: Dataset, positions: tuple[str, ...], *how: Any) -> Windows:
    return cut_windows(dataset.recordings(positions), *how)


def recordings_of(windows: Windows) -> Iterator[Recording]:
    """Read the recordings that lie wholly in a part of a split."""
    trials = set(windows.info.trial)
    for name in np.unique(windows.info.dataset):
        for recording in load_dataset(name).recordings(list(np.unique(windows.info.position))):
            if all(trial_name(recording, number + 1) in trials for number in range(len(recording.trials))):
                yield recording
