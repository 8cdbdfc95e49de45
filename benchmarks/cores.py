"""The tables of docs/measurements/firmware.md: python benchmarks/cores.py [MODEL...]

Without a MODEL it measures the built-in ones, and `builtin` also at each sensor rate.
"""

import sys

from falldl.common.console import track
from falldl.export.candidates import candidate_rate
from falldl.export.folder import load_exported
from falldl.firmware.cost import Cost
from falldl.firmware.targets import TARGETS

SENSOR_HZ = 104
SENSOR_RATES = (26, 50, 52, 100, 104, 200, 208, 238)
BY_CORE = {
    "instructions a window": "{instructions:,}",
    "per MAC": "{instructions_per_mac:.2f}",
    "per MAC in plain C": "{plain:.2f}",
    "per idle sensor sample": "{idle_sensor_instructions:.0f}",
    "per candidate": "{candidate_instructions:,}",
    "per second": "{average}",
    "flash bytes": "{flash_bytes:,}",
    "RAM bytes": "{ram_bytes:,}",
}
BY_RATE = {"per idle sensor sample": "{idle_sensor_instructions:.1f}"}
BY_RATE |= {label: BY_CORE[label] for label in ("per second", "flash bytes", "RAM bytes")}


def measured(model, candidates, target, sensor_hz):
    cost = Cost.measure(model, target, sensor_hz).report(candidates=candidates)
    if not cost["passed"]:
        sys.exit(f"{model.name} failed its checks on {target} at {sensor_hz} Hz")
    return cost | {"average": "-" if candidates.per_hour is None else f"{cost['instructions_per_second']:,}"}


def print_markdown(title, columns, rows):
    print(f"\n| {title} | {' | '.join(columns)} |\n|{'---|' * (1 + len(columns))}")
    for label, cell in rows.items():
        print(f"| {label} | {' | '.join(cell.format(**cost) for cost in columns.values())} |", flush=True)


for name in sys.argv[1:] or ["builtin", "builtin-wrist"]:
    model, columns = load_exported(name), {}
    candidates = candidate_rate(model)
    for target in track(TARGETS, name, len(TARGETS)):
        plain = Cost.measure(model, target, flags=["-DFALLDL_PORTABLE"]).report()["instructions_per_mac"]
        columns[target] = measured(model, candidates, target, SENSOR_HZ) | {"plain": plain}
    counted = f", and {candidates.per_hour:,.0f} candidates an hour in {candidates.source}" if candidates.source else ""
    print(f"\n`{name}` has {model.metadata.macs:,} MACs{counted}.")
    print_markdown(f"`{name}`", columns, BY_CORE)
    if name == "builtin":
        rates = {str(hz): measured(model, candidates, "cortex-m4", hz) for hz in SENSOR_RATES}
        print_markdown("sensor Hz, on cortex-m4", rates, BY_RATE)
