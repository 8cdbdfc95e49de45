"""One model's streamed datasets, summed up at a budget. Counts are means over seeds."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from falldl import metrics
from falldl.datasets.registry import READERS
from falldl.metrics.events import alarm_rate
from falldl.runtime.aftermath import CONFIRMED
from falldl.studies.scorecard.plan import Scope
from falldl.studies.scorecard.streamed import Streamed
from falldl.studies.scorecard.thresholds import Thresholds

Row = dict[str, Any]
Columns = dict[str, np.ndarray]


class Card:
    """A model at one budget. `seeds` has the thresholds and the streamed datasets of each."""

    def __init__(self, model: str, seeds: list[Thresholds], scope: Scope, budget: float) -> None:
        self.model, self.seeds, self.scope, self.budget = model, seeds, scope, budget
        self.names = [name for name in scope.datasets if all(name in seed.datasets for seed in seeds)]
        self.thresholds = {name: [seed.for_unseen(name, budget) for seed in seeds] for name in self.names}

    @cached_property
    def tallies(self) -> tuple[Columns, Columns]:
        """A row for each fall, and a row for each recording."""
        falls: list[Columns] = []
        recordings: list[Columns] = []
        for name in self.names:
            runs = [tally(seed.datasets[name], t) for seed, t in zip(self.seeds, self.thresholds[name])]
            labels = label_columns(name, self.seeds[0].datasets[name])
            for table, known, counts in zip((falls, recordings), labels, zip(*runs)):
                table.append(known | {key: np.mean([seed[key] for seed in counts], 0) for key in counts[0]})
        return stacked(falls), stacked(recordings)

    def point(self) -> Row:
        """Falls caught, with each dataset and position weighing the same, and false alarms over all everyday hours."""
        falls, recordings = self.tallies
        _, source, sizes = np.unique(falls["source"], return_inverse=True, return_counts=True)
        everyday = select(recordings, np.isin(recordings["dataset"], list(self.scope.everyday)))
        named = {"model": self.model, "budget": self.budget}
        return named | caught(falls, 1 / sizes[source]) | false_alarms(everyday)

    def summary(self) -> Row:
        falls, recordings = self.tallies
        sources = self.sources()
        shares = [row["sensitivity"] for row in sources if row["sensitivity"] is not None]
        rates = [row["false_alarms_per_day"] for row in sources if row["part"] == "everyday"]
        handled = select(recordings, np.isin(recordings["dataset"], list(self.scope.handling)))
        lying = select(falls, falls["ends"] == "lying")
        return self.point() | {
            "worst_sensitivity": min(shares, default=None),
            "best_sensitivity": max(shares, default=None),
            "false_alarms_per_day_by_source": float(np.mean(rates)) if rates and None not in rates else None,
            "handling_alarms": float(handled["alarms"].sum()) if len(handled["alarms"]) else None,
            "handling_confirmed": float(handled["confirmed"].sum()) if len(handled["alarms"]) else None,
            "lying_caught": float(lying["caught"].sum()),
            "lying_judged": float(lying["judged"].sum()),
            "lying_dropped": float(lying["dropped"].sum()),
            "threshold": float(np.median([seed.for_unseen(None, self.budget) for seed in self.seeds])),
            "seeds": len(self.seeds),
        }

    def sources(self) -> list[Row]:
        """A row for each dataset and position."""
        (falls, recordings), rows = self.tallies, []
        for source in dict.fromkeys(recordings["source"].tolist()):
            own, (name, position) = select(recordings, recordings["source"] == source), source.split(" ")
            part = (
                "everyday" if name in self.scope.everyday else "handling" if name in self.scope.handling else "trials"
            )
            adls = own["alarmed"][~own["has_fall"]]
            rows.append(
                {"model": self.model, "dataset": name, "position": position, "part": part}
                | caught(select(falls, falls["source"] == source))
                | false_alarms(own, per_day=part != "trials")
                | {"confirmed": float(own["confirmed"].sum()), "adls": len(adls)}
                | {"adls_alarmed": float(adls.mean()) if len(adls) and part == "trials" else None}
                | {"threshold": float(np.median(self.thresholds[name]))}
            )
        return rows

    def kinds(self) -> list[Row]:
        """A row for each direction of fall, each ending, and each dataset's own code."""
        falls = self.tallies[0]
        return [
            {"model": self.model, "by": by, "kind": kind} | caught(select(falls, falls[by] == kind))
            for by in ("direction", "ends", "activity")
            for kind in np.unique(falls[by]).tolist()
        ]


def label_columns(name: str, one: Streamed) -> tuple[Columns, Columns]:
    """Give what is the same for every seed, of the falls and of the recordings."""
    recordings = {key: one.recordings[key] for key in ("person", "hours", "has_fall")}
    unnamed = one.recordings.person == one.recordings["name"]  # as version 0.2.0 stored a recording without a subject
    recordings["person"] = np.where(unnamed, f"{name}:" + one.recordings.person, one.recordings.person)
    recordings |= {"dataset": np.full(len(one.recordings), name), "source": f"{name} " + one.recordings.position}
    upright = np.isin(one.falls.activity, READERS[name].not_lying if name in READERS else ())
    falls = {key: recordings[key][one.falls.recording] for key in ("person", "source")} | {
        "activity": f"{name} " + one.falls.activity,
        "direction": np.where(one.falls.direction == "", "other", one.falls.direction),
        "ends": np.where(upright, "seated, kneeling or up again", "lying"),
    }
    return falls, recordings


def tally(one: Streamed, threshold: float) -> tuple[Columns, Columns]:
    alarms = one.alarms(threshold)
    after = np.append(alarms.after, "missed")[one.catching(alarms)]
    falls = {
        "caught": after != "missed",
        "judged": ~np.isin(after, ("missed", "unknown")),
        "dropped": ~np.isin(after, ("missed", *CONFIRMED)),
    }
    false, confirmed = (
        np.bincount(alarms.recording[chosen], minlength=len(one.recordings))
        for chosen in (alarms.ordinary, alarms.ordinary & np.isin(alarms.after, CONFIRMED))
    )
    return falls, {"alarms": false, "confirmed": confirmed, "alarmed": false > 0}


def stacked(tables: list[Columns]) -> Columns:
    return {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}


def select(table: Columns, chosen: np.ndarray) -> Columns:
    return {key: column[chosen] for key, column in table.items()}


def with_interval(key: str, value: float | None, bounds: Iterable[float | None] | None) -> Row:
    return dict(zip((key, f"{key}_low", f"{key}_high"), (value, *(bounds or (None, None)))))


def caught(falls: Columns, weight: np.ndarray | None = None) -> Row:
    hit, person = falls["caught"], falls["person"]
    share = float(np.average(hit, weights=weight)) if len(hit) else None
    bounds = metrics.share_interval(hit, person, weight)
    return with_interval("sensitivity", share, bounds) | {
        "falls": len(hit),
        "people_with_falls": metrics.count_people(person),
    }


def false_alarms(recordings: Columns, per_day: bool = True) -> Row:
    """The ADLs beside falls are a few seconds each of the hardest movements, so they get no daily rate."""
    counts, hours = recordings["alarms"], recordings["hours"]
    rate, bounds = alarm_rate(counts, hours / 24, recordings["person"]) if per_day else (None, None)
    totals = {
        "false_alarms": float(counts.sum()),
        "hours": float(hours.sum()),
        "people": metrics.count_people(recordings["person"]),
    }
    return with_interval("false_alarms_per_day", rate, bounds) | totals
