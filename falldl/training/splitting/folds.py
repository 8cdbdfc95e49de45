"""From a config to windows, and to the folds that its protocol makes of them."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError
from falldl.common.files import digest, to_json
from falldl.datasets.cache import Dataset, choose_positions
from falldl.datasets.cues import cue_caveats, with_even_padding
from falldl.datasets.kinds import is_activity_alone
from falldl.datasets.prepare import load_dataset
from falldl.datasets.simulator import SIMULATED
from falldl.datasets.windows import ONE_WINDOW, Extras, Windows, join
from falldl.runtime.model import alike_positions
from falldl.signals.features.sets import largest_turn
from falldl.signals.windows import WindowSpec, smv
from falldl.training.applying import check_keys_apply
from falldl.training.config import Config
from falldl.training.splitting.registry import KNOWING_THE_WEARER, SHARING_PEOPLE, SPLITS, UNTESTED
from falldl.training.splitting.sources import cached_windows, choose_sensors, data_hashes, native_rate, usable_datasets
from falldl.training.splitting.splits import Split, no_test

LEAKS = {
    "scaler": "paper's protocol: scalers and feature selection saw the test data",
    "threshold": "paper's protocol: the threshold is the best point of the test ROC",
}


@dataclass(frozen=True)
class Fold:
    name: str
    train: Windows
    validation: Windows
    test: Windows

    def training_on(self, chosen: Sequence[bool]) -> "Fold":
        return replace(self, train=self.train[np.array(chosen, bool)])

    def deciding(self, config: Config) -> Windows:
        """Give the windows that set a threshold: those that validate, unless a paper's leak is on."""
        return self.test if "threshold" in config.data.leaks else self.validation

    def fingerprint(self) -> str:
        return digest([part.info.trial.tolist() for part in (self.train, self.validation, self.test)])

    def people_seen(self) -> list[str]:
        named = (part.info.person[part.info.subject != ""] for part in (self.train, self.validation))
        return sorted({person for people in named for person in people})


class Folds:
    """The folds of a config. `caveats` says how their scores may flatter a model."""

    def __init__(self, config: Config) -> None:
        self.config, data = config, config.data
        self.protocol, sensors = SPLITS[data.split], choose_sensors(data)
        self.datasets = usable_datasets(config, "gyro" in sensors)
        sources, targets = ([self.datasets[name] for name in names] for names in (data.dataset, data.test_dataset))
        if shared := set(data.dataset) & set(data.test_dataset):
            raise FalldlError(f"{shared.pop()} is in both data.dataset and data.test_dataset. Keep it in one.")
        self.positions = choose_positions(data.position, sources)
        # Of several datasets, some may be there only to train.
        asked = data.test_position or self.positions
        tested = targets or [source for source in sources if set(asked) & set(source.positions)] or sources
        self.test_positions = choose_positions(asked, tested)
        rate = data.rate_hz or native_rate(sources, self.positions)
        self.spec = WindowSpec(
            data.half_width_s, rate, data.channels, data.resampler, sensors, data.before_s, data.after_s
        )
        if not self.spec.before:
            raise FalldlError(f"A window of {self.spec} is one sample. Raise data.half_width_s or data.rate_hz.")
        check_keys_apply(config, self.spec)
        read = self.positions if targets else list(dict.fromkeys(self.positions + self.test_positions))
        parts = [self.cut(source, read, data.trigger_negatives) for source in sources]
        parts += [self.cut(target, self.test_positions, 0) for target in targets]
        alike = alike_positions(self.positions)
        others = (dataset for name, dataset in self.datasets.items() if name not in data.dataset + data.test_dataset)
        self.support = [dataset.name for dataset in others if set(alike) & set(dataset.positions)]
        self.windows = join(
            parts + [self.cut(self.datasets[name], alike, data.trigger_negatives) for name in self.support]
        )
        self.trials = np.flatnonzero(~self.windows.info.extra)
        self.supporting = np.isin(self.windows.info.dataset, self.support)

    def cut(self, dataset: Dataset, positions: list[str], extras: Extras) -> Windows:
        return cached_windows(dataset, tuple(positions), self.spec, self.config.trigger.build(), extras)

    @cached_property
    def splits(self) -> list[Split]:
        """Indices are into `trials`, where the supporting datasets come last and are in no split."""
        data, own = self.config.data, self.trials[~self.supporting[self.trials]]
        info = self.windows.info[own].view(np.recarray)
        rng = np.random.default_rng(self.config.seed_everything)
        source = np.isin(info.dataset, data.dataset)
        if data.test_dataset:
            splits = [
                split._replace(test=np.flatnonzero(~source))
                for split in no_test(info[source].view(np.recarray), data, rng)
            ]
        else:
            splits = list(self.protocol(info, data, rng))
        trains, tests = np.isin(info.position, self.positions), np.isin(info.position, self.test_positions)
        splits = [
            Split(s.name, s.train[trains[s.train]], s.validation[trains[s.validation]], s.test[tests[s.test]])
            for s in splits
        ]
        splits = [split for split in splits if len(split.train) and (len(split.test) or data.split in UNTESTED)]
        if not splits:
            raise FalldlError(f"data.split: {data.split} leaves nothing to train or test on. Choose another split.")
        return splits

    def __len__(self) -> int:
        return len(self.splits)

    def __getitem__(self, index: int) -> Fold:
        split = self.splits[index]
        return self.fold(split.name, *(self.trials[part] for part in split[1:]))

    def fold(self, name: str, train: np.ndarray, validation: np.ndarray, test: np.ndarray) -> Fold:
        """Gather windows by index. Supporting trials and lesser peaks join them, and only in training."""
        windows, data = self.windows, self.config.data
        if data.refit:
            train, validation = np.union1d(train, validation), validation[:0]
        if self.support:
            held_out = set(windows.info.person[np.r_[validation, test]])  # datasets may share people
            train = np.union1d(
                train, np.flatnonzero(self.supporting & [p not in held_out for p in windows.info.person])
            )
        if windows.info.extra.any():
            trials = set(windows.info.trial[train])
            train = np.flatnonzero([trial in trials for trial in windows.info.trial])
        if data.min_std_g:
            train = train[smv(self.spec.acceleration(windows.x[train]), 1).std(1) >= data.min_std_g]
        if data.min_turn_deg and self.spec.channels == "xyz":
            turned = np.degrees(largest_turn(windows.x[train, :3], self.spec.rate_hz)) >= data.min_turn_deg
            train = train[turned | ~windows.is_fall[train]]
        training = windows[train]
        if data.even_padding:
            training = with_even_padding(training, self.config.seed_everything)
        return Fold(name, training, windows[validation], windows[test])

    def inner(self, index: int, split: str, folds: int, seed: int | None = None) -> list[Split]:
        """Split one fold's training and validation people again. Indices are into `windows`."""
        outer, data, info = self.splits[index], self.config.data, self.windows.info
        pool = self.trials[np.sort(np.r_[outer.train, outer.validation])]
        trains = np.isin(info.position, self.positions)
        tests = trains if data.test_dataset else np.isin(info.position, self.test_positions)
        only_tested = (tests & ~trains & ~self.supporting)[self.trials]
        pool = np.union1d(pool, self.trials[only_tested & np.isin(info.person[self.trials], info.person[pool])])
        rng = np.random.default_rng(self.config.seed_everything if seed is None else seed)
        splits = SPLITS[split](info[pool], data.model_copy(update={"folds": folds}), rng)
        parts = [(s.name, pool[s.train], pool[s.validation], pool[s.test]) for s in splits]
        return [Split(name, a[trains[a]], b[trains[b]], c[tests[c]]) for name, a, b, c in parts if tests[c].any()]

    def holding_out_everyday_people(self, fold: Fold, seen_before: Collection[str]) -> Fold:
        """Of the supporting people without falls who are new to a model, keep every second one to measure it on."""
        info, everyday = fold.train.info, [name for name in self.support if is_activity_alone(self.datasets[name])]
        named = np.isin(info.dataset, everyday) & (info.subject != "")
        held_out = set(sorted(set(info.person[named]) - set(seen_before))[1::2])
        return fold.training_on([person not in held_out for person in info.person])

    @cached_property
    def data_hashes(self) -> dict[str, str]:
        return data_hashes([self.config])

    def origin(self, fold: Fold) -> dict[str, Any]:
        """Say, in plain values, whom a fold trains on and how to cut it again."""
        recipe = self.config.model_dump(include={"seed_everything", "data", "trigger"})
        seen = {"datasets": self.config.data.dataset + self.support, "people_seen": fold.people_seen()}
        return json.loads(to_json({"recipe": recipe, "split_hash": fold.fingerprint()} | seen))

    @cached_property
    def caveats(self) -> list[str]:
        data, info = self.config.data, self.windows.info
        found = [LEAKS[leak] for leak in data.leaks]
        if "simulated" in self.datasets:
            found.append(SIMULATED)
        for name in data.dataset + data.test_dataset if self.spec.has_gyro else ():
            worn = (entry for entry in load_dataset(name).index if entry["position"] in self.positions)
            if lacking := sum(not entry["has_gyro"] for entry in worn):
                found.append(f"{lacking} recordings of {name} have no gyroscope, and are left out")
        if self.config.trigger.kind != "peak":
            found.append(ONE_WINDOW)
        tested = np.isin(info.dataset, data.test_dataset or data.dataset) & np.isin(info.position, self.test_positions)
        if data.test_dataset:
            if shared := set(info.person[np.isin(info.dataset, data.dataset)]) & set(info.person[tested]):
                found.append(f"the training and test datasets share {len(shared)} people")
        elif data.split in SHARING_PEOPLE:
            found.append(f"paper's protocol: the {data.split} split has the same people in training and test")
        elif data.split in KNOWING_THE_WEARER:
            found.append(f"paper's protocol: the {data.split} split trains on the tested wearer's own ADLs")
        elif data.split == "auto" and not len(self.splits[0].test):
            return [*found, "there are too few people to test on, so all of them train"]
        elif data.split != "none":
            unnamed = np.unique(info.dataset[tested & (info.subject == "")])
            found += [f"{name} has no subject ids, so it is split by trial" for name in unnamed]
        if data.test_dataset or data.split != "none":
            found += cue_caveats(self.windows[tested & ~info.extra], padding_is_even=data.even_padding)
            found += self.copies(tested)
        return found

    @property
    def tested_trials(self) -> np.recarray:
        return self.windows.info[self.trials[np.concatenate([split.test for split in self.splits])]].view(np.recarray)

    def copies(self, tested: np.ndarray) -> list[str]:
        """Find tested recordings that another dataset brings into training, under other people's names."""
        data, info, x = self.config.data, self.windows.info, self.windows.x
        if len(self.datasets) == 1:
            return []
        rows = self.trials[np.ptp(x[self.trials], axis=2).any(1)]  # dead sensors all look alike
        holders = defaultdict(set)
        for row in rows[~np.isin(info.dataset[rows], data.test_dataset)]:
            holders[hash(x[row].tobytes())].add(info.dataset[row])
        pairs = Counter(
            (info.dataset[row], other)
            for row in rows[tested[rows]]
            for other in holders.get(hash(x[row].tobytes()), set()) - {info.dataset[row]}
        )
        return [
            f"{count} trials of {name} are in {other} too, so they train and test, and the scores flatter the model"
            for (name, other), count in sorted(pairs.items())
        ]
