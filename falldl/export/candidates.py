"""How often a model's trigger fires in everyday life. With the idle cost, that decides a battery's life."""

import math
from collections.abc import Sequence

from falldl.common.console import note, track
from falldl.common.errors import FalldlError
from falldl.datasets.cache import Dataset
from falldl.datasets.kinds import is_activity_alone
from falldl.datasets.prepare import load_dataset
from falldl.firmware.cost import UNKNOWN, CandidateRate
from falldl.runtime.everyday import candidates_per_hour, prepared
from falldl.runtime.model import ExportedModel, alike_positions


def candidate_rate(model: ExportedModel, names: Sequence[str] = ()) -> CandidateRate:
    """Count in the named datasets; else take what training counted; else count in the prepared everyday sets."""
    stored = model.provenance.candidates_per_hour
    if not names and isinstance(stored, int | float) and 0 <= stored < math.inf:
        return CandidateRate(stored, "the model's everyday training recordings")
    if datasets := list(map(load_dataset, names) if names else prepared("everyday")):
        return counted(model, datasets)
    note("For the average instructions a second, add --dataset NAME with recordings of everyday activity.")
    return UNKNOWN


def counted(model: ExportedModel, datasets: list[Dataset]) -> CandidateRate:
    """Use the positions that the model is for; if no dataset has one, whatever they have."""
    if unfit := [dataset.name for dataset in datasets if not is_activity_alone(dataset)]:
        raise FalldlError(
            f"{unfit[0]} holds falls or only snippets, so it says nothing of an ordinary hour. "
            "Give --dataset unbroken recordings without falls."
        )
    present = list(dict.fromkeys(position for dataset in datasets for position in dataset.positions))
    positions = [p for p in alike_positions(model.provenance.positions) if p in present] or present
    used = [dataset for dataset in datasets if set(positions) & set(dataset.positions)]
    per_hour = candidates_per_hour(track(used, "Counting candidates", len(used)), positions, model)
    return CandidateRate(per_hour, f"{', '.join(dataset.name for dataset in used)} at the {', '.join(positions)}")
