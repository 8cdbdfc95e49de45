"""Plots of signals and of one model's results."""

import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.text import Text

from falldl import metrics
from falldl.common.errors import FalldlError
from falldl.common.files import write_bytes

INK, ACCENT, ALERT = "#1c2430", "#2a6fbb", "#c8402f"
AXIS_COLOURS = ("#e08a3c", "#4f9d69", "#6a8fd8")
PICTURE_FORMATS = ("png", "pdf", "svg")
MOST_POINTS = 20_000
COLUMN_INCHES, COLUMN_POINTS = 3.5, 7.5  # of a journal's column, which also suits a phone; and of its text
EMBEDDED: Any = {"pdf.fonttype": 42, "svg.hashsalt": "falldl"}  # publishers refuse Type 3 fonts


class Plot(Figure):
    """A Figure that a notebook shows without pyplot, and whose text suits its width."""

    def draw(self, renderer: Any) -> None:
        is_narrow = self.get_figwidth() <= COLUMN_INCHES
        for panel in self.axes if is_narrow else ():
            panel.tick_params(labelsize=COLUMN_POINTS - 1, length=2, pad=2)
        for text in self.findobj(Text):
            text.set_parse_math("mathdefault" in text.get_text() or not text.get_text())  # a name may hold a $
            text.set_fontsize(min(float(text.get_fontsize()), COLUMN_POINTS if is_narrow else np.inf))
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return render(self)


def canvas(width: float, height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Plot((width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def render(figure: Figure, kind: str = "png") -> bytes:
    with io.BytesIO() as content, warnings.catch_warnings(), rc_context(EMBEDDED):
        warnings.simplefilter("ignore", UserWarning)  # a glyph that the font lacks
        figure.savefig(content, format=kind, dpi=220 if figure.get_figwidth() <= COLUMN_INCHES else 120)
        return content.getvalue()


def column(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    return canvas(COLUMN_INCHES, height, rows, columns, **options)


def legend(where: Any, **options: Any) -> None:
    where.legend(frameon=False, fontsize=COLUMN_POINTS - 1, **options)


def picture_format(path: Path) -> str:
    kind = path.suffix.lower().lstrip(".")
    if kind not in PICTURE_FORMATS:
        raise FalldlError(f"Cannot draw {path}. End its name in .png, .pdf or .svg.")
    return kind


def save(figure: Figure, path: Path) -> None:
    write_bytes(path, render(figure, picture_format(path)))


def signals(panels: Sequence[tuple[str, np.ndarray, np.ndarray]], columns: int = 3, width: float = 11) -> Figure:
    """Draw (title, times, samples of shape (n, 1 or 3)) panels, with the magnitude in black."""
    rows = -(-len(panels) // columns)
    figure, axes = canvas(width, (2.4 if width > COLUMN_INCHES else 1.3) * rows + 0.2, rows, columns)
    for panel, (title, times, samples) in zip(axes, panels):
        if samples.shape[1] == 3:
            for axis, colour in enumerate(AXIS_COLOURS):
                panel.plot(times, samples[:, axis], colour, linewidth=0.7, label="xyz"[axis])
        panel.plot(times, np.linalg.norm(samples, axis=1), INK, linewidth=1, label="SMV")
        panel.set(xlabel="s", ylabel="g")
        panel.set_title(title, fontsize=9)
    for panel in axes[len(panels) :]:
        panel.set_visible(False)
    handles, labels = axes[0].get_legend_handles_labels()
    legend(figure, handles=handles, labels=labels, loc="outside lower center", ncols=4)
    return figure


def attributions(panels: Sequence[tuple[str, np.ndarray, np.ndarray]], effects: np.ndarray) -> Figure:
    """Shade each stretch of each window by its effect: red where it raised the score, and blue where it lowered it."""
    figure = signals(panels, 1, COLUMN_INCHES)
    for panel, (_, times, _), effect in zip(figure.axes, panels, effects):
        edges, shares = np.linspace(times[0], times[-1], len(effect) + 1), effect / max(np.abs(effect).max(), 1e-9)
        for start, stop, share in zip(edges, edges[1:], shares):
            panel.axvspan(start, stop, color=ALERT if share > 0 else ACCENT, alpha=0.4 * abs(share), lw=0, zorder=0)
        panel.set_xlim(times[0], times[-1])
    return figure


def calibration(bins: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw the share of falls among the trials of like score, with its interval, above their number."""
    figure, (panel, counts) = column(3.1, rows=2, sharex=True, height_ratios=(3, 1))
    score, share, low, high, trials = (
        np.array([row[key] for row in bins]) for key in ("mean_score", "share_of_falls", "low", "high", "trials")
    )
    panel.plot([0, 1], [0, 1], ":", color=INK, linewidth=0.8, label="a score that is a probability")
    panel.errorbar(score, share, np.abs([share - low, high - share]), fmt="o", color=ACCENT, ms=3, elinewidth=0.7)
    panel.set(ylabel="share that were falls")
    legend(figure, loc="outside upper center")
    counts.bar(score, trials, width=0.03, color=ACCENT)
    counts.set(xlabel="score", ylabel="trials", yscale="log", ylim=(0.7, None))
    return figure


def recording(
    samples: np.ndarray, rate_hz: float, title: str, falls: Sequence[tuple[float, float]], impact_s: float | None
) -> Figure:
    """A long one is thinned to the strongest sample of each stretch, so that no impact is lost."""
    step = -(-len(samples) // MOST_POINTS)
    magnitude = np.pad(np.nan_to_num(np.linalg.norm(samples, axis=1)), (0, -len(samples) % step))
    rows = magnitude.reshape(-1, step).argmax(1) + np.arange(0, len(samples), step)
    figure = signals([(title, rows / rate_hz, samples[rows])], columns=1)
    for start, stop in falls:
        figure.axes[0].axvspan(start, stop, color=ALERT, alpha=0.12, linewidth=0)
    if impact_s is not None:
        figure.axes[0].axvline(impact_s, color=ALERT, alpha=0.35, linewidth=4, zorder=0)
    return figure


def confusion_and_roc(is_fall: np.ndarray, score: np.ndarray, threshold: float) -> Figure:
    figure, (matrix, curve) = column(1.9, columns=2)
    tp, fn, tn, fp = metrics.confusion(is_fall, metrics.alarms(score, threshold))
    counts = np.array([[tp, fn], [fp, tn]])
    shares = counts / counts.sum(1, keepdims=True).clip(1)
    matrix.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (y, x), count in np.ndenumerate(counts):
        matrix.text(x, y, count, ha="center", va="center", color="white" if shares[y, x] > 0.5 else INK)
    matrix.set(xticks=[0, 1], xticklabels=["alarm", "no alarm"], yticks=[0, 1], yticklabels=["fall", "ADL"])
    curve.set(xlabel="1 - specificity", ylabel="sensitivity", title="ROC")
    if metrics.has_both_classes(is_fall):
        false_rate, sensitivity, _ = metrics.roc(is_fall, score)
        curve.plot(np.r_[0, false_rate], np.r_[0, sensitivity], ACCENT)
        curve.plot(fp / (fp + tn), tp / (tp + fn), "o", color=ALERT, markersize=4, label="threshold")
        legend(curve, loc="lower right")
    return figure


def learning_curves(history: Sequence[Mapping[str, float]]) -> Figure:
    has_quality = any("val_gmean" in epoch for epoch in history)
    figure, axes = column(1.7 + 1.2 * has_quality, rows=1 + has_quality)
    epochs = [epoch["epoch"] for epoch in history]
    for key, label, colour in (("train_loss", "training", INK), ("val_loss", "validation", ACCENT)):
        if any(key in epoch for epoch in history):
            axes[0].plot(epochs, [epoch.get(key, np.nan) for epoch in history], ".-", color=colour, label=label)
    axes[0].set(xlabel="epoch", ylabel="loss", yscale="log")
    legend(axes[0])
    if has_quality:
        axes[1].plot(epochs, [epoch.get("val_gmean", np.nan) for epoch in history], ".-", color=ACCENT)
        axes[1].set(xlabel="epoch", ylabel="validation G")
    for panel in axes:
        panel.xaxis.get_major_locator().set_params(integer=True)
    return figure


def alarms(
    times: np.ndarray, low: np.ndarray, high: np.ndarray, events: Sequence[tuple[float, float]], title: str
) -> Figure:
    """Draw the range of the SMV over time, and a line at each (time, score)."""
    figure, (panel,) = canvas(11, 3.4)
    panel.fill_between(times, low, high, color=INK, linewidth=0.7)
    for time_s, score in events:
        panel.axvline(time_s, color=ALERT, alpha=0.35, linewidth=4, zorder=0)
        if len(events) <= 20:
            panel.annotate(f" {score:.2f}", (time_s, 0.95), xycoords=("data", "axes fraction"), color=ALERT)
    panel.set(xlabel="s", ylabel="SMV (g)", title=title)
    return figure


def operating_curve(points: Sequence[Mapping[str, Any]], threshold: float) -> Figure:
    figure, (panel,) = column(2.5)
    rates, caught = (
        np.array([point[key] for point in points], float) for key in ("false_alarms_per_hour", "sensitivity")
    )
    used = np.array([point["threshold"] == threshold for point in points])
    panel.plot(rates, caught, ".-", color=ACCENT)
    panel.plot(rates[used], caught[used], "o", color=ALERT, label="threshold")
    panel.set_xscale("symlog", linthresh=1)
    panel.set(xlabel="false alarms per hour", ylabel="sensitivity", xlim=(-0.05, None))
    legend(panel, loc="lower right")
    return figure


def lead_against_triggers(result: Mapping[str, Any]) -> Figure:
    figure, panels = column(4, rows=2)
    detectors = [
        ("the model", result, ACCENT),
        *(("speed and tilt rule", result[k], INK) for k in {"rule"} & {*result}),
    ]
    for panel, key, label in zip(panels, ("in_time", "lead_median_s"), ("falls flagged in time", "median lead, s")):
        for name, found, colour in detectors:
            rates, values, thresholds = (
                np.array([point[column] for point in found["curve"]], float)
                for column in ("false_alarms_per_hour", key, "threshold")
            )
            panel.plot(24 * rates, values, ".-", color=colour, label=name)
            used = thresholds == found["threshold"]
            panel.plot(24 * rates[used], values[used], "o", color=ALERT, label="threshold" * (colour == INK))
        panel.set_xscale("symlog", linthresh=10)
        panel.set(xlabel="false triggers a day", ylabel=label, xlim=(-0.5, None), ylim=(0, None))
    legend(panels[0], loc="best")
    return figure
