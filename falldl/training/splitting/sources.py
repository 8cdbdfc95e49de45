"""The datasets that a config names: opening them, their common rate, and their windows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from falldl.datasets.cache import Dataset
from falldl.datasets.cues import safe_rate
from falldl.datasets.prepare import is_available, known_names, load_dataset, load_for, load_with_gyro
from falldl.datasets.recording import Recording
from falldl.datasets.windows import Extras, Windows, cut_windows, trial_name
from falldl.models.memo import Memo
from falldl.signals.trigger import Trigger
from falldl.signals.windows import ACC, ACC_AND_GYRO, WindowSpec
from falldl.training.config import Config, Data

CUT = Memo(max_bytes=1 << 30)
NEARLY_ALL = 0.8
GYRO = " (gyroscope)"


def open_datasets(config: Config) -> dict[str, Dataset]:
    return {name: load_dataset(name) for name in dataset_names(config)}


def data_hashes(configs: Iterable[Config]) -> dict[str, str]:
    """A gyroscope's hash counts only where it may be used, so that preparing it outdates no other run."""
    found: dict[str, str] = {}
    for name, asks in {(name, c.data.sensors != ["acc"]) for c in configs for name in dataset_names(c)}:
        dataset = load_with_gyro(name) if asks else load_dataset(name)
        found |= {name: dataset.content_hash} | ({name + GYRO: dataset.gyro_hash or ""} if asks else {})
    return dict(sorted(found.items()))


def hashes_of(names: Iterable[str], config: Config, known: Mapping[str, str]) -> list[str]:
    """Pick, of `data_hashes`, those that decide one config's results."""
    names = list(names)
    gyros = [known.get(name + GYRO, "") for name in names] if config.data.sensors != ["acc"] else []
    return [known[name] for name in names] + gyros


def choose_sensors(data: Data) -> tuple[str, ...]:
    """`auto` takes the gyroscope if nearly all of the recordings that train and test have one."""
    if data.sensors != ["auto"]:
        return tuple(data.sensors)
    for name in data.dataset + data.test_dataset:
        having, whole = load_with_gyro(name), load_dataset(name)
        positions = [p for p in whole.positions if p in data.position + data.test_position] or whole.positions[:1]
        counts = [sum(entry["position"] in positions for entry in one.index) for one in (having, whole)]
        if counts[0] < NEARLY_ALL * counts[1]:
            return ACC
    return ACC_AND_GYRO


def usable_datasets(config: Config, needs_gyro: bool) -> dict[str, Dataset]:
    """Keep the recordings that have the sensors. A supporting dataset may be left with none."""
    if not needs_gyro:
        return open_datasets(config)
    named = config.data.dataset + config.data.test_dataset
    return {name: load_for(name, True) if name in named else load_with_gyro(name) for name in dataset_names(config)}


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
