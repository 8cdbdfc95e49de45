"""What a dataset's hours stand for. False alarms a day are counted in everyday ones alone."""

from typing import Literal

from falldl.datasets.cache import Dataset
from falldl.datasets.registry import READERS

Kind = Literal[
    "everyday",  # unbroken activity without falls
    "handling",  # the same, of a sensor that is handled on purpose; its alarms are counted apart
    "snippets",  # cut around peaks, so that their hours mean nothing
    "trials",  # falls, and the ADLs that were recorded beside them
]


def kind_of(dataset: Dataset) -> Kind:
    reader = READERS.get(dataset.name)
    if reader.snippets if reader else dataset.origin.get("snippets"):
        return "snippets"
    if any(counts["falls"] for counts in dataset.counts().values()):
        return "trials"
    return "handling" if reader and reader.handling else "everyday"


def is_activity_alone(dataset: Dataset) -> bool:
    """Whether it is unbroken and without falls, be the sensor worn or handled."""
    return kind_of(dataset) in ("everyday", "handling")
