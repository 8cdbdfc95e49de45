"""A config's `tune` section, and the search space that it leaves."""

from typing import Any, Literal

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from pydantic import Field

from falldl.common.errors import FalldlError
from falldl.common.recipes import flatten
from falldl.common.settings import Section
from falldl.models.registry import MODELS
from falldl.training.config import Config

HALF_WIDTHS_S = [0.5, 1.0, 1.5, 2.0, 2.5]
RATES_HZ = [20.0, 25.0, 50.0, 100.0]
SECTIONS = ("data", "model", "trainer", "trigger")
# These decide who is tested, so trials that differed in them could not be compared.
FIXED = (
    "dataset",
    "support",
    "position",
    "split",
    "folds",
    "validation",
    "test_dataset",
    "test_position",
    "test_effort",
    "leaks",
)


class Tune(Section):
    trials: int = Field(40, ge=1, le=100_000)
    folds: int = Field(3, ge=2)
    metric: Literal["gmean", "f1", "auc", "sensitivity"] = "gmean"
    specificity: float = Field(0.99, gt=0, le=1)
    cost: Literal["macs", "bytes"] | None = None
    max_macs: int | None = Field(None, ge=1)
    max_bytes: int | None = Field(None, ge=1)
    prune: bool = True
    space: dict[str, Any] = {}

    @classmethod
    def of(cls, config: Config) -> "Tune":
        """Read the section. A config key may stand directly in it, or under `space`."""
        searched = {key: value for key, value in config.tune.items() if key.partition(".")[0] in SECTIONS}
        parsed = cls.parse({key: value for key, value in config.tune.items() if key not in searched}, "tune.")
        return parsed.model_copy(update={"space": dotted(parsed.space) | dotted(searched)})

    @property
    def budgets(self) -> dict[str, int]:
        return {cost: limit for cost, limit in (("macs", self.max_macs), ("bytes", self.max_bytes)) if limit}


class Range(Section):
    low: int | float
    high: int | float
    log: bool = False


def dotted(section: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested keys, but not the ranges at their ends."""
    flat: dict[str, Any] = {}
    for key, value in section.items():
        nested = isinstance(value, dict) and not value.keys() & {"low", "high"}
        flat |= dotted(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def search_space(config: Config, tune: Tune, native_hz: float) -> tuple[dict[str, BaseDistribution], dict[str, Any]]:
    """Return the distributions, and the recipe's own values. The defaults stretch to hold those."""
    own = flatten(config.to_recipe()) | {"data.rate_hz": config.data.rate_hz or native_hz}
    defaults = {"data.half_width_s": HALF_WIDTHS_S, "data.rate_hz": RATES_HZ} | MODELS[
        config.model["name"]
    ].search_space
    defaults["data.rate_hz"] = [rate for rate in defaults["data.rate_hz"] if rate <= native_hz]
    space = {key: stretched(values, own[key]) for key, values in defaults.items()}
    space = {key: values for key, values in (space | tune.space).items() if values is not None}
    distributions = {key: distribution(key, values, own.get(key)) for key, values in space.items()}
    for key, spread in distributions.items():
        if key.removeprefix("data.") in FIXED or key in ("seed_everything", "model.name"):
            raise FalldlError(f"tune cannot search {key}. Run a sweep for each value.")
        ends = spread.choices if isinstance(spread, CategoricalDistribution) else (spread.low, spread.high)  # type: ignore[attr-defined]
        for value in ends:
            config.changed({key: value})  # a misspelt key or a bad value fails now, not in every trial
    return distributions, {key: own[key] for key in distributions}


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
