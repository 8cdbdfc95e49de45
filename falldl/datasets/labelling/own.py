"""A user's own dataset, from any kind of labels."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from falldl.common.errors import FalldlError
from falldl.datasets.labelling.contents import Contents, own_fingerprint, unpacked
from falldl.datasets.labelling.entries import Listing
from falldl.datasets.labelling.folder import NeedsLabels, list_folder, no_falls
from falldl.datasets.labelling.manifest import beyond, holds_a_manifest, manifests_in, read_manifests
from falldl.datasets.labelling.options import Labelling
from falldl.datasets.labelling.reading import read_entries
from falldl.datasets.labelling.survey import Survey
from falldl.datasets.labelling.tally import Tally
from falldl.datasets.reader import Log
from falldl.datasets.recording import Recording
from falldl.files.hints import Hints

Summary = dict[str, Any]  # labels, unmatched and warnings
GRAVE = ("--gyro-units", "label column is empty", "an excerpt", "frozen", "stops in the pauses", "a diary")


class OwnSource:
    """A manifest, a folder, an archive or one recording; or several that each have a manifest.

    Attributes:
        origin: What the cache keeps of it. The summary is added when the last recording has been counted.
    """

    def __init__(self, name: str, sources: list[Path], labelling: Labelling, hints: Hints, log: Log) -> None:
        self.name, self.sources, self.labelling, self.hints, self.log = name, sources, labelling, hints, log
        self.source, self.listing = sources[0], Listing([])
        self.origin: dict[str, Any] = {"labelling": labelling.given}

    def manifests(self, top: Path, stack: ExitStack) -> list[Path]:
        """They may lie one folder down, or in archives that are all the folder holds."""
        labelling = self.labelling
        if labelling.pattern or labelling.label_column or labelling.events:
            return []
        if not top.is_dir():
            return [top]
        if labelling.names_falls:
            return []
        if found := manifests_in(top) or manifests_in(top, depth=1):
            return found
        files = sorted(Contents.of(top).recordings.values())
        archives = files if all(map(holds_a_manifest, files)) else []
        return [
            one for path in archives for one in self.manifests(stack.enter_context(unpacked(path, self.log)), stack)
        ]

    @contextmanager
    def opened(self) -> Iterator[Iterator[Recording]]:
        """Check the labels at once, and give the recordings as they are read."""
        with ExitStack() as stack:
            tops = [stack.enter_context(unpacked(source, self.log)) for source in self.sources]
            found, watched = [self.manifests(top, stack) for top in tops], list(self.sources)
            if all(found):
                manifests = [path for paths in found for path in paths]
                self.listing = read_manifests(manifests, self.labelling, self.hints)
                self.listing.unmatched += [name for top, paths in zip(tops, found) for name in beyond(paths, top)]
                if all(self.source in (path, *path.parents) for path in manifests):  # what was unpacked is soon gone
                    watched = [*manifests, *(entry.path for entry in self.listing.entries)]
            elif len(tops) > 1:
                raise FalldlError(
                    "Several sources are joined by their manifests, without flags for labels, and "
                    f"{self.sources[found.index([])]} gives none. Put them into one folder, and give that."
                )
            else:
                events = Path(self.labelling.events or self.source)
                is_packed = tops[0] != self.source and self.source in events.resolve().parents
                if is_packed:
                    self.labelling = replace(self.labelling, events=tops[0] / events.resolve().relative_to(self.source))
                self.listing = self.list_files(tops[0])
                watched += [events] if self.labelling.events and not is_packed else []
            self.origin |= {"watched": [*map(str, watched)], "fingerprint": own_fingerprint(watched)}
            yield read_entries(self.listing.entries, self.labelling, self.log)

    def list_files(self, top: Path) -> Listing:
        contents = Contents.of(top)
        if not contents.recordings:
            raise FalldlError(f"There is no recording in {self.source}. Check the path.")
        try:
            return list_folder(contents, self.labelling, self.hints, self.log)
        except NeedsLabels as error:
            found = Survey(self.name, self.source, contents, Labelling(**self.origin["labelling"]), self.hints).text()
            raise FalldlError(f"{error}\n{found}") from None

    def grave(self) -> Iterator[str]:
        """Repeat, of all that was skipped or repaired, what may change a label or a score."""
        for cause in GRAVE:
            if found := [entry for entry in self.log.skipped + self.log.repaired if cause in entry["reason"]]:
                more = f" and {len(found) - 1} more" * (len(found) > 1)
                yield f"{found[0]['file']}{more}: {found[0]['reason']}"

    def summed_up(self, recordings: Iterable[Recording], report: Callable[[Summary], None]) -> Iterator[Recording]:
        """Pass the recordings on, and report on them before the cache is complete."""
        tally = Tally()
        yield from tally.counted(recordings)
        if self.labelling.label_column and self.labelling.expects_falls and not tally.labels("fall"):
            raise no_falls(self.labelling, tally.labels())
        warnings = [*self.listing.notes, *self.labelling.unused_names(), *self.grave(), *tally.doubts(self.labelling)]
        summary = {"labels": tally.table(), "unmatched": self.listing.unmatched, "warnings": warnings}
        summary |= {"diary": self.listing.diary} if self.listing.diary else {}
        self.origin |= {"summary": summary, "snippets": self.listing.is_excerpts}
        report(summary)
