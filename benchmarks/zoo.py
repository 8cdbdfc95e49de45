"""Does any network of the zoo collapse? python benchmarks/zoo.py. The same command goes on after a stop.

Each is fitted with three seeds, on its own recipe for SisFall and on WEDA-FALL's, and tested on unseen people.
"""

import argparse
from pathlib import Path

import numpy as np
from networks import ZOO

import falldl
from falldl.common.console import print_table

SEEDS = (0, 1, 2)


def gmean(config, name, seed, folder):
    is_fitted = (folder / "run.json").exists()
    run = falldl.load_run(folder) if is_fitted else falldl.fit(config, folder, {"model": name, "seed_everything": seed})
    return run.metrics["test"]["gmean"]


def row(name, out):
    found = {"model": name}
    for dataset, config in (("sisfall", f"sisfall_{name}.yaml"), ("wedafall", "wedafall_cnn.yaml")):
        scores = [gmean(config, name, seed, out / f"{dataset}_{name}_{seed}") for seed in SEEDS]
        found |= {f"{dataset}, worst": min(scores), f"{dataset}, mean": float(np.mean(scores))}
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/zoo"))
    parser.add_argument("--models", nargs="+", default=ZOO)
    args = parser.parse_args()
    print_table([row(name, args.out) for name in args.models])
