"""The search space: the defaults, and what a config's `tune` section lays over them."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from falldl.common.errors import FalldlError
from falldl.common.recipes import flatten
from falldl.common.settings import Section
from falldl.models.networks.network import Classifier
from falldl.models.registry import MODELS
from falldl.studies.tuning.section import NAME, Tune
from falldl.training.config import Config

Space = dict[str, BaseDistribution]
OF_ANOTHER_MODEL = re.compile(r"model\[(.+)\]\.(.+)")  # Optuna takes one distribution for a name, and models differ
WINDOWS = {"data.half_width_s": [1.0, 1.5, 2.5], "data.rate_hz": [20.0, 25.0, 50.0]}
TRAINING = {
    "data.augment.rotate_deg": [0.0, 15.0, 30.0, 60.0, 180.0],
    "data.augment.gain": [0.0, 0.1],
    "data.augment.warp": [0.0, 0.1],
    "data.augment.shift_s": [0.0, 0.1, 0.3],
    "data.balance": ["none", "classes"],
    "data.epoch_windows": [1024],
    "model.class_weight": [True],
    "model.schedule": ["one_cycle", "constant"],
    "trainer.keep": ["best", "last", "average"],
    "trainer.patience": [None],
}
LENGTHS = (0.5, 1, 1.5)  # of the recipe's epochs
# These decide who is tested, so trials that differed in them could not be compared.
FIXED = (
    "dataset",
    "support",
    "position",
    "split",
    "folds",
    "validation",
    "refit",
    "test_dataset",
    "test_position",
    "test_effort",
    "leaks",
)


class Range(Section):
    low: int | float
    high: int | float
    log: bool = False


def search_space(config: Config, tune: Tune, native_hz: float, pinned: Collection[str], begun: Space) -> Space:
    """Lay the `tune` section over the space that a sweep was begun with, or else over the defaults."""
    space: dict[str, BaseDistribution | None] = dict(begun)
    for variant in variants(config, tune):
        own = values_of(variant, native_hz)
        defaults = {} if begun else default_space(variant, own, native_hz)
        asked = {key: values for key, values in tune.space.items() if key in own or is_for_no_model(key, config, tune)}
        for key, values in ({key: v for key, v in defaults.items() if key not in pinned} | asked).items():
            spread = None if values is None else checked(variant, key, distribution(key, values, own.get(key)))
            space.setdefault(name_in_space(key, variant, config), spread)
            if key in asked:
                space[name_in_space(key, variant, config)] = spread
    return {key: spread for key, spread in space.items() if spread}


def variants(config: Config, tune: Tune) -> list[Config]:
    """Give the config for each model that is searched, beginning with its own."""
    names = tune.space.get(NAME) or config.model["name"]
    if not isinstance(names, str | list):
        raise FalldlError("tune.model lists the models to search, such as [cnn4, cnn2]. Give such a list.")
    ordered = sorted([names] if isinstance(names, str) else names, key=lambda name: name != config.model["name"])
    return [config.changed({NAME: name}) for name in ordered]


def is_for_no_model(key: str, config: Config, tune: Tune) -> bool:
    return not any(key in flatten(variant.to_recipe()) for variant in variants(config, tune))


def values_of(config: Config, native_hz: float) -> dict[str, Any]:
    return flatten(config.to_recipe()) | {"data.rate_hz": config.data.rate_hz or native_hz}


def name_in_space(key: str, variant: Config, config: Config) -> str:
    is_shared = key == NAME or not key.startswith("model.") or variant.model["name"] == config.model["name"]
    return key if is_shared else f"model[{variant.model['name']}].{key.removeprefix('model.')}"


def changes_of(params: Mapping[str, Any], config: Config) -> dict[str, Any]:
    """Turn a trial's values into config keys, leaving out those of the models that it did not draw."""
    drawn = params.get(NAME, config.model["name"])
    changes: dict[str, Any] = {}
    for key, value in params.items():
        if other := OF_ANOTHER_MODEL.fullmatch(key):
            changes |= {f"model.{other[2]}": value} if other[1] == drawn else {}
        elif key == NAME or not key.startswith("model.") or drawn == config.model["name"]:
            changes[key] = value
    return changes


def default_space(config: Config, own: Mapping[str, Any], native_hz: float) -> dict[str, Any]:
    """The defaults stretch to hold the recipe's own values."""
    kind = MODELS[config.model["name"]]
    defaults: dict[str, Any] = WINDOWS | kind.search_space
    defaults["data.rate_hz"] = [rate for rate in defaults["data.rate_hz"] if rate <= native_hz]
    if issubclass(kind, Classifier):
        epochs = sorted({max(1, round(share * config.trainer.max_epochs)) for share in LENGTHS})
        defaults = TRAINING | {"trainer.max_epochs": epochs} | defaults
    if config.init:  # its weights fit one shape of window and network
        kept = ("data.augment.", "data.balance", "trainer.", "model.lr", "model.schedule", "model.weight_decay")
        defaults = {key: values for key, values in defaults.items() if key.startswith(kept)}
    return {key: stretched(values, own[key]) for key, values in defaults.items()}


def fixed_params(config: Config, tune: Tune, space: Space) -> dict[str, Any]:
    """Give the defaults of a single value. The space holds another only so that the user's recipe is a trial."""
    defaults = TRAINING | MODELS[config.model["name"]].search_space
    single = {key: values[0] for key, values in defaults.items() if isinstance(values, list) and len(values) == 1}
    return {key: value for key, value in single.items() if key in space and key not in tune.space}


def stretched(values: Any, own: Any) -> Any:
    if isinstance(values, list):
        return values if own in values else [*values, own]
    if own <= 0 and values.get("log"):
        return [own, values["low"], (values["low"] * values["high"]) ** 0.5, values["high"]]
    return values | {"low": min(values["low"], own), "high": max(values["high"], own)}


def distribution(key: str, values: Any, own: Any) -> BaseDistribution:
    try:
        if isinstance(values, dict):
            span = Range.parse(values, f"tune.{key}.")
            if isinstance(span.low, int) and isinstance(span.high, int) and not isinstance(own, float):
                return IntDistribution(span.low, span.high, span.log)
            return FloatDistribution(span.low, span.high, span.log)
        choices = values if isinstance(values, list) else [values]
        if any(isinstance(choice, list | dict) for choice in choices):
            raise ValueError("a choice is a number or a word")
        return CategoricalDistribution(choices)
    except ValueError as error:
        raise FalldlError(
            f"The search space of {key} is not valid: {error}. Give a list, or {{low, high, log}}."
        ) from error


def checked(config: Config, key: str, spread: Any) -> BaseDistribution:
    """A misspelt key or a bad value fails now, not in every trial."""
    if key.removeprefix("data.") in FIXED or key in ("seed_everything", "init"):
        raise FalldlError(f"tune cannot search {key}. Run a sweep for each value.")
    for value in spread.choices if isinstance(spread, CategoricalDistribution) else (spread.low, spread.high):
        config.changed({key: value})
    return spread
