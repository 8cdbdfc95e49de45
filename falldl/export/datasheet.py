"""datasheet.html: what a firmware engineer must know of an export, on one page. It is drawn from export.json."""

import math
from collections.abc import Iterator
from typing import Any

from falldl.datasets.people import age_in_words
from falldl.reports.page import Page, percent
from falldl.runtime.everyday import in_words
from falldl.runtime.model import Metadata
from falldl.signals.resample import RESAMPLERS

INDIFFERENT = 0.02  # the most that a mounting may cost in sensitivity or specificity, and not matter
USUAL_SENSOR_HZ = 100
RATES = ("sensitivity", "specificity")
Facts = dict[str, Any]


def datasheet(model: Metadata, export: Facts) -> str:
    facts, origin = export["datasheet"], model.provenance
    trained = f"Trained on {', '.join(origin.datasets) or 'unknown data'}"
    trained += f", at the {', '.join(origin.trained_positions)}." if origin.trained_positions else "."
    page = Page(f"Datasheet: {origin.model or 'a fall detector'}", finding(model, facts), trained, origin.caveats)
    page.section("Input")
    page.items(inputs(model, facts))
    add_thresholds(page, model, facts)
    add_mountings(page, facts)
    if slower := sensor_rates(export):
        page.section("A slower sensor", "The same trials, low-pass filtered and resampled to the sensor's rate.")
        names = (f"{row['sensor_hz']:g} Hz" if row["sensor_hz"] else "as recorded" for row in slower)
        page.table([{"sensor": name} | in_percent(row) for name, row in zip(names, slower)])
    page.section("On a device")
    page.items(costs(model, export))
    page.section("Not measured")
    page.items(not_measured(model, export))
    return page.html(one_sheet=True)


def sensor_rates(export: Facts) -> list[Facts]:
    """Give those that were measured for the C in the folder."""
    rows = export["datasheet"].get("sensor_rates", [])
    return rows if rows and rows[-1]["sensor_hz"] == export.get("c", {}).get("sensor_hz") else []


def finding(model: Metadata, facts: Facts) -> str:
    own = next(row for row in facts["thresholds"] if row["threshold"] == model.threshold)
    when = " 150 ms or more before the impact" * model.trigger.is_preimpact(model.spec)
    deeds = [f"caught {percent(own['sensitivity'])} of the falls{when}"] * (own["sensitivity"] is not None)
    deeds += [f"left {percent(own['specificity'])} of the other trials alone"] * (own["specificity"] is not None)
    mounting = "may be mounted any way round" if is_indifferent(facts) else "must be mounted as it was in training"
    return f"On {tested_on(facts)}, it {' and '.join(deeds)}. The sensor {mounting}."


def tested_on(facts: Facts) -> str:
    if facts["part"] == "simulated":
        return "simulated signals, which say nothing about real people"
    who = f"{facts['people']} {facts['part']} people" if facts["people"] else f"the {facts['part']} trials"
    return f"{who} of {', '.join(facts['datasets'])} at the {', '.join(facts['positions'])}"


def is_indifferent(facts: Facts) -> bool:
    first, *others = facts["mountings"]
    return all((first[key] or 0) - (row[key] or 0) <= INDIFFERENT for row in others for key in RATES)


def in_percent(row: Facts) -> Facts:
    return {key: percent(row[key]) for key in RATES}


def inputs(model: Metadata, facts: Facts) -> Iterator[str]:
    spec, trigger = model.spec, model.trigger
    yield "Axes: x, y and z of an accelerometer, right-handed. Units: g, with gravity: at rest their length is 1."
    if spec.has_gyro:
        yield "Gyroscope: x, y and z about the same axes, in rad/s. It costs far more power than the accelerometer."
    if reach := facts.get("reach"):
        turns = f", and {reach['gyro']:.0f} rad/s" if spec.has_gyro else ""
        yield f"Range: the training windows reach ±{reach['acc']:.1f} g{turns}. A smaller range clips impacts."
    else:
        yield "Range: that of training is not stored in this file. Take ±8 g or more; a smaller one clips impacts."
    if gravity := facts.get("gravity"):
        shares = ", ".join(f"{axis} in {share:.0%}" for axis, share in gravity.items() if share >= 0.02)
        yield f"Gravity: as a training window began, the axis that pointed up, and read +1 g, was {shares} of them."
    elif spec.channels == "xyz":
        yield "Gravity: where it pointed in training is not stored in this file. The simulator has +z up."
    rule = {
        "peak": f"each peak of {trigger.peak_g:g} g or more",
        "free_fall": f"each sample up to {trigger.open_s:g} s after one below {trigger.free_fall_g:g} g",
        "periodic": f"a sample every {trigger.period_s:g} s",
    }[trigger.kind]
    channels = "each sensor's length" if spec.channels == "smv" else "axis after axis"
    yield (
        f"Rate: {spec.rate_hz:g} Hz. The model scores {rule}, in a window of {spec.before} samples before it "
        f"and {spec.after} after: {spec.shape[0]} × {spec.shape[1]} values, {channels}."
    )


def add_thresholds(page: Page, model: Metadata, facts: Facts) -> None:
    page.section(
        "Threshold",
        f"A score of {model.threshold:.6g} or more raises an alarm. The other choices, for export --threshold, were "
        f"found on other trials. All are scored on {facts['trials']:,} trials, {facts['falls']:,} of them falls.",
    )
    page.table(
        [
            {"threshold": f"{row['threshold']:.6g}" + " (this export)" * (row["threshold"] == model.threshold)}
            | in_percent(row)
            for row in facts["thresholds"]
        ]
    )
    if rate := model.provenance.everyday:
        page.text(f"Everyday life: {in_words(rate)}, in {rate['hours']:.1f} h of {', '.join(rate['datasets'])}.")


def add_mountings(page: Page, facts: Facts) -> None:
    page.section(
        "The 24 mountings",
        "Each names the axes of training that your sensor's x, y and z point along. The first is as trained. "
        f"The figures are sensitivity / specificity in %, on {facts['trials_turned']:,} trials, turned by arithmetic.",
    )
    scores = [" / ".join(percent(row[key]).removesuffix(" %") for key in RATES) for row in facts["mountings"]]
    cells, half = list(zip((row["axes"] for row in facts["mountings"]), scores)), len(scores) // 2
    titles = ("x y z", "scores", "x y z ", "scores ")
    page.table([dict(zip(titles, left + right)) for left, right in zip(cells[:half], cells[half:])])


def costs(model: Metadata, export: Facts) -> Iterator[str]:
    spec, c = model.spec, export.get("c", {})
    sensor_hz = c.get("sensor_hz") or USUAL_SENSOR_HZ
    filter_s = RESAMPLERS[spec.resampler](sensor_hz, spec.rate_hz).delay / sensor_hz
    yield (
        f"Delay: an alarm comes {spec.after / spec.rate_hz:.2f} s after its trigger, and "
        f"{filter_s:.2f} s later still if a sensor at {sensor_hz:g} Hz is resampled."
    )
    sizes = "; ".join(f"{name}, {size:,} bytes" for name, size in export["datasheet"]["bytes"].items())
    yield f"Flash for the model's file: {sizes}. A window takes {model.macs:,} MACs."
    if board := c.get("cortex_m4"):
        yield (
            f"The C on a Cortex-M4: {board['flash_bytes']:,} bytes of flash, {board['ram_bytes']:,} of RAM with "
            f"its stack, and {board['instructions']:,} instructions a window, counted under QEMU."
        )
    elif arena := export["datasheet"]["arena_bytes"]:
        window = 4 * spec.axes * spec.shape[1]
        yield f"RAM as C: {arena:,} bytes for its layers and {window:,} for the window, beside stream and stack."
    if integer := export.get("tflite", {}).get("integer"):
        yield f"model.tflite takes and gives int8. Its score, dequantised, alarms from {integer['threshold']:.6g}."
    yield "To check a port, see vectors/README.txt."


def not_measured(model: Metadata, export: Facts) -> Iterator[str]:
    facts = export["datasheet"]
    if facts["part"] == "simulated":
        yield "Real people: this was exported from a model's file, not its run. `falldl test --dataset NAME` scores it."
    elif facts["part"] != "test":
        yield f"New people: the run has no test trials, so these are its {facts['part']} ones, and they flatter it."
    yield f"Real falls, unless the data held some; public datasets hold acted ones. {age_in_words(facts['groups'])}"
    yield "Other places on the body, other sensors, and mountings that are loose or between the right angles."
    if (export.get("c", {}).get("sensor_hz") or math.inf) < model.spec.rate_hz and not sensor_rates(export):
        yield "What the slower sensor costs. That takes the run, and test recordings that are whole."
    if not model.provenance.everyday:
        yield "False alarms a day at this threshold. Scripted trials say little of them."
    if not export.get("c", {}).get("cortex_m4"):
        yield "Flash and RAM of a whole program. With Arm's GCC and QEMU, `falldl bench --target cortex-m4` gives them."
    yield "Time and power on a real chip."
