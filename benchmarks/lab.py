"""Does lab.yaml beat the model that it starts from, on a lab's other people and in everyday life?

Five people of a dataset train, and the rest test. Each starting model is a built-in recipe that has seen neither those
labs nor the everyday hours: whole datasets, and every second person of others. The same command goes on after a stop.
"""

import argparse
import itertools
import os
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from parts import only, people_of, run_all, select, worn_at

import falldl
from falldl.common.console import print_table
from falldl.common.files import read_json, write_json
from falldl.datasets.prepare import raw_folder
from falldl.metrics.events import expected_threshold
from falldl.runtime import events
from falldl.runtime.model import BUILTINS
from falldl.runtime.stream import Alarm, raise_alarms
from falldl.studies.workers import Workers
from falldl.training.config import load_config
from falldl.training.pretrained.generator import write_generator

PEOPLE, OUT = 5, Path("runs/lab_benchmark")
ARMS = ("lab.yaml", "with everyday sets", "without rehearsal", "without falls")


class Group(NamedTuple):
    builtin: str
    labs: tuple[str, ...]  # dataset and position
    unseen: tuple[str, ...]  # everyday sets that only test
    halved: tuple[str, ...]  # everyday sets of which half the people test
    per_day: float  # the false alarms at which models are compared

    @property
    def recipe(self):
        return f"{self.builtin.replace('-', '_')}.yaml"


GROUPS = (
    Group(
        "builtin-wrist", ("hifd wrist", "wristlab wrist", "umafall wrist"), ("examstress",), ("selfback", "ichi14"), 5
    ),
    Group(
        "builtin",
        ("sisfall waist", "umafall chest", "umafall pocket"),
        ("hapt", "motionsense"),
        ("selfback", "dsads"),
        2,
    ),
)


def half(name, which):
    people = people_of(falldl.load_dataset(name))[which::2]
    return select(name, lambda entry: entry["subject"] in people)


def prepare_wristlab():
    folder, pattern = raw_folder("wristlab"), "UpFall/{label}/{subject}_{activity}_{}.csv"
    labels = {"pattern": pattern, "falls": "Falls", "events": folder / "UP_fall_timestamps.csv"}
    return falldl.prepare("wristlab", folder, position="wrist", **labels)


def start_file(group, out):
    return out / group.builtin / "model.int8.onnx"


def make_start(job):
    group, out = job
    generator = start_file(group, out).with_suffix(".sketch.npz")
    if not generator.exists():
        left_out = {*(lab.split()[0] for lab in group.labs), *group.unseen, *group.halved}
        whole = [name for name in load_config(group.recipe).data.dataset if name not in left_out]
        with only([half(name, 0) for name in group.halved], whole) as names:
            run = falldl.fit(group.recipe, out / group.builtin / "run", {"data.dataset": names}, overwrite=True)
            falldl.export_model(run.path, generator.parent, max_drop=1)
            write_generator(run.path, generator)


class Scanned:
    """Recordings whose candidate peaks are found once, for every model."""

    def __init__(self, recordings, like):
        self.spec, self.trigger, self.windows = like.spec, like.trigger, []
        self.replays = [events.replay(self, recording) for recording in recordings]

    def score(self, windows):
        self.windows.append(windows)
        return np.zeros(len(windows))

    def through(self, model):
        scores = iter(model.score(np.concatenate(self.windows)).tolist())
        return [replace(one, peaks=[Alarm(peak.time_s, next(scores)) for peak in one.peaks]) for one in self.replays]


@cache
def scanned(name, positions, tested_half=False):
    dataset = half(name, 1) if tested_half else falldl.load_dataset(name)
    return Scanned(dataset.recordings(positions), falldl.load_model())


def judge(model, group, lab, trained):
    name, position = lab.split()
    others = [one for one in scanned(name, (position,)).through(model) if one.person.split("/")[1] not in trained]
    sets = {name: name in group.halved for name in group.unseen + group.halved}
    by_set = {name: scanned(name, BUILTINS[group.builtin], halved).through(model) for name, halved in sets.items()}
    hours = list(itertools.chain(*by_set.values()))
    days = sum(one.seconds for one in hours) / 86400
    highest = np.array([alarm.score for one in hours for alarm in bursts(model, one.peaks)])
    at_budget = events.event_scores(model, others, expected_threshold(highest, group.per_day * days))
    own = events.event_scores(model, others, model.threshold)
    return {
        "caught at the budget": at_budget["sensitivity"],
        "caught": own["sensitivity"],
        "ADLs alarmed": 1 - own["specificity"],
        "a day": per_day(model, hours),
        "asleep": per_day(model, by_set["ichi14"]) if "ichi14" in by_set else np.nan,
        "hours": 24 * days,
    }


def bursts(model, peaks):
    """Keep the peaks that no higher one would share an alarm with."""
    times, scores = np.array(peaks).reshape(-1, 2).T
    near = (np.abs(times - time_s) <= model.trigger.refractory_s for time_s in times)
    return [peak for peak, around in zip(peaks, near) if peak.score >= scores[around].max()]


def per_day(model, replays):
    alarms = sum(len(raise_alarms(model, one.peaks, model.threshold)) for one in replays)
    return 86400 * alarms / sum(one.seconds for one in replays)


def measure(job):
    group, lab, arm, seed, out = job
    stored = out / "results" / f"{lab} {arm} {seed}.json"
    if not stored.exists():
        trained = set(np.random.default_rng(seed).choice(people_of(worn_at(lab), with_falls=True), PEOPLE, False))
        own = worn_at(lab, trained)
        if arm == "without falls":
            own = replace(own, index=[entry for entry in own.index if not entry["activity"]["is_fall"]])
        model, seconds = falldl.load_model(start_file(group, out)), np.nan
        if arm != "the start":
            public = [half(name, 0) for name in group.halved] if arm == "with everyday sets" else []
            with only([own, *public]) as (mine, *support):
                changes = {"data.dataset": mine, "data.support": support, "data.split": "none", "seed_everything": seed}
                changes |= {"data.rehearse": 0} if arm == "without rehearsal" else {}
                run = Path(os.environ["FALLDL_DATA"], "run")
                began = time.process_time()
                model = falldl.fit("lab.yaml", run, changes, init=start_file(group, out)).detector
                seconds = time.process_time() - began
        stored.parent.mkdir(exist_ok=True)
        write_json(stored, judge(model, group, lab, trained) | {"CPU seconds": seconds})
    return read_json(stored)


def summary(rows):
    columns = {key: np.array([row[key] for row in rows], float) for key in rows[0]}
    means = {key: None if np.isnan(values).all() else float(values.mean()) for key, values in columns.items()}
    return means | {"most a day": float(columns["a day"].max())}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=OUT)
    parser.add_argument("--arms", nargs="*", default=ARMS, choices=ARMS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    prepare_wristlab()
    out, workers, arms = args.out.absolute(), Workers(args.jobs), ["the start", *args.arms]
    run_all(make_start, [(group, out) for group in GROUPS], workers)
    for group in GROUPS:
        jobs = [(group, *case, out) for case in itertools.product(group.labs, arms, range(args.seeds))]
        found = list(zip(jobs, run_all(measure, jobs, workers)))
        print(f"From {group.recipe}; the budget is {group.per_day} false alarms a day")
        print_table(
            [
                {"lab": lab, "model": arm}
                | summary([row for job, row in found if job[2] == arm and lab in (job[1], "all")])
                for lab, arm in itertools.product([*group.labs, "all"], arms)
            ]
        )
