"""A model in everyday life: its false alarms a day on hours that it has never seen, and how often its trigger fires."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from falldl import metrics
from falldl.common.console import track, warn
from falldl.common.errors import FalldlError
from falldl.datasets.cache import Dataset, cache_path, open_cache
from falldl.datasets.everyday import OPEN_SETS
from falldl.datasets.kinds import Kind, is_activity_alone, kind_of
from falldl.datasets.prepare import known_names
from falldl.datasets.registry import READERS
from falldl.datasets.windows import person_name
from falldl.metrics.events import alarm_rate
from falldl.runtime.events import false_alarms, replay_each
from falldl.runtime.model import Scorer
from falldl.runtime.provenance import Provenance
from falldl.signals.gaps import fill_gaps
from falldl.signals.resample import resample

LEAST_S = 300  # beside falls, a shorter recording is a scripted trial, and says nothing of a day
PIECE_S = 3600
MOST_SAMPLES = 20_000_000  # a few seconds' work; of more, evenly spaced pieces are streamed
DEARER = 10  # a sample's cost, where many are candidates
Entry = dict[str, Any]


@dataclass(frozen=True)
class Seen:
    """What a model and its ancestors were trained on. `untouched` are trials that are known to be no part of that."""

    provenance: Provenance
    untouched: Collection[str] = ()

    def has(self, dataset: Dataset, entry: Entry) -> bool:
        if entry["subject"]:
            return person_name(dataset.name, entry["subject"]) in self.provenance.people_seen
        trial = f"{dataset.name}:{entry['position']}:{entry['name']}"
        return dataset.name in self.provenance.datasets and trial not in self.untouched

    def has_a_copy_of(self, dataset: Dataset) -> bool:
        hashes, names = self.provenance.data_hashes, self.provenance.datasets
        return dataset.name not in hashes and dataset.content_hash in map(hashes.get, names)


def everyday_rates(models: Sequence[Scorer], positions: Sequence[str], seen: Seen) -> list[dict[str, Any] | None]:
    """Measure models that share a window and a trigger, on the same hours. Without such hours, each gets None."""
    pieces = [
        (dataset, piece)
        for dataset in prepared("everyday", "trials")
        for piece in unseen_pieces(dataset.with_gyro() if models[0].spec.has_gyro else dataset, positions, seen)
    ]
    samples = sum(piece["rows"] for _, piece in pieces) * (1 if models[0].trigger.kind == "peak" else DEARER)
    chosen = np.linspace(0, len(pieces), math.ceil(len(pieces) * min(1, MOST_SAMPLES / (samples or 1))), endpoint=False)
    indices = defaultdict(list)
    for dataset, piece in (pieces[int(number)] for number in chosen):
        indices[dataset].append(piece)
    recordings = (one for dataset, index in indices.items() for one in replace(dataset, index=index))
    rows = []
    for recording in track(recordings, "Everyday hours", len(chosen)):
        replays = replay_each(models, recording)
        counts = [len(false_alarms(model, one, model.threshold)) for model, one in zip(models, replays)]
        rows.append((replays[0].person, replays[0].seconds / 3600, *counts))
    if not any(row[1] for row in rows):
        return [None] * len(models)
    person, hours, *alarms = map(np.array, zip(*rows))
    basis = {"hours": float(hours.sum()), "people": metrics.count_people(person), "datasets": [d.name for d in indices]}
    keys = ("false_alarms_per_day", "false_alarms_per_day_interval", "false_alarms")
    return [dict(zip(keys, (*alarm_rate(counts, hours / 24, person), int(counts.sum())))) | basis for counts in alarms]


def prepared(*kinds: Kind) -> Iterator[Dataset]:
    for path in filter(Path.exists, map(cache_path, known_names())):
        try:
            dataset = open_cache(path)
            if kind_of(dataset) in kinds:
                yield dataset
        except FalldlError as error:  # a dataset that is not needed must not end the work
            warn(str(error))


def unseen_pieces(dataset: Dataset, positions: Sequence[str], seen: Seen) -> Iterator[Entry]:
    least_s = 0 if kind_of(dataset) == "everyday" else LEAST_S
    for entry in () if seen.has_a_copy_of(dataset) else dataset.index:
        seconds = entry["rows"] / entry["rate_hz"]
        has_fall = any(trial["activity"]["is_fall"] for trial in (entry, *entry["segments"])) or "unsure" in entry
        if entry["position"] in positions and seconds >= least_s and not has_fall and not seen.has(dataset, entry):
            edges = np.linspace(0, entry["rows"], math.ceil(seconds / PIECE_S) + 1).astype(int).tolist()
            for start, stop in pairwise(edges):
                yield entry | {"start": entry["start"] + start, "rows": stop - start, "segments": [], "impact_s": None}


def candidates_per_hour(datasets: Iterable[Dataset], positions: Sequence[str], model: Scorer) -> float | None:
    """Measure how often the trigger fires in the datasets without falls. That decides a device's battery life."""
    candidates, seconds = 0, 0.0
    spec = model.spec
    for dataset in filter(is_activity_alone, datasets):
        for recording in dataset.recordings(positions):
            samples = resample(
                fill_gaps(recording.samples, recording.rate_hz), recording.rate_hz, spec.rate_hz, spec.resampler
            )
            candidates += len(model.trigger.candidates(samples, spec))
            seconds += recording.seconds
    return round(3600 * candidates / seconds, 1) if seconds else None


def how_to_measure(positions: Sequence[str], seen: Seen) -> str:
    """Give the command that prepares hours to measure on: an open set with people that are new, or else one's own."""
    for name in OPEN_SETS:
        people = max(
            (counts.subjects or 0 for at, counts in READERS[name].published.items() if at in positions), default=0
        )
        known = sum(person.startswith(person_name(name, "")) for person in seen.provenance.people_seen)
        if people > known and not cache_path(name).exists():
            return "falldl prepare everyday --download"
    return f"falldl prepare mydays FOLDER --falls none --position {positions[0]}"


def in_words(rate: Mapping[str, Any]) -> str:
    low, high = rate["false_alarms_per_day_interval"]
    return f"{rate['false_alarms_per_day']:.1f} false alarms a day ({low:.1f} to {high:.1f})"
