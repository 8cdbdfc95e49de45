"""Running a scorecard. Finished fits are kept, so the same command resumes, and another budget costs no training."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from falldl.common.console import warn
from falldl.common.files import working_in
from falldl.datasets.simulator import SIMULATED
from falldl.metrics import UNKNOWN_SUBJECTS
from falldl.studies.scorecard.plan import Fit, Scope, plan_scorecard
from falldl.studies.scorecard.report import OUTPUTS, write_scorecard
from falldl.studies.scorecard.streamed import Streamed, load_streamed, run_fits
from falldl.studies.scorecard.tables import Card
from falldl.studies.scorecard.thresholds import Thresholds
from falldl.studies.store import run_missing
from falldl.studies.workers import Workers
from falldl.training.config import Recipe, load_recipe
from falldl.training.fitting.assembly import Experiment
from falldl.training.splitting.sources import data_hashes

MANIFEST = "scorecard.json"
CURVE_BUDGETS = (0.125, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96)
SCRIPTED = "the hours without falls are scripted sessions, not free-living days, and the falls are acted"


def scorecard(
    config: Recipe,
    out: Path,
    overrides: Mapping[str, Any],
    workers: Workers,
    datasets: Sequence[str] = (),
    models: Sequence[str] = (),
) -> dict[str, Any]:
    scope, fits = plan_scorecard(load_recipe(config), overrides, datasets, models)
    for reason in scope.skipped:
        warn(f"skipped {reason}")
    hashes = {name: dataset.content_hash for name, dataset in (scope.datasets | scope.training_only).items()}
    hashes |= data_hashes(fit.config for fit in fits)
    with working_in(out, (MANIFEST,), OUTPUTS):
        paths, counts = run_missing(run_fits, fits, hashes, out / MANIFEST, workers)
        cards = [Card(model, seeds, scope, scope.budget) for model, seeds in gather(fits, paths, scope).items()]
        cards = [card for card in cards if card.names]
        budgets = sorted({*CURVE_BUDGETS, scope.budget})
        result = counts | {
            "skipped": scope.skipped,
            "budget": scope.budget,
            "caveats": caveats(cards, scope) + overlaps(fits, scope),
            "summary": [card.summary() for card in cards],
            "datasets": [row for card in cards for row in card.sources()],
            "kinds": [row for card in cards for row in card.kinds()],
            "curve": [Card(card.model, card.seeds, scope, budget).point() for card in cards for budget in budgets],
        }
        write_scorecard(out, result, cards)
    return result


def gather(fits: list[Fit], paths: list[Path], scope: Scope) -> dict[str, list[Thresholds]]:
    """Put each model's and seed's left-out datasets together."""
    streamed: dict[str, dict[int, dict[str, Streamed]]] = defaultdict(lambda: defaultdict(dict))
    for fit, path in zip(fits, paths):
        if datasets := load_streamed(path):
            streamed[fit.model][fit.config.seed_everything] |= datasets
    sources = scope.everyday - scope.test_only
    return {model: [Thresholds(seen, sources) for seen in seeds.values()] for model, seeds in streamed.items()}


def caveats(cards: list[Card], scope: Scope) -> list[str]:
    found = [SIMULATED] if "simulated" in scope.datasets else []
    found.append(SCRIPTED if scope.everyday else "no dataset is without falls, so there are no false alarms a day")
    if any(not entry["subject"] for dataset in scope.datasets.values() for entry in dataset.index):
        found.append(UNKNOWN_SUBJECTS)
    for card in cards:
        if own := [name for name in card.names if not card.seeds[0].others(name)]:
            found.append(
                f"no other everyday set could set a threshold for {', '.join(own)}, so the recipe's own is used"
            )
        if missing := [name for name in scope.datasets if name not in card.names]:
            found.append(f"{card.model} has no result for {', '.join(missing)}, so its means are over the rest")
    return list(dict.fromkeys(found))


def overlaps(fits: list[Fit], scope: Scope) -> list[str]:
    """Say where a left-out dataset is not new to the fit that it tests."""
    found, opened = [], scope.datasets | scope.training_only
    for tested, trained in sorted(
        {(test, name) for fit in fits for test in fit.tests for name in fit.config.data.dataset}
    ):
        if shared := scope.people[tested] & scope.people[trained]:
            found.append(f"{tested} is tested after training on {trained}, and they share {len(shared)} people")
        elif opened[tested].content_hash == opened[trained].content_hash:
            found.append(f"{tested} is tested after training on {trained}, which holds the same recordings")
    for fit in {fit.model: fit for fit in fits if fit.config.init}.values():
        start = Experiment(fit.config).pretrained
        if start and (seen := [name for name in scope.datasets if name in start.provenance.datasets]):
            found.append(f"{fit.model} starts from {start.name}, which was trained on {', '.join(seen)}")
    return found
