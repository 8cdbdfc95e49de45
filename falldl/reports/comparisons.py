"""Plots that set models, datasets or trials side by side."""

from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure

from falldl.reports.plots import ACCENT, ALERT, INK, column, legend


def heat_map(values: Mapping[tuple[str, str], float | None], title: str) -> Figure:
    """Draw values from 0 to 1, keyed by (row, column)."""
    rows, columns = (list(dict.fromkeys(key[side] for key in values)) for side in (0, 1))
    table = np.array([[values.get((row, name)) for name in columns] for row in rows], float)
    is_crowded, names = len(columns) > 4, list(map(wrapped, rows))
    figure, (panel,) = column(0.9 + 0.6 * is_crowded + height_of(names, 0.2))
    panel.imshow(table, cmap="Blues", vmin=0.5, vmax=1, aspect="auto")
    digits, size = (2, min(6, 50 / len(columns))) if is_crowded else (3, 7)
    for (y, x), value in np.ndenumerate(table):
        if not np.isnan(value):
            colour = "white" if value > 0.8 else INK
            panel.text(x, y, f"{value:.{digits}f}", ha="center", va="center", color=colour, fontsize=size)
    labels = columns if is_crowded else [name.replace(" ", "\n") for name in columns]
    panel.set_xticks(range(len(columns)), labels, rotation=90 * is_crowded)
    panel.set_yticks(range(len(rows)), names)
    panel.set(title=title, xlabel="tested on")
    panel.spines[:].set_visible(False)
    return figure


def wrapped(name: str) -> str:
    return "\n".join(fill(line, 22) for line in name.splitlines())


def height_of(names: Sequence[str], least: float) -> float:
    return len(names) * max(least, *(0.115 * (1 + name.count("\n")) for name in names))


def spread(groups: Mapping[str, Sequence[float]], title: str, label: str) -> Figure:
    """Draw a dot for each subject, and a bar at the median."""
    names = list(map(wrapped, groups))
    figure, (panel,) = column(0.8 + height_of(names, 0.22))
    rng = np.random.default_rng(0)
    for row, values in enumerate(groups.values()):
        panel.plot(values, row + rng.uniform(-0.2, 0.2, len(values)), "o", color=ACCENT, alpha=0.5, markersize=3)
        panel.plot(np.median(values), row, "|", color=ALERT, markersize=11, markeredgewidth=1.5)
    panel.set_yticks(range(len(groups)), names)
    panel.set(title=title, xlabel=label, ylim=(len(groups) - 0.5, -0.5))
    return figure


def scatter(
    groups: Mapping[str, Sequence[tuple[float, float]]],
    x_label: str,
    y_label: str,
    log_x: bool,
    steps: Sequence[tuple[float, float]] = (),
) -> Figure:
    figure, (panel,) = column(2.4 + 0.05 * len(groups))
    if steps:
        panel.step(*zip(*steps), where="post", color=INK, linewidth=0.8)
    for number, (name, points) in enumerate(groups.items()):
        if points:
            panel.plot(*zip(*points), "osD"[number // 10 % 3], alpha=0.75, markersize=4, label=f" {name}")
    across = [x for points in groups.values() for x, _ in points]
    log_x = log_x and max(across, default=0) > 10 * min(across, default=0) > 0
    panel.set(xlabel=x_label, ylabel=y_label, xscale="log" if log_x else "linear")
    legend(figure, loc="outside lower center", ncols=3)
    return figure


def differences(spans: Mapping[str, tuple[float, float | None, float | None]], label: str) -> Figure:
    """Draw each (value, low, high) beside a line at zero."""
    names = list(map(wrapped, spans))
    figure, (panel,) = column(0.7 + height_of(names, 0.35))
    for row, (value, low, high) in enumerate(spans.values()):
        panel.plot([low, high], [row, row], color=ACCENT)
        panel.plot(value, row, "o", color=ACCENT)
    panel.axvline(0, color=INK, linewidth=0.8)
    panel.set_yticks(range(len(spans)), names)
    panel.set(xlabel=label, ylim=(len(spans) - 0.5, -0.5))
    return figure


def bars(values: Mapping[str, float], label: str) -> Figure:
    figure, (panel,) = column(0.6 + 0.17 * len(values))
    panel.barh(list(values)[::-1], list(values.values())[::-1], color=ACCENT)
    panel.set(xlabel=label)
    return figure


def trade_off(curves: Mapping[str, Sequence[Mapping[str, float]]], chosen: Mapping[str, Mapping[str, float]]) -> Figure:
    """Draw falls caught against false alarms a day, with 95 % intervals at each model's chosen point."""
    figure, (panel,) = column(2.9)
    for name, points in curves.items():
        rate, caught, low, high = (
            [point[key] for point in points]
            for key in ("false_alarms_per_day", "sensitivity", "sensitivity_low", "sensitivity_high")
        )
        first = name == next(iter(curves))
        (line,) = panel.plot(rate, caught, linewidth=1.8 if first else 1, label=f" {name}")
        if first:
            panel.fill_between(rate, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
        x, y = (chosen[name][key] for key in ("false_alarms_per_day", "sensitivity"))
        across, up = (
            [[max(0, value - chosen[name][f"{key}_low"])], [max(0, chosen[name][f"{key}_high"] - value)]]
            for key, value in (("false_alarms_per_day", x), ("sensitivity", y))
        )
        panel.errorbar(x, y, up, across, "o", color=line.get_color(), markersize=4, elinewidth=0.7, capsize=2)
    panel.set_xscale("symlog", linthresh=1, linscale=0.4)
    ticks = [tick for tick in (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if tick <= panel.get_xlim()[1]]
    panel.set_xticks(ticks, map(str, ticks))
    panel.set(xlabel="false alarms in 24 h of scripted activity", ylabel="falls caught", xlim=(0, None), ylim=(None, 1))
    panel.grid(alpha=0.25)
    legend(panel, loc="lower right")
    return figure
