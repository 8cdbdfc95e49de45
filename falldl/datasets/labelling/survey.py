"""What a folder holds, and the command that would prepare it. Which labels are falls is left to the user."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from posixpath import commonpath
from typing import Any

from falldl.common.console import show
from falldl.common.errors import FalldlError
from falldl.datasets.labelling.column import LabelledFile, layout_of
from falldl.datasets.labelling.contents import Contents
from falldl.datasets.labelling.edge_impulse import exported_samples
from falldl.datasets.labelling.events import Events
from falldl.datasets.labelling.guess import ACTIVITY, guess_pattern
from falldl.datasets.labelling.options import Labelling
from falldl.datasets.labelling.pattern import FIELDS, match_paths, shared_depth, topmost
from falldl.datasets.labelling.sheet import abridged, squeezed
from falldl.datasets.recording import POSITIONS
from falldl.datasets.registry import READERS
from falldl.files.hints import Hints
from falldl.files.item import READ_ERRORS
from falldl.files.sensor_file import SensorFile
from falldl.files.tables.layout import Layout

LABEL_COLUMN = re.compile(r".*(label|class|activity|action|target|annotation|outcome|groundtruth)(id|name|type|code)?")
MAYBE_LABEL_COLUMN = re.compile(r".*fall(id|type|code)?|tag|state|status|event|category|gesture|button|marker")
NAMES_LABELS = re.compile("{(activity|label)}")
SCALE_REMEDY = re.compile(r"(?i:set) (?:--offset (?P<offset>\d+) )?--scale (?P<scale>\d+)(?!\.\d)")
TRIED_FILES, SHOWN_VALUES, SMALL_TABLE_BYTES, TRIED_TABLES = 8, 20, 1 << 20, 20
ANY_RATE_HZ = 50  # stands in for a rate that only the user knows


class Survey:
    """Each step adds to what is said, and to the flags of the command."""

    def __init__(self, name: str, source: Path, contents: Contents, labelling: Labelling, hints: Hints) -> None:
        self.name, self.source, self.contents, self.labelling, self.hints = name, source, contents, labelling, hints
        self.flags: dict[str, Any] = {key: value for key, value in vars(hints).items() if value is not None}
        self.flags |= {key: value for key, value in labelling.given.items() if key not in ("falls", "pattern")}
        self.found_labels = bool(labelling.events or labelling.label_column)
        self.paths_name_activities = False
        self.needs_falls = not labelling.events or labelling.falls is not None

    def text(self) -> str:
        lines = [*self.find_events()]
        paths = list(self.contents.recordings)
        tried = [self.contents.recordings[path] for path in paths[:: -(-len(paths) // TRIED_FILES)]]
        many = (
            "1 file that may be a recording:"
            if len(paths) == 1
            else f"{len(paths):,} files that may be recordings, such as"
        )
        lines += [f"{short_path(self.source)} holds {many} {paths[len(paths) // 2]}.", *self.describe_reading(tried)]
        if (samples := exported_samples(self.contents)) is not None:
            self.found_labels = True
            lines += [
                f"  Edge Impulse labels: {with_counts(label for one in samples.values() for label in one.labels)}"
            ]
        else:
            lines += [*self.describe_paths(paths), *self.describe_column(tried)]
        if "{position}" not in str(self.flags.get("pattern")):
            self.flags.setdefault("position", position_named_in(f"{self.source.name}/{commonpath(paths)}"))
        return "\n".join(map(show, [*lines, *self.advice()]))

    def advice(self) -> Iterator[str]:
        if not self.found_labels:
            yield "If the labels are in a column, add --label-column; if in a table of files or times, --events."
        yield "Check the fields and the position, and run:"
        yield f"  {command(self.name, self.source, self.flags | {'falls': 'LABEL' if self.needs_falls else None})}"
        if self.needs_falls:
            yield 'For LABEL, put the names of the falls, or a glob such as "a*"; or none, if there are no falls.'
        if self.flags.get("rate") == "HZ":
            yield "For HZ, put the rows a second that the logger wrote."
        for near in get_close_matches(self.name, READERS.names(), 1, 0.8):
            yield f"Or did you mean the public dataset {near}?"

    def find_events(self) -> Iterator[str]:
        """Look for a table whose rows name the other files, among those whose names are least like the rest."""
        files = self.contents.recordings
        forms = {name: (name.count("/"), re.sub(r"\d+", "", Path(name).name)) for name in files}
        alike = Counter(forms.values())
        for name in sorted(forms, key=lambda name: (alike[forms[name]], forms[name]))[:TRIED_TABLES]:
            if self.found_labels or not (events := events_in(name, files)):
                continue
            self.flags["events"], self.found_labels = short_path(self.source / name), True
            self.needs_falls = not events_in(name, files, own_words=False)
            self.contents.set_aside(files[name])
            labels = [*events.whole.values(), *(event.activity for timed in events.timed.values() for event in timed)]
            yield f"{name} labels {len(events.whole | events.timed)} files: {with_counts(one.name for one in labels)}."

    def describe_reading(self, files: list[Path]) -> Iterator[str]:
        """Follow the refusals that ask for a rate or a scale, since one hides the next."""
        errors = []
        for path in files:
            try:
                inferred = SensorFile(path, self.hints).inferred
            except FalldlError as error:
                errors.append(str(error).replace(str(path), path.name))
            else:
                yield f"  read as: {inferred.rpartition(';')[0] if self.flags.get('rate') == 'HZ' else inferred}"
                return
        scales = [match for error in errors if (match := SCALE_REMEDY.search(error))]
        if "rate" not in self.flags and (clockless := [error for error in errors if "--rate" in error]):
            yield f"  {clockless[0]}"
            self.flags["rate"], self.hints = "HZ", replace(self.hints, rate=ANY_RATE_HZ)
        elif scales and not self.flags.keys() & {"scale", "units"}:
            usual = sorted(scales, key=lambda match: int(match["scale"]))[len(scales) // 2]
            yield f"  {usual.string}"
            counts: dict[str, Any] = {key: float(value) for key, value in usual.groupdict().items() if value}
            self.flags, self.hints = self.flags | counts, replace(self.hints, **counts)
        else:
            yield f"  not read yet: {errors[len(errors) // 2]}"
            return
        yield from self.describe_reading(files)

    def describe_paths(self, paths: list[str]) -> Iterator[str]:
        given = self.labelling.pattern or ""
        is_kept = NAMES_LABELS.search(given) and not self.labelling.names_falls and match_paths(given, paths)
        self.flags["pattern"] = pattern = given if is_kept else guess_pattern(paths)
        fields = match_paths(pattern, paths) if pattern else topmost(paths, shared_depth(paths))
        for field in FIELDS:
            values = [found[field] for found in fields.values() if field in found]
            if values and (pattern or not self.found_labels) and len(paths) > 1:
                yield f"  {field}: {with_counts(values)}"
        if others := [path for path in paths if path not in fields]:
            yield f"  not fitting the pattern: {abridged(others, 3)}"
        self.found_labels |= bool(NAMES_LABELS.search(pattern or ""))
        names = (found.get(field, "") for found in fields.values() for field in ("activity", "label"))
        self.paths_name_activities = bool(pattern) and any(map(ACTIVITY.search, names))

    def describe_column(self, files: list[Path]) -> Iterator[str]:
        """Suggest a label column if labels change within a file, or if the paths hold none."""
        column, labels, changes = self.flags.get("label_column"), Counter[str](), False
        for path in files:
            with suppress(FalldlError, *READ_ERRORS):
                if column := column or label_column(layout_of(path, self.hints), self.paths_name_activities):
                    texts = LabelledFile(path, self.hints, column).labels.texts
                    labels.update(filter(None, texts))
                    changes |= len(texts) > 1
        if column and (len(labels) > 1 or changes or not labels):
            yield f"  column {column}, in {len(files)} of the files: {with_counts(labels.elements()) or 'not read yet'}"
            if "events" not in self.flags and (changes or not self.paths_name_activities):
                self.flags["label_column"], self.found_labels = column, True


def events_in(name: str, files: dict[str, Path], own_words: bool = True) -> Events | None:
    with suppress(FalldlError, OSError):
        if files[name].stat().st_size < SMALL_TABLE_BYTES:
            events = Events(Labelling(falls=[] if own_words else None, events=files[name]), files)
            return None if name in events.timed or name in events.whole else events  # a recording may name itself
    return None


def label_column(layout: Layout, only_if_named: bool) -> str | None:
    """A column such as `status` may be the device's own verdict, so it yields to labels in the paths."""
    titles = [*map(squeezed, layout.header[: layout.width])]
    likely = [column for column, title in enumerate(titles) if LABEL_COLUMN.fullmatch(title)]
    if not only_if_named:
        likely = likely or [column for column, title in enumerate(titles) if MAYBE_LABEL_COLUMN.fullmatch(title)]
    if not (only_if_named and titles):
        likely = likely or [column for column in range(layout.width) if holds_words_or_codes(layout, column)]
    return layout.handle(likely[-1]) if likely else None


def holds_words_or_codes(layout: Layout, column: int) -> bool:
    values = layout.values(column)
    is_coded = not layout.header and column == layout.width - 1 > 2 and all(len(value) == 1 for value in values)
    return bool(values) and (is_coded or column not in layout.numeric + layout.text_clocks)


def position_named_in(text: str) -> str:
    """Short names, such as `head` and `bag`, count only as whole words."""
    words = re.findall("[a-z]+", text.lower())
    named = [one for one in POSITIONS if one in words or (len(one) > 4 and any(word.startswith(one) for word in words))]
    return named[0] if len(named) == 1 else "waist"


def with_counts(values: Iterable[str]) -> str:
    counts = sorted(Counter(values).items(), key=lambda pair: (len(pair[0]) * pair[0].isdigit(), pair[0].lower()))
    more = f" and {len(counts) - SHOWN_VALUES:,} more" if len(counts) > SHOWN_VALUES else ""
    return ", ".join(f"{value[:40]} ({count})" for value, count in counts[:SHOWN_VALUES]) + more


def short_path(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def command(name: str, source: Path, flags: dict[str, Any]) -> str:
    words = ["falldl", "prepare", name, short_path(source)]
    for key, value in flags.items():
        for one in value if isinstance(value, list) else [value] * (value is not None):
            words += [f"--{key.replace('_', '-')}", f"{one:g}" if isinstance(one, float) else str(one)]
    return " ".join(map(quoted, words))


def quoted(word: str) -> str:
    """Double quotes also work on Windows, so they are used where a POSIX shell leaves the text alone."""
    safe = shlex.quote(word)
    return safe if safe == word or re.search(r'["$`!]|\\$', word) else f'"{word}"'
