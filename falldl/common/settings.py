"""Typed config sections whose errors name the key and the remedy."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from falldl.common.errors import FalldlError, unknown


def as_names(value: Any) -> Any:
    """Let one name, or names joined by `+` or commas, stand for a list."""
    if isinstance(value, str):
        value = value.replace(",", "+").split("+")
    if isinstance(value, list | tuple):
        return list(dict.fromkeys(str(name).strip().lower() for name in value))
    return [] if value is None else value


Names = Annotated[list[str], BeforeValidator(as_names)]
Fraction = Annotated[float, Field(ge=0, lt=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, coerce_numbers_to_str=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], prefix: str = "") -> Self:
        try:
            return cls.model_validate({} if values is None else values)
        except ValidationError as error:
            raise explain(cls, error, prefix) from None

    @classmethod
    def check_keys(cls, values: Any, prefix: str = "") -> None:
        """Refuse an unknown key, in values that may be incomplete."""
        try:
            cls.model_validate(values)
        except ValidationError as error:
            if any(problem["type"] == "extra_forbidden" for problem in error.errors()):
                raise explain(cls, error, prefix) from None


def explain(section: type[BaseModel], error: ValidationError, prefix: str) -> FalldlError:
    problem = min(error.errors(), key=lambda item: (item["type"] != "extra_forbidden", -len(item["loc"])))
    keys: list[str] = []
    for part in map(str, problem["loc"]):
        if not part.isidentifier() and part != str(problem["loc"][-1]):  # a place in a list, or one of several types
            continue
        if part not in section.model_fields:
            if problem["type"] == "extra_forbidden":
                path = prefix + "".join(f"{key}." for key in keys)
                return unknown("config key", path + part, (path + key for key in section.model_fields))
            break
        keys.append(part)
        section = nested_section(section.model_fields[part].annotation) or section
    key = (prefix + ".".join(keys)).rstrip(".")
    if problem["type"] == "missing":
        return FalldlError(f"Config key {key} is missing. Add it to the config, or pass --{key}.")
    reasons = dict.fromkeys(item["msg"] for item in error.errors() if item["input"] == problem["input"])
    reason = " or ".join(text.removeprefix("Value error, ").removeprefix("Input should be ") for text in reasons)
    given = str(problem["input"])[:80]
    hint = " Write decimals with a point." if given.replace(",", "", 1).isdigit() and "," in given else ""
    return FalldlError(f"Config key {key} is {given!r}, but should be {reason}.{hint}")


def nested_section(annotation: Any) -> type[BaseModel] | None:
    if not get_args(annotation):
        return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None
    return next(filter(None, map(nested_section, get_args(annotation))), None)
