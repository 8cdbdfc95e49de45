"""A config's `tune` section."""

from typing import Any, Literal

from pydantic import Field

from falldl.common.settings import Section
from falldl.training.config import Config

NAME = "model.name"
SECTIONS = ("data", "model", "trainer", "trigger")


class Tune(Section):
    trials: int = Field(40, ge=1, le=100_000)
    folds: int = Field(3, ge=2)
    metric: Literal["gmean", "f1", "auc", "sensitivity"] = "gmean"
    specificity: float = Field(0.99, gt=0, le=1)
    cost: Literal["macs", "bytes"] | None = None
    max_macs: int | None = Field(None, ge=1)
    max_bytes: int | None = Field(None, ge=1)
    prune: bool = True
    sampler: Literal["tpe", "random"] = "tpe"
    repeats: int = Field(1, ge=0, le=100)
    space: dict[str, Any] = {}

    @classmethod
    def of(cls, config: Config) -> "Tune":
        """Read the section. A config key may stand directly in it, or under `space`."""
        own = own_keys(config.tune)
        parsed, searched = cls.parse(own, "tune."), {key: v for key, v in config.tune.items() if key not in own}
        space = dotted(parsed.space) | dotted(searched)
        return parsed.model_copy(update={"space": {NAME if key == "model" else key: v for key, v in space.items()}})

    @property
    def budgets(self) -> dict[str, int]:
        return {cost: limit for cost, limit in (("macs", self.max_macs), ("bytes", self.max_bytes)) if limit}


def own_keys(section: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in section.items() if str(key).partition(".")[0] not in SECTIONS}


def dotted(section: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested keys, but not the ranges at their ends."""
    flat: dict[str, Any] = {}
    for key, value in section.items():
        nested = isinstance(value, dict) and not value.keys() & {"low", "high"}
        flat |= dotted(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat
