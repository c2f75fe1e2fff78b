"""One detector, and the name under which its results are published."""

import logging
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from streamhosd.channels import Description
from streamhosd.cleaning import Cleaner
from streamhosd.events import Settled
from streamhosd.online.detector import Detector
from streamhosd.online.results import Output
from streamhosd.settings import Settings
from streamhosd_services.server.episodes import OUTAGE, Change, OpenEpisodes
from streamhosd_services.server.event_rate import EventRate
from streamhosd_services.sources.base import Rows

log = logging.getLogger(__name__)

_MOST_HOLES = 64

Processor = Detector | Cleaner
"""What is fed, flushed and saved."""

Block = tuple[Rows, bool]
"""Rows for a detector, and whether they only fill a hole."""


class Result(NamedTuple):
    """A detector's output, and where it lies on the stream's timeline."""

    output: Output
    origin: int
    """The timeline's position of the detector's position 0."""
    prompt: Sequence[Settled]
    settled: Sequence[Settled]
    """Those not published before."""
    first_row: int
    """Rows before this position were published before."""


@dataclass
class Tally:
    """The counters of one published name, which outlive a change of detector."""

    events: int = 0
    settled: int = 0
    samples: int = 0
    bad_samples: int = 0
    gaps: int = 0


def detector_of(processor: Processor) -> Detector:
    return processor.detector if isinstance(processor, Cleaner) else processor


class Track:
    """It may run on any thread, but on one at a time. The caller empties its three lists."""

    def __init__(
        self,
        name: str,
        processor: Processor,
        columns: slice | None,
        channels: Sequence[Description],
        tally: Tally,
    ) -> None:
        self.name = name
        self.processor, self.detector = processor, detector_of(processor)
        self.cleaner = processor if isinstance(processor, Cleaner) else None
        self.columns, self.channels = columns, channels
        self.labels = [channel.label for channel in channels]
        self.units = [channel.unit for channel in channels]
        self.tally = tally
        self.results: list[Result] = []
        self.changes: list[Change] = []
        self.cleaned: list[Rows] = []
        """These follow on from each other, from the timeline's position 0."""
        self.episodes = OpenEpisodes()
        self.keeps_signals = True
        """If not, its owner may feed the detector, between `count` and `keep`."""
        self.is_silent = False
        self._rates: dict[int, EventRate] = {}
        self._holes: deque[int] = deque(maxlen=_MOST_HOLES)
        """For the rate of a source whose first events are yet to come."""
        self._origin = self._flushed_to = self._cleaned_to = 0
        self._previewed: tuple[dict[int, float], ...] = ()
        """For prompt and for settled events, the time of each source's last previewed one."""
        self._in_hole = False
        self._settings = self.detector.settings
        self._description = _describe(self._settings)

    @property
    def position(self) -> int:
        return self._origin + self.detector.position

    def events_per_sample(self) -> dict[int, float]:
        """By source; 0 where it is not known."""
        position, hides = self.position, self.episodes.hide_rate_of
        return {
            source: 0.0 if hides(source) else rate.per_sample(position)
            for source, rate in sorted(self._rates.items())
        }

    def describe_settings(self) -> tuple[dict[str, Any], str]:
        """Return them as a map and as flags. What `auto` has chosen meanwhile is logged."""
        if (settings := self.detector.settings) is not self._settings:
            self._description = _describe(settings)
            if self._settings.undecided and not settings.undecided:
                log.info("%s: auto chose %s", self.name, self._description[1])
            self._settings = settings
        return self._description

    def process(self, blocks: Sequence[Block]) -> None:
        for all_columns, is_filling in blocks:
            rows = np.ascontiguousarray(all_columns[:, self.columns or slice(None)])
            start = self.position
            if is_filling:
                self._note_hole(start)
            else:
                self.count(rows)
            if self.cleaner:
                self._keep_cleaned(self.cleaner.process(rows), start - self.cleaner.delay_samples)
            for output in self.cleaner.outputs if self.cleaner else [self.detector.process(rows)]:
                self.keep(output)
            if not is_filling:
                self._end_silence(start)

    def fall_silent(self, since: float) -> None:
        """Decide the last events of a stream that fell silent, in case it never goes on.

        A copy does that, so a stream that does go on gives what it would have without the pause.
        """
        if self.is_silent:
            return
        self.keep(self._flush(self.processor.copy()), is_preview=True)
        self._previewed = self._previewed or ({}, {})
        for times, events in zip(self._previewed, self.results[-1][2:4], strict=True):
            times.update({event.source: event.time for event in events})
        self._flushed_to, self.is_silent = self.position, True
        self.changes.append(Change(OUTAGE, since, True))

    def flush(self) -> None:
        if self.detector.position:
            self.keep(self._flush(self.processor))

    def end(self) -> None:
        self.flush()
        self._end_silence(self.position)

    def reset(self) -> None:
        """Publish what is pending, and forget the model."""
        self.flush()
        self._origin, self._previewed = self.position, ()
        self._rates.clear()
        self.processor.reset()

    def count(self, rows: Rows, all_finite: bool = False) -> None:
        """Note rows that the detector is about to get."""
        self.tally.samples += len(rows)
        if all_finite or np.count_nonzero(finite := np.isfinite(rows)) == finite.size:
            self._in_hole = False
            return
        self.tally.bad_samples += int(np.count_nonzero(~finite))
        empty = np.count_nonzero(finite, axis=1) == 0
        starts = np.flatnonzero(empty & ~np.append(self._in_hole, empty[:-1]))
        self._in_hole = bool(empty[-1])
        self.tally.gaps += len(starts)
        for start in starts.tolist():
            self._note_hole(self.position + start)

    def keep(self, output: Output, is_preview: bool = False) -> None:
        """With `is_preview` the episodes are left out, as the stream may yet go on."""
        prompt, settled, episodes = output.reports
        for kind, start, end, channel, source in () if is_preview else episodes:
            position = self._origin + (start if end is None else end) * self.detector.rate
            self.changes.append(Change((kind, channel, source), position, end is None))
            if kind == "unreadable" and source in self._rates:
                self._rates[source].note_hole(round(position))
        if self._previewed:
            prompt, settled = map(self._unseen, (prompt, settled), self._previewed)
        for event in prompt:
            if event.source not in self._rates:
                self._rates[event.source] = EventRate(self.detector.rate, self._holes)
            self._rates[event.source].note_event(self._origin + event.sample)
        self.tally.events += len(prompt)
        self.tally.settled += len(settled)
        self.results.append(Result(output, self._origin, prompt, settled, self._flushed_to))

    def _unseen(self, events: Sequence[Settled], previewed: dict[int, float]) -> list[Settled]:
        least = self.detector.settings.refractory
        return [e for e in events if e.time - previewed.get(e.source, -math.inf) >= least]

    def _flush(self, processor: Processor) -> Output:
        if isinstance(processor, Detector):
            return processor.flush()
        self._keep_cleaned(processor.flush(), self.position - processor.delay_samples)
        return processor.outputs[-1]

    def _keep_cleaned(self, rows: Rows, start: int) -> None:
        """Leave out what a preview gave, and the rows from before a cleaner's first."""
        self.cleaned.append(rows[max(self._cleaned_to - start, 0) :])
        self._cleaned_to = max(self._cleaned_to, start + len(rows))

    def _end_silence(self, position: int) -> None:
        if self.is_silent:
            self.is_silent = False
            self.changes.append(Change(OUTAGE, position, False))

    def _note_hole(self, position: int) -> None:
        self._holes.append(position)
        for rate in self._rates.values():
            rate.note_hole(position)


@lru_cache(maxsize=64)
def _describe(settings: Settings) -> tuple[dict[str, Any], str]:
    """Most streams share their settings."""
    return settings.model_dump(), settings.as_flags()
