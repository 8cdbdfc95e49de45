"""Who was tested: results by age and by sex, where a dataset gives them."""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from falldl import metrics
from falldl.common.errors import FalldlError
from falldl.datasets.cache import cache_path, open_cache
from falldl.datasets.recording import OLDER, YOUNGER
from falldl.datasets.registry import READERS
from falldl.datasets.windows import person_name

Row = dict[str, Any]
UNKNOWN = "not stated"
NO_OLDER_FALL = f"no older person's fall was tested: everyone who fell was {YOUNGER}"


def groups_in(datasets: Iterable[str]) -> dict[str, Row]:
    """Give each person's age group and sex."""
    found: dict[str, Row] = {}
    for path in map(cache_path, set(datasets)):
        with suppress(FalldlError, OSError):  # a study's report is also written where its data is gone
            found |= stored_groups(path, path.stat().st_mtime_ns)
    return found


@lru_cache(maxsize=32)
def stored_groups(path: Path, changed_at: int) -> dict[str, Row]:
    """For a cache from before ages were stored, its reader may know the group."""
    name, found = path.stem, dict[str, Row]()
    for entry in open_cache(path).index:
        by_id = READERS[name].age_group(entry["subject"]) if name in READERS.entries else None
        groups = {"age": entry.get("age_group", by_id), "sex": entry.get("sex")}
        found |= {person_name(name, entry["subject"]): groups} if entry["subject"] else {}
    return found


def by_age_and_sex(datasets: Iterable[str], person: Any, is_fall: Any, alarm: Any) -> list[Row]:
    """Give a row of scores for each group; none by age, or by sex, where nobody's is known."""
    groups, rows = groups_in(datasets), []
    person, is_fall, alarm = np.asarray(person), np.asarray(is_fall, bool), np.asarray(alarm)
    for by in ("age", "sex"):
        group = np.array([groups.get(name, {}).get(by) or UNKNOWN for name in person], str)
        for name in sorted(set(group.tolist())) if (group != UNKNOWN).any() else ():
            own = group == name
            found = metrics.decision_scores(is_fall[own], alarm[own], None)
            counts = {"people": metrics.count_people(person[own]), "falls": int(is_fall[own].sum())}
            rates = {key: found[key] for key in ("sensitivity", "specificity", "gmean")}
            rows.append({"by": by, "group": name, **counts, "adls": int((~is_fall[own]).sum()), **rates})
    return rows


def age_caveats(rows: list[Row]) -> list[str]:
    fell = {row["group"] for row in rows if row["by"] == "age" and row["falls"]}
    return [NO_OLDER_FALL] if fell == {YOUNGER} else []


def age_in_words(rows: list[Row]) -> str:
    older = sum(row["falls"] for row in rows if row["group"] == OLDER)
    if older:
        return f"Of the falls that were tested, {older} were by people aged {OLDER}."
    if age_caveats(rows):
        return f"{NO_OLDER_FALL.capitalize()}."
    return "No older person's fall is known to have been tested: the data does not say how old all who fell were."
