"""Building a dataset's cache, and keeping it in step with its source."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from falldl.common.console import note, warn
from falldl.common.errors import FalldlError, unknown
from falldl.common.files import locked
from falldl.datasets.cache import DamagedCache, Dataset, cache_path, data_root, open_cache, write_cache
from falldl.datasets.labelling.contents import own_fingerprint
from falldl.datasets.labelling.options import Labelling, Names
from falldl.datasets.reader import Log
from falldl.datasets.recording import Recording
from falldl.datasets.registry import READERS
from falldl.datasets.source import fingerprint
from falldl.files.hints import Hints
from falldl.signals.gravity import SomewhatOff, check_gravity
from falldl.signals.gyro import Turning

NAME = re.compile(r"\w[\w.-]{0,63}")
Source = str | Path | Sequence[str | Path] | Iterable[Recording]
MOST_DOUBTFUL = 0.2  # the share of the recordings that may be somewhat off 1 g


def prepare(
    name: str,
    source: Source | None = None,
    *,
    force: bool = False,
    falls: Names | None = None,
    near_falls: Names | None = None,
    pattern: str | None = None,
    label_column: str | int | None = None,
    trial_seconds: float | None = None,
    events: str | Path | None = None,
    position: str | None = None,
    within: float | None = None,
    **table_options: Any,
) -> Dataset:
    """Build the cache of a dataset, unless it is up to date.

    Args:
        name: A registered dataset, or a new name for your own.
        source: A folder or archive, a manifest, a list of those that have manifests, or recordings. By default
            the source it was last prepared from, else `$FALLDL_DATA/raw/NAME`.
        force: Rebuild even an up-to-date cache.
        falls: The labels that are falls, as names or globs; an empty list if there are none.
        near_falls: Likewise, stumbles that did not end in a fall.
        pattern: What the paths hold, such as `{subject}/{activity}_{}.csv`.
        label_column: The column that labels each row, by name or by number from 1.
        trial_seconds: Cut longer stretches into trials of this length.
        events: A table with the columns file, and time or start and end; optionally label.
        position: Where the sensor was worn; by default the waist.
        within: Makes `events` a diary of subjects and wall-clock times, which may be off by so many seconds.
        **table_options: For your own files, the command line's reading flags, such as `rate=50`.

    Returns:
        The dataset, opened. Its `log` lists what was skipped or repaired.

    Raises:
        FalldlError: If the source is missing, nothing in it can be read, or a label could be misread.

    Examples:
        >>> dataset = falldl.prepare("mylab", "lab", pattern="{subject}/{activity}_{}.csv", falls=["fall*"])
        >>> dataset.counts()["waist"]["falls"]
    """
    labelling = Labelling(falls, near_falls, pattern, label_column, trial_seconds, events, position, within)
    return build(name, source, force, labelling, table_options, warn_of)


def build(
    name: str,
    source: Source | None,
    force: bool,
    labelling: Labelling,
    table_options: dict[str, Any],
    report: Callable[[dict[str, Any]], None],
) -> Dataset:
    """Prepare a dataset. For a user's own files, `report` is given their summary before the cache is replaced."""
    name, hints = check_name(name), {key: value for key, value in table_options.items() if value is not None}
    if (flags := [*hints, *labelling.given]) and name in READERS:
        raise FalldlError(
            f"{name} has a reader of its own, so --{flags[0].replace('_', '-')} does not apply. "
            "Leave it out, or give your own recordings another name."
        )
    path, is_anew, paths = cache_path(name), source is not None, paths_of(name, source)
    if paths:
        if paths[1:] and name in READERS:
            raise FalldlError(f"{name} is read from one folder or archive. Put its parts into one folder.")
    elif name in READERS:
        raise FalldlError(f"{name} is a registered dataset. Give your own recordings another name.")
    elif labelling.given:
        raise FalldlError(f"Recordings carry their own labels. Leave out `{next(iter(labelling.given))}`.")
    with locked(path.with_name(f".{name}.lock"), wait=True):
        for leftover in path.parent.glob(f".{path.name}.*.partial"):
            leftover.unlink()
        if not paths:
            log, recordings = Log(), checked_for_gyro(checked_for_gravity(cast(Iterable[Recording], source)))
            write_cache(path, without_duplicates(recordings, log, name), {}, log)
            return open_cache(path)
        if (cached := readable_cache(name)) and sources_of(cached) == paths:
            earlier = cached.origin.get("hints", {}), cached.origin.get("labelling", {})
            # A command that names the files and their labels says it all, so that a wrong flag does not outlive it.
            if earlier[0] and not hints and not (is_anew and (labelling.names_falls or not earlier[1])):
                hints = earlier[0]
                note(f"As last time: {' '.join(f'--{key} {value}' for key, value in hints.items()).replace('_', '-')}")
            labelling = labelling if labelling.names_falls else Labelling(**earlier[1] | labelling.given)
            is_current = cached.gyro_hash is not None and not is_stale(cached)
            if not force and (hints, labelling.given) == earlier and is_current:
                if "summary" in cached.origin:
                    report(cached.origin["summary"])
                return cached
        if name in READERS:
            write_public(name, paths[0])
        else:
            write_own(name, paths, labelling, hints, report)
    return open_cache(path)


def paths_of(name: str, source: Source | None) -> list[Path]:
    """Give none for recordings."""
    if source is None and (cached := readable_cache(name)) and cached.origin.get("other_sources"):
        source = sources_of(cached)
    given: Any = [source] if source is None or isinstance(source, str | Path) else source
    are_paths = isinstance(given, list | tuple) and not any(isinstance(one, Recording) for one in given)
    return list(dict.fromkeys(locate(name, one) for one in given)) if are_paths else []


def sources_of(dataset: Dataset) -> list[Path]:
    return [Path(path) for path in [dataset.origin.get("source"), *dataset.origin.get("other_sources", ())] if path]


def write_public(name: str, source: Path) -> None:
    origin = {"source": str(source), "hints": {}, "watched": [str(source)], "fingerprint": fingerprint([source])}
    log = Log()
    recordings = without_duplicates(READERS[name].recordings(source, log), log, name)
    write_cache(cache_path(name), recordings, origin | {"reader_version": READERS[name].version}, log)


def write_own(
    name: str,
    sources: list[Path],
    labelling: Labelling,
    hints: dict[str, Any],
    report: Callable[[dict[str, Any]], None],
) -> None:
    from falldl.datasets.labelling.own import OwnSource

    own = OwnSource(name, sources, labelling, Hints(**hints), log := Log())
    own.origin |= {"source": str(sources[0]), "hints": hints, "reader_version": None}
    own.origin |= {"other_sources": [*map(str, sources[1:])]} if sources[1:] else {}
    with own.opened() as recordings:
        write_cache(cache_path(name), own.summed_up(without_duplicates(recordings, log, name), report), own.origin, log)


def warn_of(summary: dict[str, Any]) -> None:
    if unmatched := summary["unmatched"]:
        warn(f"{len(unmatched)} files got no label and are left out, such as {unmatched[0]}.")
    for warning in summary["warnings"]:
        warn(f"{warning}.")


def load_dataset(name: str) -> Dataset:
    """Open a dataset by name, building a missing or stale cache from its files first.

    Args:
        name: A public dataset, `simulated`, or one that you have prepared.

    Returns:
        Its recordings, as a sequence that reads them when asked.

    Raises:
        FalldlError: If it has neither a cache nor files. The message says how to get them.

    Examples:
        >>> falldl.load_dataset("simulated")[0].plot()
    """
    name = check_name(name)
    try:
        if cache_path(name).exists():
            dataset = open_cache(cache_path(name))
            if not is_stale(dataset):
                return dataset
            note(f"The files of {name} have changed since it was prepared.")
    except DamagedCache as error:
        if not raw_folder(name).exists():
            raise
        warn(str(error))
    source = locate(name, None)
    note(f"Preparing {name}" + ("" if name == "simulated" else f" from {source}"))
    dataset = prepare(name)
    if dataset.log.skipped:
        warn(f"{len(dataset.log.skipped)} skipped in {name}; `falldl prepare {name}` lists them.")
    return dataset


def load_with_gyro(name: str) -> Dataset:
    """Give the recordings that have a gyroscope. A cache from before that was read gains it, if its files are there."""
    dataset = load_dataset(name)
    source = dataset.origin.get("source")
    if dataset.gyro_hash is None and source and (name == "simulated" or Path(source).exists()):
        note(f"Preparing {name} again, for its gyroscope")
        dataset = prepare(name)
    return dataset.with_gyro()


def load_for(name: str, needs_gyro: bool) -> Dataset:
    """Give the recordings that a model can take."""
    dataset = load_with_gyro(name) if needs_gyro else load_dataset(name)
    if not dataset:
        raise FalldlError(
            f"The model needs a gyroscope, and {name} has none. If its files have one, prepare it again, with "
            "--gyro-columns and --gyro-units for your own. Otherwise use a model with data.sensors: [acc]."
        )
    return dataset


def is_available(name: str) -> bool:
    return name == "simulated" or cache_path(name).exists() or raw_folder(name).exists()


def known_names() -> list[str]:
    prepared = sorted(path.stem for path in (data_root() / "cache").glob("[!.]*.h5"))
    return list(dict.fromkeys(READERS.names() + prepared))


def raw_folder(name: str) -> Path:
    return data_root() / "raw" / name


def check_name(name: str) -> str:
    if not NAME.fullmatch(name):
        raise FalldlError(f"{name[:80]!r} cannot name a dataset. Use letters, digits, '-' and '_'.")
    return name.lower()


def readable_cache(name: str) -> Dataset | None:
    try:
        return open_cache(cache_path(name))
    except DamagedCache:
        return None


def locate(name: str, source: str | Path | None) -> Path:
    if name == "simulated":
        return Path(name)
    if source is not None:
        path = Path(source).expanduser()
        if not path.exists():
            raise FalldlError(f"There is no {path} (looked for {path.absolute()}). {instructions(name)}")
        return path.resolve()
    cached = readable_cache(name)
    for path in (Path(cached.origin.get("source", "")) if cached else Path(), raw_folder(name)):
        if path != Path() and path.exists():
            return path.resolve()
    if name not in known_names():
        error = unknown("dataset", name, known_names())
        raise FalldlError(f"{error} Looked in {data_root().absolute()}. {instructions(name)}")
    raise FalldlError(
        f"The files of {name} are missing: looked for {raw_folder(name).absolute()} "
        f"(set FALLDL_DATA to look elsewhere). {instructions(name)}"
    )


def instructions(name: str) -> str:
    if name == "everyday":
        return "For the sets without falls run: falldl prepare everyday --download"
    if name not in READERS:
        return f"For your own recordings run: falldl prepare {name} FOLDER_OR_MANIFEST"
    reader = READERS[name]
    shortcut = f", or: falldl prepare {name} --download" if reader.download else ""
    return f"{reader.how_to_get}. Then run: falldl prepare {name} FOLDER_OR_ZIP{shortcut}"


def is_stale(dataset: Dataset) -> bool:
    """A cache whose source is gone is never stale: it is all that is left."""
    origin = dataset.origin
    version = READERS[dataset.name].version if dataset.name in READERS else None
    if dataset.name == "simulated":
        return origin.get("reader_version") != version
    events = origin.get("labelling", {}).get("events")
    needed = [
        origin.get("source"),
        *origin.get("other_sources", ()),
        *([events] if events in origin.get("watched", ()) else []),
    ]
    if not all(file and Path(file).exists() for file in needed):
        return False
    watched, measure = [*map(Path, origin["watched"])], fingerprint if dataset.name in READERS else own_fingerprint
    return origin.get("reader_version") != version or origin["fingerprint"] != measure(watched)


def checked_for_gravity(recordings: Iterable[Recording]) -> Iterator[Recording]:
    """Refuse wrong units. A few recordings that are only somewhat off, as vigorous ones are, pass among the others."""
    doubts, number = [], 0
    for number, recording in enumerate(recordings):
        try:
            check_gravity(recording.samples)
        except FalldlError as error:
            doubts.append(FalldlError(f"Recording {recording.name or number}: {error}. Check `units`."))
            if not isinstance(error, SomewhatOff):
                raise doubts[-1] from None
        yield replace(recording, name=recording.name or f"{number:06d}")
    if len(doubts) > MOST_DOUBTFUL * (number + 1):
        raise doubts[0]


def checked_for_gyro(recordings: Iterable[Recording]) -> Iterator[Recording]:
    turning = Turning()
    for recording in recordings:
        turning = turning.plus(recording.turning())
        yield recording
    for doubt in turning.doubts():
        warn(f"{doubt.replace('--gyro-units', 'gyro_units')}.")


def without_duplicates(recordings: Iterable[Recording], log: Log, dataset: str) -> Iterator[Recording]:
    """Drop recordings whose samples repeat an earlier one's, and give the rest names of their own."""
    first_with: dict[bytes, str] = {}
    taken = set()
    for recording in recordings:
        content = recording.signal_hash
        if content in first_with:
            log.skip(recording.name, f"duplicate of {first_with[content]}")
            continue
        if (recording.name, recording.position) in taken:
            recording = replace(recording, name=f"{recording.name}~{content.hex()[:8]}")
        taken.add((recording.name, recording.position))
        first_with[content] = recording.name
        yield recording
    if not taken:
        example = "{file}: {reason}".format(**log.skipped[0]) if log.skipped else "there are no recordings"
        remedy = " Check that it is the original data." * (dataset in READERS)
        raise FalldlError(f"Nothing of {dataset} could be read. {example}.{remedy}")
