"""YAML recipes as plain dictionaries: finding, reading, and dotted overrides."""

import copy
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from falldl.common.errors import FalldlError, first_line, unknown
from falldl.common.text import decode

MAX_BYTES = 256 * 1024
MAX_VALUES = 20_000  # counted with aliases expanded
MAX_DEPTH = 20


class Loader(yaml.SafeLoader):
    """Safe YAML in which `1e-4` is a number and `010` is not octal."""

    def construct_decimal(self, node: yaml.ScalarNode) -> int | str:
        digits = node.value.replace("_", "")
        return int(digits) if re.fullmatch(r"[-+]?\d{1,30}", digits) else node.value


Loader.add_constructor("tag:yaml.org,2002:int", Loader.construct_decimal)
Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)
Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+0123456789.")
)


def shipped_recipes() -> dict[str, Path]:
    here = Path(__file__).parent
    folder = here / "configs" if (here / "configs").is_dir() else here.parents[1] / "configs"
    return {path.name: path for path in sorted(folder.glob("*.yaml"))}


def find_recipe(name: str | Path) -> Path:
    """Take `name` as a path, else as the name of a shipped recipe."""
    path, shipped = Path(name).expanduser(), shipped_recipes()
    if path.is_file():
        return path
    if path.parent != Path() and path.parent != Path("configs"):
        raise FalldlError(f"There is no config file {path}. Give a path, or a shipped recipe's bare name.")
    found = shipped.get(path.name) or shipped.get(f"{path.name}.yaml")
    if found is None:
        raise unknown("config file or recipe", name, shipped)
    return found


def read_recipe(name: str | Path, children: tuple[Path, ...] = ()) -> dict[str, Any]:
    path = find_recipe(name)
    if path.resolve() in children or len(children) > MAX_DEPTH:
        raise FalldlError(f"{path} extends itself, by way of {children[-1].name}. Remove one of the `extends`.")
    if path.stat().st_size > MAX_BYTES:
        raise FalldlError(f"{path} is larger than a config may be ({MAX_BYTES // 1024} kB). Check the path.")
    recipe = parse_yaml(decode(path.read_bytes()), str(path))
    if not isinstance(recipe, dict):
        raise FalldlError(f"{path} is not a config: it needs sections such as `data:` and `model:`.")
    return extended(recipe, (*children, path.resolve()))


def extended(recipe: Mapping[str, Any], files: tuple[Path, ...] = ()) -> dict[str, Any]:
    """Lay a recipe over the one that it `extends`: a file beside the last of `files`, or else a shipped recipe."""
    own = override({}, recipe)
    name, where = own.pop("extends", None), files[-1] if files else Path("The config")
    if name is None:
        return own
    beside = where.parent / Path(str(name).replace("\\", "/")).expanduser()
    shipped = shipped_recipes().get(f"{str(name).removesuffix('.yaml')}.yaml")
    parent = beside if beside.is_file() and (beside != where or not shipped) else shipped
    if parent is None:
        raise FalldlError(f"{where} extends {name}, which is not there. Give one file beside it, or a shipped recipe.")
    base = read_recipe(parent, files)
    model = own["model"].get("name") if isinstance(own.get("model"), dict) else None
    return merged(override(base, {"model.name": model} if model else {}), own)


def merged(base: Any, own: Any) -> Any:
    """Merge sections key by key. Any other value, and an empty section, takes the place of the base's."""
    if not (isinstance(base, dict) and isinstance(own, dict) and own):
        return own
    return base | {key: merged(base.get(key), value) for key, value in own.items()}


def parse_yaml(text: str, where: str) -> Any:
    try:
        loader = Loader(text.replace("\xa0", " ").rstrip("\x1a"))
        root = loader.get_single_node()
        if root is None:
            return None
        check_nodes(root, where)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "Indent with spaces, not tabs" if "\\t" in str(error.problem) else "Correct the YAML there"
        raise FalldlError(f"{where}{line}: {error.problem}. {hint}.") from error
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise FalldlError(f"{where} is not valid YAML: {first_line(error)}. Save it as plain text.") from error


def check_nodes(root: yaml.Node, where: str) -> None:
    """Walk the document as its aliases would expand it, and stop at the limit or at a repeated key."""
    pending, count = [(root, 0)], 0
    while pending:
        node, depth = pending.pop()
        count += 1
        if count + len(pending) > MAX_VALUES or depth > MAX_DEPTH:
            raise FalldlError(
                f"{where} expands to more than {MAX_VALUES:,} values or {MAX_DEPTH} levels. Use fewer aliases."
            )
        if isinstance(node, yaml.MappingNode):
            keys: dict[str, yaml.Node] = {}
            for key, _ in node.value:
                if isinstance(key, yaml.ScalarNode) and keys.setdefault(key.value, key) is not key:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
            pending += [(child, depth + 1) for pair in node.value for child in pair]
        elif isinstance(node, yaml.SequenceNode):
            pending += [(child, depth + 1) for child in node.value]


def to_yaml(recipe: Mapping[str, Any]) -> str:
    return yaml.safe_dump(dict(recipe), sort_keys=False, allow_unicode=True, default_flow_style=None)


def override(recipe: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Copy a recipe with dotted keys replaced. Naming another model drops the old model's settings."""
    result = copy.deepcopy(dict(recipe))
    for key, value in sorted(changes.items(), key=lambda change: change[0] not in ("model", "model.name")):
        if key == "model" and isinstance(value, str):
            key = "model.name"
        if key == "model.name" and isinstance(result.get("model"), dict) and result["model"].get("name") != value:
            result["model"] = {}
        *sections, last = str(key).split(".")
        target = result
        for section in sections:
            if target.get(section) is None:
                target[section] = {}
            target = target[section]
            if not isinstance(target, dict):
                raise FalldlError(f"Cannot set {key}: {section} is a value, not a section. Check the key.")
        target[last] = copy.deepcopy(value)
    return result


def flatten(recipe: Mapping[str, Any], prefix: str = "", keep_empty: bool = False) -> dict[str, Any]:
    """List a recipe's values by dotted key, and on request its empty sections."""
    flat: dict[str, Any] = {}
    for key, value in recipe.items():
        is_section = isinstance(value, dict) and (value or not keep_empty)
        flat |= flatten(value, f"{prefix}{key}.", keep_empty) if is_section else {f"{prefix}{key}": value}
    return flat


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Name what changed. A config key that only `new` has came with a later release, at its default."""
    before, after = flatten(old), flatten(new)
    keys = [key for key in before | after if key in before or key.startswith("space.")]
    changed = [key for key in keys if before.get(key) != after.get(key)]
    return "; ".join(f"{key} was {before.get(key)}, now {after.get(key)}" for key in changed[:8])
