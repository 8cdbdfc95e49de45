"""The sections of a config, and their defaults."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from falldl.common.errors import FalldlError, unknown
from falldl.common.files import digest
from falldl.common.recipes import extended, override, read_recipe
from falldl.common.settings import Fraction, Names, Section
from falldl.datasets.recording import MAX_RATE_HZ, POSITIONS
from falldl.models.registry import model_settings
from falldl.signals.trigger import Kind, Trigger
from falldl.signals.windows import Resampling
from falldl.training.trainer_keys import Training

SEVERAL = 4
Recipe = str | Path | Mapping[str, Any]


class Augment(Section):
    rotate_deg: float = Field(0, ge=0, le=180)
    lever_m: float = Field(0, ge=0, le=1)
    gain: Fraction = 0
    offset_g: float = Field(0, ge=0)
    clip_g: list[Annotated[float, Field(gt=0)]] = []
    warp: Fraction = 0
    shift_s: float = Field(0, ge=0)
    min_rate_hz: float | None = Field(None, gt=0)
    noise_g: float = Field(0, ge=0)
    cut_off: Fraction = 0
    soften: Fraction = 0
    reverse: Fraction = 0
    handle: Fraction = 0
    jolt: Fraction = 0
    knock: Fraction = 0
    second_blow: Fraction = 0
    upright: Fraction = 0
    weaken: Fraction = 0
    splice: Fraction = 0


class Data(Section):
    dataset: Names = Field(min_length=1)
    position: Names = []
    support: Names = []
    half_width_s: float = Field(1.0, gt=0, le=600)
    before_s: float | None = Field(None, gt=0, le=600)
    after_s: float | None = Field(None, ge=0, le=600)
    sensors: Names = ["acc"]
    rate_hz: float | None = Field(None, gt=0, le=MAX_RATE_HZ)
    channels: Literal["xyz", "smv"] = "xyz"
    resampler: Resampling = "lowpass"
    min_std_g: float = Field(0, ge=0)
    min_turn_deg: float = Field(0, ge=0, lt=180)
    split: str = "subject"
    folds: int = Field(5, ge=2, le=1000)
    validation: float = Field(0.25, ge=0, le=0.9)
    refit: bool = False
    test_dataset: Names = []
    test_position: Names = []
    test_effort: Literal["basic", "standard", "sporting"] = "sporting"
    leaks: list[Literal["scaler", "threshold"]] = []
    trigger_negatives: Annotated[int, Field(ge=0)] | Literal["all"] = 0
    even_padding: bool = True
    balance: Literal["none", "classes", "activities", "sources"] = "none"
    mine: Fraction = 0
    rehearse: float = Field(0, ge=0)
    drawn_windows: int | None = Field(None, ge=2, le=1_000_000)
    epoch_windows: int | None = Field(None, ge=2)
    batch_size: int = Field(64, ge=2)
    num_workers: int = Field(0, ge=0, le=64)
    augment: Augment = Augment()

    @field_validator("position", "test_position")
    @classmethod
    def check_positions(cls, names: list[str]) -> list[str]:
        for name in set(names) - {*POSITIONS, "all"}:
            raise unknown("position", name, [*POSITIONS, "all"])
        return names

    @field_validator("sensors")
    @classmethod
    def check_sensors(cls, names: list[str]) -> list[str]:
        if sorted(names) not in (["acc"], ["acc", "gyro"], ["auto"]):
            raise FalldlError(
                "data.sensors is [acc], [acc, gyro] or auto. Acceleration drives the trigger, so it stays."
            )
        return sorted(names)


class Triggering(Section):
    kind: Kind = Trigger.kind
    peak_g: float = Field(Trigger.peak_g, gt=0)
    guard_s: float = Field(Trigger.guard_s, gt=0)
    refractory_s: float = Field(Trigger.refractory_s, ge=0, le=3600)
    free_fall_g: float = Field(Trigger.free_fall_g, gt=0, le=2)
    open_s: float = Field(Trigger.open_s, gt=0, le=600)
    period_s: float = Field(Trigger.period_s, gt=0, le=600)

    def build(self) -> Trigger:
        return Trigger(**self.model_dump())


class Config(Section):
    seed_everything: int = Field(0, ge=0, lt=2**32)
    init: str | None = Field(None, min_length=1)
    data: Data
    model: dict[str, Any]
    trainer: Training = Training()
    trigger: Triggering = Triggering()
    study: dict[str, Any] = {}
    tune: dict[str, Any] = {}

    @field_validator("init", mode="before")
    @classmethod
    def take_a_path(cls, model: Any) -> Any:
        return os.fspath(model) if isinstance(model, os.PathLike) else model

    @classmethod
    def parse(cls, values: Mapping[str, Any], prefix: str = "", checks_model: bool = True) -> Self:
        """The model's section comes last, since checking it imports torch."""
        config = super().parse(values, prefix).with_implied_defaults()
        if not checks_model:
            return config
        settings = model_settings(config.model).model_dump()
        return config.model_copy(update={"model": {"name": config.model["name"]} | settings})

    def with_implied_defaults(self) -> Self:
        """A window that ends at its trigger waits for nothing, and a trigger of many candidates trains on several."""
        implied: dict[str, Any] = {"resampler": "causal"} if self.data.after_s == 0 else {}
        implied |= {} if self.trigger.kind == "peak" else {"trigger_negatives": SEVERAL}
        unset = {key: value for key, value in implied.items() if key not in self.data.model_fields_set}
        return self.model_copy(update={"data": self.data.model_copy(update=unset)})

    def to_recipe(self) -> dict[str, Any]:
        """List every setting of one fit."""
        return self.model_dump(exclude={"study", "tune"})

    def key(self) -> str:
        """Hash the settings that are not defaults, so that a key added in a later release changes no hash."""
        model = model_settings(self.model).model_dump(exclude_defaults=True)
        unwatched = self.model_copy(update={"trainer": self.trainer.unwatched()})
        rest = unwatched.model_dump(exclude={"model", "study", "tune"}, exclude_defaults=True)
        return digest([rest, self.model["name"], model])

    def changed(self, changes: Mapping[str, Any]) -> "Config":
        checks_model = any(key.partition(".")[0] == "model" for key in changes)  # whose code may not be at hand
        return Config.parse(override(self.model_dump(), changes), checks_model=checks_model)


def load_recipe(recipe: Recipe, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    values = extended(recipe) if isinstance(recipe, Mapping) else read_recipe(recipe)
    return override(values, overrides or {})


def load_config(recipe: Recipe, overrides: Mapping[str, Any] | None = None) -> Config:
    return Config.parse(load_recipe(recipe, overrides))
