"""One file through a detector: its alarms with their wall-clock times and verdicts, and what was wrong with it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

import numpy as np

from falldl.common.errors import FalldlError
from falldl.common.threads import prefetched, watched
from falldl.files.reading import Chunk
from falldl.files.sensor_file import SensorFile
from falldl.runtime.aftermath import CONFIRMED, WATCH_S
from falldl.runtime.model import Scorer
from falldl.runtime.stream import Alarm, Stream
from falldl.runtime.stretch import Peak
from falldl.signals.clock.drift import Drift

Event = dict[str, Any]  # time_s, score, time and after
News = Callable[[list[Event], list[Event]], None]  # takes the events just raised, and those just given a verdict
SILENT_S = 5.0  # live input that stops for so long may have been cut by a fall


class Observer(Protocol):
    """Sees the signal as the model does, and then the alarms in it."""

    def hear(self, start_s: float, samples: np.ndarray) -> None: ...

    def follow(self, alarms: list[Alarm], ended: bool) -> None: ...


class Detection:
    """Iterating reads the file. Each step gives a chunk, the events it raised, and those it brought a verdict.

    While live input is silent there is no step, and events go to `in_silence`, from another thread.
    """

    def __init__(
        self, file: SensorFile, model: Scorer, observer: Observer | None = None, in_silence: News | None = None
    ) -> None:
        self.file, self.stream, self.observer = file, Stream(model, file.rate_hz), observer
        self.in_silence = in_silence
        self.events: dict[float, Event] = {}  # by the stream's time
        self.drift = Drift(file.rate_hz) if file.clock and file.reading.rate_hz else None
        self.ahead: Any = iter if file.is_live else prefetched  # reading, scanning and scoring each get a thread

    def __iter__(self) -> Iterator[tuple[Chunk | None, list[Event], list[Event]]]:
        for chunk, peaks, heard in self.ahead(self.scans()):
            for piece in heard:
                self.stream.aftermaths.hear(*piece)
                if self.observer:
                    self.observer.hear(*piece)
            yield chunk, *self.record(self.stream.decide(peaks, ended=chunk is None), ended=chunk is None)

    def scans(self) -> Iterator[tuple[Chunk | None, list[Peak], list[tuple[float, np.ndarray]]]]:
        """Give each chunk, and then None, with the peaks and the signal at the model's rate that came of it."""
        scanner, heard = self.stream.scanner, []
        scanner.listener = lambda start_s, samples: heard.append((start_s, samples))
        try:
            for chunk, times, rate_hz in self.ahead(self.chunks()):
                scanner.follow_rate(rate_hz)
                yield chunk, scanner.push(chunk[0], times), heard
                heard = []
        except FalldlError:
            if self.file.is_live:  # a fall may be what broke the link
                yield None, scanner.flush(), heard
            raise
        yield None, scanner.flush(), heard

    def chunks(self) -> Iterator[tuple[Chunk, np.ndarray | None, float]]:
        """Give each chunk with the times and the rate that the stream is to see."""
        arriving: Iterable[Chunk] = self.file
        if self.file.is_live and self.in_silence:
            arriving = watched(self.file, self.on_silence, SILENT_S / 5)
        for samples, times in arriving:
            if self.drift and times is not None:
                yield (samples, times), self.drift.nominal(times), self.drift.rate_hz
            else:
                yield (samples, times), times, self.file.rate_hz

    def on_silence(self, seconds: float) -> None:
        """Judge the peaks that wait for the rest of their window, and later give up on the verdicts."""
        if seconds < SILENT_S or not self.in_silence:
            return
        alarms = self.stream.decide(self.stream.scanner.waiting_peaks())
        if seconds >= SILENT_S + WATCH_S:
            self.stream.aftermaths.break_off()
        self.in_silence(*self.record(alarms, ended=False))

    def true(self, stream_s: Any) -> Any:
        """Turn the stream's time into seconds since the first sample."""
        return self.drift.true(stream_s) if self.drift else stream_s

    def record(self, alarms: list[Alarm], ended: bool) -> tuple[list[Event], list[Event]]:
        for alarm in alarms:
            time_s = float(self.true(alarm.time_s))
            self.events[alarm.time_s] = {
                "time_s": time_s,
                "score": alarm.score,
                "time": self.time_at(time_s),
                "after": None,
            }
        verdicts = self.stream.verdicts()
        for verdict in verdicts:
            self.events[verdict.time_s]["after"] = verdict.after
        if self.observer:
            self.observer.follow(alarms, ended)
        return [self.events[alarm.time_s] for alarm in alarms], [self.events[verdict.time_s] for verdict in verdicts]

    def time_at(self, time_s: float) -> str | None:
        moment = self.file.time_at(time_s)
        return moment.isoformat(timespec="milliseconds") if moment else None

    def result(self) -> dict[str, Any]:
        # A later row may have settled whether dates have the day or the month first.
        events = [event | {"time": self.time_at(event["time_s"])} for event in self.events.values()]
        found = {"rate_hz": self.file.rate_hz, "events": events, "inferred": self.file.inferred}
        quality = self.stream.quality()
        return quality | {"seconds": float(self.true(quality["seconds"]))} | found | {"repairs": self.file.repairs}

    def doubts(self) -> list[str]:
        """List what may have hidden a fall."""
        quality, model_hz = self.stream.quality(), self.stream.model.spec.rate_hz
        doubts = self.file.gyro.doubts() if self.file.gyro else []
        if self.file.rate_hz < model_hz / 2:
            doubts.append(
                f"{self.file.rate_hz:g} Hz is far below the model's {model_hz:g} Hz, so impacts may be missed"
            )
        if quality["lost_samples"]:
            doubts.append(f"{quality['lost_samples']} samples are empty, NaN or all zero")
        if gaps := quality["gaps"]:
            doubts.append(f"no fall can be seen in the gaps, which cover {quality['gap_seconds']:.1f} s ({gaps}×)")
        return doubts


def confirmed(events: list[Event]) -> list[Event]:
    return [event for event in events if event["after"] in CONFIRMED]
