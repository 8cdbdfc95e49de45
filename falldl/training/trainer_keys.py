"""A config's `trainer` section: the arguments of Lightning's Trainer, checked without importing Lightning."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from falldl.common.errors import FalldlError, unknown
from falldl.common.settings import Section

AVERAGING = ("StochasticWeightAveraging", "EMAWeightAveraging")
STEERING = ("EarlyStopping", "Timer", "GradientAccumulationScheduler", *AVERAGING)  # these change the weights
MONITORS = ("LearningRateMonitor", "DeviceStatsMonitor")  # these need a logger
WATCHING = ("ModelCheckpoint", "ModelSummary", "RichModelSummary", "TQDMProgressBar", "RichProgressBar", *MONITORS)
WATCHING_KEYS = ("logger", "profiler", "log_every_n_steps", "enable_model_summary", "default_root_dir")


def on_this_machine(value: Any) -> Any:
    """Lightning would open a URL with whichever library serves it."""
    if isinstance(value, str) and ("://" in value or "::" in value):
        raise ValueError("a path on this machine")
    return value


def as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list | tuple) else [value]


def as_loggers(value: Any) -> Any:
    is_class = isinstance(value, dict) or (isinstance(value, str) and value.endswith("Logger"))
    return [value] if is_class else value


Count = Annotated[int, Field(ge=0)]
Positive = Annotated[int, Field(ge=1)]
Share = Annotated[float, Field(gt=0, le=1)]
Duration = (
    Annotated[str, Field(pattern=r"^\d+:\d+:\d+:\d+$")] | dict[Literal["days", "hours", "minutes", "seconds"], float]
)


class Named(Section):
    """One of Lightning's classes, as LightningCLI writes it. Only the name is read: a config imports nothing."""

    kind: ClassVar[str]
    allowed: ClassVar[tuple[str, ...]]
    class_path: str
    init_args: dict[str, Annotated[Any, AfterValidator(on_this_machine)]] = {}

    @model_validator(mode="before")
    @classmethod
    def take_a_name(cls, value: Any) -> Any:
        return {"class_path": value} if isinstance(value, str) else value

    @field_validator("class_path")
    @classmethod
    def check_listed(cls, path: str) -> str:
        module, _, name = path.rpartition(".")
        if module and not f"{module}.".startswith(("lightning.pytorch.", "pytorch_lightning.")):
            raise FalldlError(
                f"A config cannot import {path[:80]}. Name one of Lightning's ({', '.join(cls.allowed)}), "
                f"or give your own {cls.kind} to falldl.fit in Python."
            )
        if name not in cls.allowed:
            raise unknown(cls.kind, name, cls.allowed)
        return path

    @property
    def name(self) -> str:
        return self.class_path.rpartition(".")[2]


class NamedCallback(Named):
    kind, allowed = "callback", STEERING + WATCHING


class NamedLogger(Named):
    kind, allowed = "logger", ("CSVLogger", "TensorBoardLogger")


Loggers = Annotated[Literal["csv", "tensorboard"] | bool | list[NamedLogger] | None, BeforeValidator(as_loggers)]


class Training(Section):
    """All but `patience` and `keep` are Lightning's. None leaves a key at its default."""

    max_epochs: int = Field(20, ge=-1)
    max_steps: int = Field(-1, ge=-1)
    patience: Positive | None = None
    keep: Literal["best", "last", "average"] = "best"
    accelerator: str = "auto"
    devices: int | list[int] | Literal["auto"] = 1
    num_nodes: Positive = 1
    strategy: Literal["auto", "ddp", "ddp_find_unused_parameters_true"] = "auto"
    precision: Literal["32-true", "16-mixed", "bf16-mixed", 32, 16, "32", "16", "bf16"] = "32-true"
    accumulate_grad_batches: Positive = 1
    gradient_clip_val: float | None = Field(None, ge=0)
    limit_train_batches: Positive | Share | None = None
    deterministic: bool | Literal["warn"] | None = None
    enable_progress_bar: bool = True
    logger: Loggers = None
    callbacks: Annotated[list[NamedCallback], BeforeValidator(as_list)] = []
    fast_dev_run: bool | Count | None = None
    min_epochs: Count | None = None
    min_steps: Count | None = None
    max_time: Duration | None = None
    limit_val_batches: Count | Share | None = None
    limit_test_batches: Count | Share | None = None
    limit_predict_batches: Count | Share | None = None
    overfit_batches: Count | Share | None = None
    val_check_interval: Positive | Share | Duration | None = None
    check_val_every_n_epoch: Positive | None = 1
    num_sanity_val_steps: int | None = Field(0, ge=-1)
    log_every_n_steps: Positive | None = None
    enable_checkpointing: bool | None = None
    enable_model_summary: bool | None = False
    enable_autolog_hparams: bool | None = None
    gradient_clip_algorithm: Literal["norm", "value"] | None = None
    benchmark: bool | None = None
    inference_mode: bool | None = None
    use_distributed_sampler: bool | None = None
    profiler: Literal["simple", "advanced", "pytorch"] | None = None
    detect_anomaly: bool | None = None
    barebones: bool | None = None
    sync_batchnorm: bool | None = None
    reload_dataloaders_every_n_epochs: Count | None = None
    default_root_dir: Annotated[str | None, AfterValidator(on_this_machine)] = None
    plugins: None = None  # which are objects
    model_registry: None = None  # which uploads

    @field_validator("max_epochs", "max_steps")
    @classmethod
    def check_limit(cls, limit: int) -> int:
        if not limit:
            raise ValueError("1 or more, or -1 for no limit")
        return limit

    @model_validator(mode="after")
    def check_that_it_ends(self) -> Self:
        if self.max_epochs == self.max_steps == -1 and not (self.max_time or self.patience or self.callbacks):
            raise FalldlError("With trainer.max_epochs -1 the fit never ends. Set trainer.max_steps or max_time.")
        return self

    @property
    def is_distributed(self) -> bool:
        one_device = len(self.devices) == 1 if isinstance(self.devices, list) else self.devices == 1
        return not one_device or self.num_nodes > 1

    def has_callback(self, names: tuple[str, ...]) -> bool:
        return any(callback.name in names for callback in self.callbacks)

    def in_one_process(self) -> "Training":
        device = self.devices[:1] if isinstance(self.devices, list) else 1
        return self.model_copy(update={"devices": device, "num_nodes": 1, "strategy": "auto"})

    def unwatched(self) -> "Training":
        """Leave out what only shows or stores a fit."""
        steering = [callback for callback in self.callbacks if callback.name in STEERING]
        defaults = {key: Training.model_fields[key].default for key in WATCHING_KEYS}
        return self.model_copy(update=defaults | {"callbacks": steering})
