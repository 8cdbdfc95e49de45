"""Do public datasets help a lab's own detector? UMAFall at the waist stands in for the lab.

lab.yaml is fitted on three folds of UMAFall's people, with and without support. Each model is streamed on the fold's
unseen people, and on everyday sets that neither has seen: HAPT, and in turn one set that is kept out of the support.
"""

import numpy as np

from falldl.common.console import print_table
from falldl.datasets.prepare import load_dataset
from falldl.runtime import events
from falldl.runtime.everyday import alike_positions
from falldl.studies.workers import Workers
from falldl.training.config import load_config
from falldl.training.folds import Folds
from falldl.training.sources import recordings_of
from falldl.training.trainer import fit_detector

KEPT_OUT = ("dsads", "motionsense", "selfback")
LAB = load_config("lab.yaml", {"data.dataset": "umafall", "data.split": "subject_kfold", "data.folds": len(KEPT_OUT)})


def streamed(model, recordings):
    return events.event_scores(model, [events.replay(model, recording) for recording in recordings], model.threshold)


def measure(job):
    supported, index = job
    config = LAB.changed({"data.support": [name for name in LAB.data.support if supported and name != KEPT_OUT[index]]})
    fold = Folds(config)[index]
    model = fit_detector(config, fold)
    own = streamed(model, recordings_of(fold.test))
    kept_out, hapt = (
        streamed(model, load_dataset(name).recordings(alike_positions(["waist"]))) for name in (KEPT_OUT[index], "hapt")
    )
    everyday = [kept_out[key] + hapt[key] / len(KEPT_OUT) for key in ("false_alarms", "hours")]
    return np.array([*(own[key] for key in ("tp", "fn", "fp", "tn")), *everyday])


if __name__ == "__main__":
    jobs = [(supported, index) for supported in (False, True) for index in range(len(KEPT_OUT))]
    with Workers(jobs=2).map(measure, jobs) as finished:
        results = dict(finished)
    rows = []
    for name, supported in (("UMAFall alone", False), ("with support", True)):
        tp, fn, fp, tn, alarms, hours = sum(results[index] for index, job in enumerate(jobs) if job[0] == supported)
        rows.append(
            {"trained on": name, "falls caught": f"{tp:.0f} of {tp + fn:.0f}"}
            | {"ADLs alarmed": f"{fp:.0f} of {fp + tn:.0f}"}
            | {"everyday alarms": f"{alarms:.1f} in {hours:.1f} h", "a day": 24 * alarms / hours}
        )
    print_table(rows)
