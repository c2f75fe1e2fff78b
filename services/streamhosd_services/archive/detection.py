"""The live detector, run over one recording."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamhosd import Detector
from streamhosd.arrays import Signal
from streamhosd.events import Episode
from streamhosd.online.intake.conditioning import LOOKBACK
from streamhosd.online.scale.stretch import MOST_ROWS
from streamhosd.recordings import Recording, open_recording
from streamhosd.recordings.event_files import EventTable, Findings, event_table
from streamhosd.recordings.gaps import GapFiller
from streamhosd_services.archive.placing import EpisodePlacer, place_events
from streamhosd_services.phrases import episode_counts

if TYPE_CHECKING:
    from streamhosd_services.dashboard.report import Chapter, Digest

Tell = Callable[[int, str], None]
"""Takes a log level and a line for the user."""

_REACH_WINDOWS = LOOKBACK + 2
"""A pattern that is proven brings its occurrences of the last LOOKBACK windows with it."""
_SILENCES = {
    "learning": "the recording ended before a waveform was learned",
    "tracking": "nothing in the recording matched the waveform",
    "no-pattern": "no waveform recurs; another --preset, --band or --channels may find one",
    "bad-signal": "the signal is flat or missing",
}


class Job(NamedTuple):
    """What to do with one recording. It travels to the worker that does it."""

    path: Path
    reading: Mapping[str, Any]
    """Arguments of `open_recording`."""
    settings: Mapping[str, Any]
    each_channel: bool = False
    model: Path | None = None
    save_model: Path | None = None
    report: bool = False
    threads: int = 1
    prompt: bool = False
    """Whether to take the prompt events instead of the settled ones."""


class _Lane:
    """One detector, and the columns that it is fed."""

    def __init__(self, job: Job, recording: Recording, columns: slice) -> None:
        labels, units = recording.labels[columns], recording.units[columns]
        self.indices = recording.indices[columns]
        self.detector = _detector(job, recording.rate, len(labels))
        self.title = f": {labels[0] or self.indices[0]}" if job.each_channel else ""
        """What tells it from the other lanes, after the name of the recording."""
        self.sources: Counter[int] = Counter()
        self._job, self._columns = job, columns
        self.digest: Digest | None = None
        if job.report:
            from streamhosd_services.dashboard import report  # Slow to import.

            self.digest = report.Digest(recording.name + self.title, self.detector, labels, units)

    def feed(self, piece: Signal | None) -> tuple[EventTable, list[Episode]]:
        """Process a piece, or with None the end of the signal. Channels are the file's."""
        detector = self.detector
        output = detector.flush() if piece is None else detector.process(piece[:, self._columns])
        if self.digest:
            self.digest.add(output)
        events = output.provisional if self._job.prompt else output.settled
        self.sources.update(event.source for event in events)
        return event_table(events, self.indices[0]), [*map(self._in_file, output.episodes)]

    def _in_file(self, episode: Episode) -> Episode:
        if episode.channel is None and not self._job.each_channel:
            return episode
        return episode._replace(channel=self.indices[episode.channel or 0])

    @property
    def reach(self) -> int:
        """How many samples before the present a report may lie."""
        settings = self.detector.settings
        if settings.undecided:
            return MOST_ROWS
        seconds = _REACH_WINDOWS * settings.window + settings.max_delay + (settings.pause or 0)
        return math.ceil(seconds * self.detector.rate)


class Detection:
    """One pass over a recording, which advances as its findings are read."""

    def __init__(self, job: Job, tell: Tell) -> None:
        self._job, self._tell = job, tell
        self._recording = recording = open_recording(
            job.path, **job.reading, warn=partial(tell, logging.WARNING)
        )
        count = len(recording.labels)
        groups = [slice(i, i + 1) for i in range(count)] if job.each_channel else [slice(count)]
        try:
            self._lanes = [_Lane(job, recording, columns) for columns in groups]
        except ValueError as error:
            raise ValueError(f"{job.path}: {error}") from error
        self._filler = GapFiller(self._lanes[0].detector.settings.window, recording.rate)
        self._episodes: list[Episode] = []
        self.chapters: list[Chapter] = []
        """For the report, once the findings have been read."""

    def findings(self, progress: Callable[[float], None]) -> Findings:
        """Begin the pass. `progress` takes the share of the recording that is done."""
        recording, tables = self._recording, self._run(progress)
        return Findings(
            str(self._job.path), recording.rate, recording.all_labels, tables, self._episodes
        )

    def _run(self, progress: Callable[[float], None]) -> Iterator[EventTable]:
        for table in self._in_order():
            progress(min(1.0, self._filler.rows / max(self._recording.length, 1)))
            place_events(table, self._filler, self._lanes[0].detector.rate)
            yield table
        self._episodes.sort(key=lambda episode: episode.start)
        if self._job.save_model:
            self._lanes[0].detector.save(self._job.save_model)
        self.chapters = [lane.digest.finish() for lane in self._lanes if lane.digest]
        self._summarize()

    def _in_order(self) -> Iterator[EventTable]:
        """Events by sample, then by channel. The latest wait for others that may precede them."""
        waiting, first = event_table([]), self._lanes[0].detector
        placer = EpisodePlacer(self._filler, first.rate)
        with ThreadPoolExecutor(self._job.threads) as pool:
            spread = pool.map if min(self._job.threads, len(self._lanes)) > 1 else map
            for piece in self._pieces():
                found = list(spread(partial(_Lane.feed, piece=piece), self._lanes))
                self._episodes += placer.ended(each for _, reports in found for each in reports)
                tables = [waiting, *(table for table, _ in found)]
                waiting = np.concatenate(tables, dtype=waiting.dtype)
                waiting = waiting[np.lexsort((waiting["channel"], waiting["sample"]))]
                if piece is None:
                    yield waiting
                    return
                final = first.position - max(lane.reach for lane in self._lanes)
                ready = int(np.searchsorted(waiting["sample"], final))
                yield waiting[:ready]
                waiting = waiting[ready:]
                self._filler.forget_before(final)

    def _pieces(self) -> Iterator[Signal | None]:
        for block in self._recording.blocks():
            self._filler.window = max(lane.detector.settings.window for lane in self._lanes)
            yield from self._filler.fill(block)
        yield None

    def _summarize(self) -> None:
        recording, path = self._recording, self._job.path
        for lane in self._lanes:
            settings = lane.detector.settings
            if settings.preset == "auto" and not settings.undecided:
                self._tell(logging.INFO, f"{path}{lane.title}: chose {settings.as_flags()}")
            if len(lane.sources) > 1:
                counts = (f"{n} of source {source}" for source, n in sorted(lane.sources.items()))
                mixed = f"events are {', '.join(counts)}; --all-columns tells them apart"
                self._tell(logging.INFO, f"{path}{lane.title}: {mixed}")
        count = sum(lane.sources.total() for lane in self._lanes)
        duration = timedelta(seconds=round(self._filler.rows / recording.rate))
        self._tell(logging.INFO, f"{path}: {count} events in {duration} of {recording.describe()}")
        detectors = [lane.detector for lane in self._lanes]
        warnings = episode_counts(self._episodes)
        if bad := sum(detector.bad_samples for detector in detectors):
            warnings.append(f"{bad} samples were missing or not finite, and hold no events")
        if count == 0:
            warnings.append(f"no events: {_silence(detectors[0])}")
        if self._job.report and self._filler.left_out:
            warnings.append(self._filler.caveat("the report"))
        for warning in warnings:
            self._tell(logging.WARNING, f"{path}: {warning}")


def _silence(detector: Detector) -> str:
    if detector.settings.undecided and detector.state != "bad-signal":
        return "nothing was found to recur, at any time scale"
    return _SILENCES[detector.state]


def _detector(job: Job, rate: float, channels: int) -> Detector:
    if job.model is None:
        return Detector(rate, channels, **job.settings)
    detector = Detector.load(job.model)
    if detector.channels != channels or not math.isclose(detector.rate, rate, rel_tol=0.01):
        raise ValueError(
            f"{job.model} was learned on {detector.channels} channel(s) at {detector.rate:g} Hz, "
            f"not {channels} at {rate:g} Hz"
        )
    detector.rewind()
    detector.tune(**job.settings)
    detector.frozen = True
    return detector
