"""The first trials of a sweep: the user's own recipe, and then the shipped ones, which a search need not rediscover."""

from collections.abc import Iterator
from typing import Any

from optuna.distributions import CategoricalDistribution

from falldl.studies.tuning.section import NAME, Tune
from falldl.studies.tuning.space import WINDOWS, Space, name_in_space, values_of, variants
from falldl.training.config import Config, load_config

SHIPPED = ("fallalld_cnn.yaml", "sisfall_cnn.yaml", "sisfall_cnn2.yaml", "portable.yaml", "sisfall_autoencoder.yaml")


def first_trials(config: Config, tune: Tune, space: Space, native_hz: float) -> list[dict[str, Any]]:
    found = [in_space(variant, config, space, native_hz) for variant in variants(config, tune)]
    usual_hz = min(native_hz, max(WINDOWS["data.rate_hz"]))  # a faster rate costs much, and gains nothing
    found += [in_space(recipe, config, space, usual_hz) for recipe in shipped(config, tune)]
    return [params for number, params in enumerate(found) if params not in found[:number]]


def shipped(config: Config, tune: Tune) -> Iterator[Config]:
    names = [] if config.init else [variant.model["name"] for variant in variants(config, tune)]
    for recipe in map(load_config, SHIPPED):
        if recipe.model["name"] in names:
            yield recipe
            if recipe.data.augment.rotate_deg and recipe.data.balance == "classes":
                yield recipe.changed({"data.augment.rotate_deg": 180, "data.rate_hz": 25})  # for any mounting


def in_space(recipe: Config, config: Config, space: Space, native_hz: float) -> dict[str, Any]:
    """Move a recipe's values to the nearest that are searched. The sampler draws any that have none."""
    values = {name_in_space(key, recipe, config): value for key, value in values_of(recipe, native_hz).items()}
    values[NAME] = recipe.model["name"]
    return {key: value for key in space if key in values for value in nearest(space[key], values[key])}


def nearest(spread: Any, value: Any) -> list[Any]:
    is_number = isinstance(value, int | float)
    if not isinstance(spread, CategoricalDistribution):
        return [min(max(value, spread.low), spread.high)] if is_number else []
    if value in spread.choices:
        return [value]
    numbers = [choice for choice in spread.choices if is_number and isinstance(choice, int | float)]
    return sorted(numbers, key=lambda choice: abs(choice - value))[:1]
