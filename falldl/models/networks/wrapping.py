"""A plain `nn.Module`, or a function that makes one, as a model that configs can name."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, get_type_hints

import torch
from pydantic import ConfigDict, PydanticUserError, TypeAdapter, create_model
from torch import Tensor, nn

from falldl.common.errors import FalldlError, first_line
from falldl.models.detector import Detector
from falldl.models.networks.network import Classifier

Maker = Callable[..., nn.Module]  # of channels, samples, and settings by keyword
PLAIN = (bool, int, float, str, list, tuple, dict, type(None))
SIGNATURE = "It should take (channels, samples), and then any settings by keyword"


class Wrapped(Classifier):
    """Trains whatever `make` gives."""

    make: ClassVar[Maker]

    def build(self) -> nn.Module:
        make, (channels, samples) = type(self).make, self.spec.shape
        given = self.settings.model_dump(exclude=set(Classifier.Settings.model_fields))
        try:
            network = make(channels, samples, **given)
            was_training = network.training
            with torch.no_grad():  # which also gives lazy layers their sizes
                output = network.eval()(torch.zeros(3, channels, samples))
        except FalldlError:
            raise
        except Exception as error:  # whatever the user's code raises
            raise FalldlError(
                f"{name_of(make)} fails on windows of (n, {channels}, {samples}): {type(error).__name__}: "
                f"{first_line(error).rstrip('.')}. Correct it, or its model.* keys."
            ) from error
        shape = tuple(output.shape) if isinstance(output, Tensor) else f"a {type(output).__name__}"
        if shape not in ((3,), (3, 1), (3, 2)):
            raise FalldlError(
                f"{name_of(make)} returns {shape} for 3 windows. Return logits of (n,) or (n, 1), "
                "or of (n, 2) with the fall second."
            )
        self.has_two_logits = shape == (3, 2)
        return network.train(was_training)

    def logits(self, windows: Tensor) -> Tensor:
        output = self.net(windows)
        return output[:, 1] - output[:, 0] if self.has_two_logits else output.reshape(-1)

    def forward(self, windows: Tensor) -> Tensor:
        output = self.logits(windows) if self.has_two_logits else self.net(windows)
        return torch.sigmoid(output).reshape(-1)


def name_of(make: Maker) -> str:
    return getattr(make, "__name__", type(make).__name__)


@cache
def as_detector(make: Any) -> type[Detector]:
    """A module's class may have a `search_space`, and `defaults` for the keys of training, such as `lr`."""
    if isinstance(make, type) and issubclass(make, Detector):
        return make
    if isinstance(make, nn.Module) or not callable(make):
        raise FalldlError(f"register_model takes a class or a function, not a {type(make).__name__}. {SIGNATURE}.")
    space = Classifier.search_space | getattr(make, "search_space", {})
    members = {"make": staticmethod(make), "Settings": settings_for(make), "search_space": space}
    return type(name_of(make), (Wrapped,), members | {"__module__": __name__})


def settings_for(make: Maker) -> type[Detector.Settings]:
    """Make a key of each argument whose value a config can hold."""
    signature, shared = inspect.signature(make), Classifier.Settings.model_fields
    try:
        shape = signature.bind_partial(0, 0).arguments
    except TypeError:
        raise FalldlError(f"{name_of(make)} takes {signature}. {SIGNATURE}.") from None
    arguments = [argument for name, argument in signature.parameters.items() if name not in shape]
    named = [argument for argument in arguments if argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)]
    keys = [argument for argument in named if argument.default is argument.empty or isinstance(argument.default, PLAIN)]
    for argument in keys:
        if argument.name in ("name", *shared) or argument.name.startswith("_"):
            raise FalldlError(f"{name_of(make)} has an argument {argument.name}, a name that falldl uses. Rename it.")
    defaults = getattr(make, "defaults", {}).items()
    fields: dict[str, Any] = {key: (shared[key].rebuild_annotation(), value) for key, value in defaults}
    fields |= {key.name: (type_of(key, make), ... if key.default is key.empty else key.default) for key in keys}
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments)

    class Settings(Classifier.Settings):
        model_config = ConfigDict(extra="allow" if takes_any else "forbid", protected_namespaces=())

    return create_model("Settings", __base__=Settings, **fields)


def type_of(argument: inspect.Parameter, make: Maker) -> Any:
    """Take its annotation, or else go by its default."""
    function = make.__init__ if isinstance(make, type) else make  # type: ignore[misc]
    try:
        hint = get_type_hints(function, include_extras=True)[argument.name]
        TypeAdapter(hint).json_schema()
    except (KeyError, NameError, TypeError, PydanticUserError):
        usual = {bool: bool, int: int | float, float: float, str: str, tuple: tuple, list: list}
        return usual.get(type(argument.default), Any)
    return hint | None if argument.default is None else hint
