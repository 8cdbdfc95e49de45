"""What `personalize` does for wearers whom the model never saw.

builtin.yaml is trained without their dataset. Each wearer's ADLs are dealt into
five parts; four adapt the model, and the fifth and all their falls test it, in stream mode.
"""

import sys
from collections import defaultdict

import numpy as np

from falldl.common.console import print_table, track
from falldl.datasets.prepare import load_dataset
from falldl.graphs.quantising import calibration_windows, quantise
from falldl.graphs.tracing import to_onnx
from falldl.runtime import events
from falldl.runtime.model import ExportedModel
from falldl.runtime.personal import personalize
from falldl.runtime.provenance import Provenance
from falldl.runtime.stream import Scanner
from falldl.training.config import load_config
from falldl.training.fitting.assembly import fit_detector
from falldl.training.splitting.folds import Folds

PARTS = 5


def trained_without(name):
    config = load_config("builtin.yaml")
    config = config.changed({"data.dataset": [other for other in config.data.dataset if other != name]})
    fold = Folds(config)[0]
    graph = quantise(to_onnx(fit_detector(config, fold), Provenance()), calibration_windows(fold.train))
    return ExportedModel(graph.SerializeToString())


def peaks(model, recordings):
    for recording in recordings:
        scanner = Scanner(model.spec, model.trigger, recording.rate_hz)
        if found := scanner.push(recording.samples) + scanner.flush():
            yield np.stack([window for _, window in found])


def counts(model, recordings):
    found = events.event_scores(model, [events.replay(model, recording) for recording in recordings], model.threshold)
    return np.array([found["false_alarms"], found["tp"] / PARTS])


def measure(model, own):
    falls, adls = ([r for r in own if r.activity.is_fall == side] for side in (True, False))
    part, before, after = np.random.default_rng(0).permutation(len(adls)) % PARTS, 0, 0
    for held_out in range(PARTS):
        adapt, test = ([r for r, p in zip(adls, part) if (p == held_out) == side] for side in (False, True))
        mine = ExportedModel(personalize(model, peaks(model, adapt))[0])
        before, after = before + counts(model, test + falls), after + counts(mine, test + falls)
    return {"adls": len(adls), "falls": len(falls)} | dict(
        zip(("false alarms", "caught", "false alarms after", "caught after"), map(float, [*before, *after]))
    )


for name in sys.argv[1:] or ("tfall", "fallalld"):
    position = "all" if name == "tfall" else "waist"
    model, wearers = trained_without(name), defaultdict(list)
    for recording in load_dataset(name).recordings(["pocket", "bag"] if name == "tfall" else ["waist"]):
        wearers[f"{recording.subject} {recording.position}"].append(recording)
    enough = {who: own for who, own in wearers.items() if sum(not r.activity.is_fall for r in own) >= 2 * PARTS}
    rows = [{"wearer": who} | measure(model, own) for who, own in track(enough.items(), name, len(enough))]
    print_table(sorted(rows, key=lambda row: row["wearer"]))
    # The filter's radius was chosen on the validation subjects of this split, so the rest are shown apart.
    split = {"data.dataset": name, "data.position": position, "data.split": "none", "data.validation": 0.45}
    chosen_on = set(Folds(load_config("portable.yaml", split))[0].validation.info.subject)
    untouched = [row for row in rows if row["wearer"].split()[0] not in chosen_on]
    for group, members in (("all", rows), ("not used for the radius", untouched)):
        total = {key: sum(row[key] for row in members) for key in list(rows[0])[1:]}
        print(
            f"{name}, {len(members)} wearers ({group}): "
            f"false alarms {total['false alarms']:.0f} to {total['false alarms after']:.0f}, "
            f"sensitivity {total['caught'] / total['falls']:.4f} to {total['caught after'] / total['falls']:.4f}"
        )
