"""Does a sweep from the paper's recipe hold on other people? The same command goes on after a stop.

A dataset's people are dealt into outer folds. Each fold in turn tests, and the sweep sees the others alone.
A sweep runs in one process, so that it repeats exactly.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from parts import only, people_of, worn_at

from falldl.common.console import print_table
from falldl.common.files import read_json, write_json
from falldl.studies.tuning.sweep import test_once
from falldl.studies.tuning.tune import tune
from falldl.training.config import load_config, load_recipe

HAND_MADE = {
    "fallalld waist": "fallalld_cnn.yaml",
    "fallalld wrist": "fallalld_cnn.yaml",
    "umafall wrist": "umafall_cnn.yaml",
    "wedafall wrist": "wedafall_cnn.yaml",
}
START = {"data.rate_hz": 20, "tune.trials": 24}  # the slowest sensor's rate; the sweep may raise it
SAMPLERS = ("tpe", "random")


def outer_fold(lab, fold, folds):
    dataset = worn_at(lab)
    fallers = people_of(dataset, with_falls=True)
    people = fallers + [person for person in people_of(dataset) if person not in fallers]
    tested = set(people[fold::folds])
    return worn_at(lab, set(people) - tested), worn_at(lab, tested)


def measure(lab, fold, arm, args):
    folder = args.out / f"{lab} {fold + 1} of {args.folds} {arm}"
    if not (stored := folder / "measured.json").exists():
        with only(outer_fold(lab, fold, args.folds)) as (train, test):
            sides = {"data.dataset": train, "data.test_dataset": test, "data.position": lab.split()[1]}
            sides |= {"seed_everything": fold}
            if arm in SAMPLERS:
                recipe = load_recipe("sisfall_cnn_paper.yaml", sides | START | {"tune.sampler": arm})
                began = time.process_time()
                tested = tune(recipe, folder)["test"]
                found = {arm: tested["tuned"]["gmean"], f"{arm} CPU minutes": (time.process_time() - began) / 60}
                found["paper's"] = tested["default"]["gmean"]
            else:  # on everyone who is not tested, like a winner
                found = {arm: test_once(load_config(HAND_MADE[lab], sides | {"data.refit": True}))["gmean"]}
        folder.mkdir(parents=True, exist_ok=True)
        write_json(stored, found)
    return read_json(stored)


def summary(folds):
    means = {key: float(np.mean([fold[key] for fold in folds])) for key in folds[0]}
    worst = {"worst winner": min(fold["tpe"] for fold in folds)}
    return means | worst | {"least gain": min(fold["tpe"] - fold["paper's"] for fold in folds)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/tuning_benchmark"))
    parser.add_argument("--samplers", nargs="+", default=SAMPLERS, choices=SAMPLERS)
    parser.add_argument("--folds", type=int, default=2)
    parser.add_argument("--labs", nargs="+", default=list(HAND_MADE), choices=HAND_MADE)
    args = parser.parse_args()
    results = {lab: [{} for _ in range(args.folds)] for lab in args.labs}
    for fold in range(args.folds):
        for lab in args.labs:
            for arm in ("hand-made", *args.samplers):
                results[lab][fold] |= measure(lab, fold, arm, args)
    results["all"] = [fold for folds in results.values() for fold in folds]
    print_table([{"G on other people": lab} | summary(folds) for lab, folds in results.items()])
