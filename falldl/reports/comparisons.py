"""Plots that set models, datasets or trials side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from falldl.reports.plots import ACCENT, ALERT, INK, canvas


def heat_map(values: Mapping[tuple[str, str], float | None], title: str) -> Figure:
    """Draw values from 0 to 1, keyed by (row, column)."""
    rows, columns = (list(dict.fromkeys(key[side] for key in values)) for side in (0, 1))
    table = np.array([[values.get((row, column)) for column in columns] for row in rows], float)
    width = 2 + 0.075 * max(map(len, rows)) + 1.15 * len(columns)
    figure, (panel,) = canvas(max(width, 5), 1.3 + 0.36 * len(rows))
    picture = panel.imshow(table, cmap="viridis", vmin=0.5, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(table):
        if not np.isnan(value):
            panel.text(column, row, f"{value:.3f}", ha="center", va="center", color=INK if value > 0.8 else "white")
    panel.set_xticks(range(len(columns)), [column.replace(" ", "\n") for column in columns])
    panel.set_yticks(range(len(rows)), rows, fontsize=9)
    panel.set(title=title, xlabel="tested on")
    panel.spines[:].set_visible(False)
    figure.colorbar(picture, extend="min", aspect=10 + len(rows))
    return figure


def spread(groups: Mapping[str, Sequence[float]], title: str, label: str) -> Figure:
    """Draw a dot for each subject, and a bar at the median."""
    figure, (panel,) = canvas(5.5 + 0.07 * max(map(len, groups)), 1.2 + 0.3 * len(groups))
    rng = np.random.default_rng(0)
    for row, values in enumerate(groups.values()):
        panel.plot(values, row + rng.uniform(-0.2, 0.2, len(values)), "o", color=ACCENT, alpha=0.5, markersize=4)
        panel.plot(np.median(values), row, "|", color=ALERT, markersize=16, markeredgewidth=2)
    panel.set_yticks(range(len(groups)), list(groups), fontsize=9)
    panel.set(title=title, xlabel=label, ylim=(len(groups) - 0.5, -0.5))
    return figure


def scatter(
    groups: Mapping[str, Sequence[tuple[float, float]]],
    x_label: str,
    y_label: str,
    log_x: bool,
    steps: Sequence[tuple[float, float]] = (),
) -> Figure:
    figure, (panel,) = canvas(7.5, 3.8)
    if steps:
        panel.step(*zip(*steps), where="post", color=INK, linewidth=0.8)
    for number, (name, points) in enumerate(groups.items()):
        if points:
            panel.plot(*zip(*points), "osD"[number // 10 % 3], alpha=0.75, label=f" {name}")
    log_x = log_x and all(x > 0 for points in groups.values() for x, _ in points)
    panel.set(xlabel=x_label, ylabel=y_label, xscale="log" if log_x else "linear")
    figure.legend(frameon=False, fontsize=8, loc="outside right upper")
    return figure


def bars(values: Mapping[str, float], label: str) -> Figure:
    figure, (panel,) = canvas(7, 0.9 + 0.3 * len(values))
    panel.barh(list(values)[::-1], list(values.values())[::-1], color=ACCENT)
    panel.set(xlabel=label)
    return figure
