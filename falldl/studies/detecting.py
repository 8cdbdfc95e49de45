"""Finding falls in a file, or in a cohort's files."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from falldl.common.console import note, progress, show, warn
from falldl.common.errors import FalldlError, unknown
from falldl.common.results import Result, Table, lines
from falldl.files.hints import Hints
from falldl.files.sensor_file import SensorFile
from falldl.loading import Model, at_threshold
from falldl.runtime.detection import Detection, News, confirmed
from falldl.runtime.model import Scorer
from falldl.signals.envelope import Envelope

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Detections(Result):
    """What `falldl detect --json` prints."""

    drawn: tuple[Envelope, str] | None = None  # of a single file: its signal and its name

    @property
    def alarms(self) -> Table:
        """A row for each: `time_s`, `score`, the wall-clock `time`, what came `after`, and for a cohort its `file`."""
        return Table(self["events"])

    def __repr__(self) -> str:
        where = f"{len(self['files'])} files" if "files" in self else f"{self['seconds']:,.1f} s"
        return lines(f"Alarms in {where}", self.alarms)

    def plot(self) -> "Figure":
        """Draw a single file's magnitude, with its alarms."""
        from falldl.reports import plots

        if not self.drawn:
            raise FalldlError(f"plot() draws one file. For a cohort, open report.html in {self['out']}.")
        envelope, name = self.drawn
        return plots.alarms(*envelope.curves(), [(row["time_s"], row["score"]) for row in self.alarms], name)


def detect(
    path: str | Path | Iterable[str | Path],
    model: "Model | Scorer" = "builtin",
    *,
    threshold: float | None = None,
    confirm: bool = False,
    out: str | Path | None = None,
    jobs: int = 1,
    **table_options: Any,
) -> Detections:
    """Find falls in a recording, or in a cohort's.

    Args:
        path: A file; or a folder or several files, whose report is written to `out`.
        model: A run or its folder, an `.onnx` file, `builtin` or `builtin-wrist`.
        threshold: In place of the model's own.
        confirm: Drop alarms after which the wearer moves on, or the sensor lies off the body.
        out: The folder for a cohort's report; by default under `runs/`.
        jobs: How many files are read at once.
        table_options: The command's flags for reading tables, such as `rate=100` or `units="m/s2"`.

    Returns:
        The table `alarms`, what was `inferred` and repaired, and for one file `plot()`.

    Raises:
        FalldlError: If one file cannot be trusted. In a cohort it is listed under `failed`.

    Examples:
        >>> falldl.detect("visit.csv", "builtin-wrist").alarms
    """
    for name in table_options.keys() - Hints.__dataclass_fields__.keys():
        raise unknown("option", name, Hints.__dataclass_fields__)
    hints = Hints(**table_options)
    paths = [Path(one).expanduser() for one in ([path] if isinstance(path, str | os.PathLike) else path)]
    if is_one_file(paths, out):
        scorer = at_threshold(model, threshold)
        return in_one_file(scorer, SensorFile.for_model(paths[0], hints, scorer.spec.has_gyro), paths[0].name, confirm)
    if not isinstance(model, str | os.PathLike):
        raise FalldlError("A cohort's workers open the model themselves. Give its path, or a built-in model's name.")
    from falldl.studies.cohort.run import Detector, run_cohort

    detector = Detector(os.fspath(model), threshold, hints)
    return Detections(run_cohort(paths, Path(out).expanduser() if out else None, detector, jobs, confirm))


def is_one_file(paths: list[Path], out: object) -> bool:
    return len(paths) == 1 and not out and not paths[0].is_dir()


def in_one_file(
    scorer: Scorer, file: SensorFile, name: str, confirm: bool, tell: News | None = None, draws: bool = True
) -> Detections:
    """`tell` takes the events as they come."""
    note(f"Read as {show(file.inferred)}")
    detection, envelope = Detection(file, scorer, in_silence=tell), Envelope(file.rate_hz)
    early = detection.doubts()
    for doubt in early:
        warn(doubt)
    with progress("Blocks", None, shown=not tell) as advance:
        for chunk, raised, judged in detection:
            if tell:
                tell(raised, judged)
            if draws and chunk:
                envelope.add(*chunk)
            advance(f"({detection.stream.quality()['seconds'] / 3600:.1f} h)")
    result = Detections(detection.result(), live=file.is_live)
    result["events"] = confirmed(result["events"]) if confirm else result["events"]
    result.drawn = (envelope, name)
    for doubt in result["repairs"] + detection.doubts()[len(early) :]:
        warn(show(doubt))
    return result
