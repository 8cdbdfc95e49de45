"""The lists of samples in a nested document, as tables. What a packet says of all its samples goes to each."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from falldl.files.tables.banner import RATE_NAME, rate_line
from falldl.files.tables.choices import likeliest
from falldl.files.tables.names import find_axes

MAX_DEPTH = 8
FEWEST_KEYED = 20  # more than a record has sensors
NESTED = {list, dict}
AXES = ("x", "y", "z")
Record = dict[str, Any]
Tables = dict[str, list[list[Any]]]


def is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(entry, kind) for entry in value)


def is_flat(values: Any) -> bool:
    return NESTED.isdisjoint(map(type, values))


def without_keys(value: Any) -> Any:
    """Make a list of many records that are stored under ids, as Firebase exports them."""
    is_keyed = isinstance(value, dict) and len(value) >= FEWEST_KEYED and is_list_of([*value.values()], dict)
    return [*value.values()] if is_keyed else value


def tables_in(document: Any, name: str) -> Tables:
    """Make a table for each sensor that the records name, as its own CSV file would be, or else for each list."""
    by_sensor, by_list = defaultdict(list), defaultdict(list)
    for key, record in records_in(without_keys(document), "", {}, 0):
        sensor = record.get("sensor")
        if isinstance(sensor, str) and not key:
            by_sensor[f"{sensor}.csv"].append(record)
        else:
            by_list[key].append(record)
    lists = {key: table for key, records in by_list.items() if (table := as_table(key, records))}
    keys = list(lists)
    best = [keys[at] for at in likeliest([lists[key][1] for key in keys])] or [key for key in keys if not key]
    sensors = {sensor: table for sensor, records in by_sensor.items() if (table := as_table("", records))}
    return sensors | {key.replace("/", " ") if len(best) > 1 and key else name: lists[key] for key in best}


def records_in(node: Any, key: str, packet: Record, depth: int) -> Iterator[tuple[str, Record]]:
    """Give every innermost record with the key of its list, and with the plain fields of all around it."""
    if depth > MAX_DEPTH:
        return
    if is_list_of(node, list) and all(len(row) == 3 and is_flat(row) for row in node):
        yield from ((key, packet | dict(zip(AXES, row))) for row in node)
    elif isinstance(node, list):
        for entry in node:
            yield from records_in(entry, key, packet, depth + 1)
    elif isinstance(node, dict) and is_flat(node.values()):
        yield key, packet | node if packet else node
    elif isinstance(node, dict):
        fields = flattened(node)
        lists = {name: fields.pop(name) for name in list(fields) if isinstance(fields[name], list)}
        fields = packet | fields if packet else fields
        columns = {name: values for name, values in lists.items() if is_flat(values)}
        if axes := find_axes(list(columns)) if len(columns) >= 3 else []:
            rows = len(list(columns.values())[axes[0].columns[0]])
            columns = {name: values for name, values in columns.items() if len(values) == rows}
            yield from ((key, fields | dict(zip(columns, row))) for row in zip(*columns.values()))
        elif len(columns) == len(lists):
            yield key, fields | triples_of(columns) if columns else fields
        else:
            for name, values in lists.items():
                yield from records_in(values, name, fields, depth + 1)


def triples_of(lists: Record) -> Record:
    """Name the parts of `"acc": [x, y, z]`."""
    return {f"{name} {axis}": value for name, xyz in lists.items() if len(xyz) == 3 for axis, value in zip(AXES, xyz)}


def flattened(record: Record, depth: int = 0) -> Record:
    flat: Record = {}
    for key, value in zip(record, map(without_keys, record.values())):
        if not isinstance(value, dict):
            flat[str(key)] = value
        elif depth < MAX_DEPTH:
            inner = flattened(value, depth + 1)
            flat |= inner if key == "values" else {f"{key} {name}": part for name, part in inner.items()}
    if "values" in record and "name" in flat:  # as Sensor Logger pushes them
        flat.setdefault("sensor", flat["name"])
    return flat


def as_table(key: str, records: list[Record]) -> list[list[Any]]:
    """Give a banner, a header and rows. Bare axes take the name of their list, since that tells the sensor."""
    names = list(dict.fromkeys(name for record in records[:100] for name in record))
    if len(names) < 3 or len(records) < 2:
        return []
    header = [f"{key} {name}".strip() if name in (*AXES, "X", "Y", "Z") else str(name) for name in names]
    rates = [value for name, value in records[0].items() if RATE_NAME.fullmatch(str(name).rpartition(" ")[2])]
    banner = rate_line(rates[0]) if len(rates) == 1 and isinstance(rates[0], int | float) else ""
    return [[banner] * bool(banner), header, *([record.get(name) for name in names] for record in records)]
