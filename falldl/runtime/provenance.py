"""Where a model came from, and whom it has seen. The record travels from a run folder into every export."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

STORED_IF_SET = ("started_from", "descends_from", "inherited_positions", "personalized")


@dataclass(frozen=True, eq=False)
class Provenance(Mapping[str, Any]):
    """As a mapping it is the JSON object that is stored.

    Attributes:
        datasets: Those that it, or a model that it started from, was trained on.
        people_seen: Likewise the people, as `dataset/subject`.
        caveats: How its scores may mislead.
        candidates_per_hour: How often its trigger fires in its everyday training recordings.
        everyday: Its false alarms a day, on hours that it has not seen.
        started_from: The name of the model that gave its first weights.
        descends_from: The built-in model among its ancestors.
        inherited_positions: Those like its own that such a model was trained at.
        unknown: What another release has stored, and this one passes on.
    """

    model: str | None = None
    datasets: list[str] = field(default_factory=list)
    positions: list[str] = field(default_factory=list)
    seed: int | None = None
    data_hashes: dict[str, str] = field(default_factory=dict)
    split_hash: str | None = None
    people_seen: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    candidates_per_hour: float | None = None
    versions: dict[str, str] = field(default_factory=dict)
    everyday: dict[str, Any] | None = None
    started_from: str | None = None
    descends_from: str | None = None
    inherited_positions: list[str] = field(default_factory=list)
    personalized: bool = False
    unknown: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> Self:
        known = {item.name for item in fields(cls)} - {"unknown"}
        unknown = {key: value for key, value in stored.items() if key not in known}
        return cls(**{key: stored[key] for key in known if stored.get(key) is not None}, unknown=unknown)

    def __getitem__(self, key: str) -> Any:
        return self.stored()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.stored())

    def __len__(self) -> int:
        return len(self.stored())

    def stored(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if value or key not in STORED_IF_SET}
        del own["unknown"]
        return own | self.unknown

    @property
    def trained_positions(self) -> list[str]:
        return united(self.positions, self.inherited_positions)

    def position_caveats(self, worn_at: Sequence[str]) -> list[str]:
        """At another place, everyday movements can look like falls to a model."""
        known = self.trained_positions
        unseen = [position for position in worn_at if position not in known]
        if not (known and unseen):
            return []
        return [
            f"the model was trained at another position ({', '.join(known)}) and never at the {' or '.join(unseen)}, "
            "where it may miss falls and raise far more false alarms"
        ]


@dataclass(frozen=True)
class Ancestor:
    """The part of a provenance that a later fit inherits. Checkpoints store it under these names."""

    name: str | None = None
    datasets: list[str] = field(default_factory=list)
    people_seen: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    positions: list[str] = field(default_factory=list)
    builtin: str | None = None

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{item.name: stored[item.name] for item in fields(cls) if item.name in stored})

    def leakage_caveats(self, tested: np.recarray) -> list[str]:
        people, started = set(tested.person), f"it started from {self.name}, which was trained on"
        if seen := people & set(self.people_seen):
            return [f"{started} {len(seen)} of the {len(people)} test subjects, so the scores flatter it"]
        if shared := set(tested.dataset[tested.subject == ""]) & set(self.datasets):
            return [f"{started} {min(shared)} too, so the scores flatter it"]
        return []


def united(*lists: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(name for names in lists for name in names))
