"""Puts results on the source's clock, in the words of docs/protocol.md, and hands them to sinks."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from streamhosd import wire
from streamhosd.events import Settled
from streamhosd.online.results import ComponentModel
from streamhosd_services.server.bookmark import BOOKMARK, Bookmark
from streamhosd_services.server.feed import Feed
from streamhosd_services.server.status import status_of
from streamhosd_services.server.track import Result, Track
from streamhosd_services.sinks.lsl import LslOutlets
from streamhosd_services.sinks.publisher import FORGET, Demand, Report
from streamhosd_services.sources.base import Rows
from streamhosd_services.weights import channel_weights

_VALUES_PER_MESSAGE = 2**13  # Bounds what a stalled subscriber costs.
_LSL_LINGER_SECONDS = 0.3


class Reporter:
    """Gathers reports until `flush`, and makes none that nobody wants."""

    def __init__(
        self, deliver: Callable[[list[Report]], None], lsl_out: bool, keeps_bookmarks: bool
    ) -> None:
        self._deliver = deliver
        self._lsl_out = lsl_out
        self._keeps_bookmarks = keeps_bookmarks
        self._demand = Demand()
        self._reports: list[Report] = []
        self._outlets: dict[Feed, LslOutlets] = {}

    def flush(self) -> None:
        if self._reports:
            reports, self._reports = self._reports, []
            self._deliver(reports)

    def open(self, feed: Feed) -> None:
        if self._lsl_out:
            self._open_outlets(feed)
        self._choose_signals(feed)

    def subscribe(
        self, feeds: Iterable[Feed], needs: Iterable[bytes], fresh: tuple[bytes, ...]
    ) -> None:
        """Give new subscribers the latest values, under a new `seq`, as all others see them too."""
        self._demand = Demand(needs)
        for feed in feeds:
            self._choose_signals(feed)
            for track in feed.tracks:
                if wire.topic("model", track.name).startswith(fresh):
                    self.model(track)
                if wire.topic("status", track.name).startswith(fresh):
                    self.statuses(feed, [track])

    def results(self, feed: Feed, track: Track) -> None:
        """Report all that a track has gathered."""
        outlets = self._outlets.get(feed)
        for result in track.results:
            for event in result.prompt:
                self._event("event", feed, track, result.origin, event)
            for event in result.settled:
                self._event("settled", feed, track, result.origin, event)
            if track.keeps_signals and self._demand.wants("signal", track.name):
                self._signal(feed, track, result)
            if outlets:
                _to_lsl(outlets, feed, track, result)
        track.results.clear()
        if track.cleaned:
            self._cleaned(feed, track, outlets)
        if track.changes:
            self._episodes(feed, track, outlets)

    def statuses(self, feed: Feed, tracks: Iterable[Track], retired: bool = False) -> None:
        for track in tracks:
            is_wanted = retired or self._demand.wants("status", track.name)
            status = status_of(feed, track, retired) if is_wanted else None
            self._reports.append(("status", track.name, status))
        if not retired:
            self.bookmark(feed.name, feed)

    def bookmark(self, stream: str, feed: Feed | None) -> None:
        if self._keeps_bookmarks:
            self._reports.append((BOOKMARK, stream, feed and Bookmark.of(feed)))

    def model(self, track: Track) -> None:
        if self._demand.wants("model", track.name):
            components = [*map(_describe, track.detector.model())]
            fields = {"labels": track.labels, "units": track.units, "components": components}
            self._reports.append(("model", track.name, fields))

    def forget(self, name: str) -> None:
        self._demand.forget(name)
        self._reports.append((FORGET, name, None))

    def close_outlets(self, feed: Feed) -> None:
        self._outlets.pop(feed, None)

    def close(self) -> None:
        self.flush()
        if any(outlets.is_recorded for outlets in self._outlets.values()):
            time.sleep(_LSL_LINGER_SECONDS)  # An inlet cannot read on once its outlet is gone.
        self._outlets.clear()

    def _open_outlets(self, feed: Feed) -> None:
        try:
            outlets = LslOutlets(
                feed.name,
                feed.layout.type,
                feed.format.rate,
                {track.name: track.channels for track in feed.tracks},
                feed.tracks[0].detector.settings.components,
                feed.format.is_complex,
                (feed.layout.named, feed.cleaned.dtype) if feed.cleaned else None,
            )
        except RuntimeError as error:
            feed.history.notices.tell(f"no LSL outlets for this stream: {error}")
        else:
            self._outlets[feed] = outlets
            if outlets.warning:
                feed.history.notices.tell(outlets.warning)

    def _choose_signals(self, feed: Feed) -> None:
        for track in feed.tracks:
            track.keeps_signals = bool(
                feed.cleaned or feed in self._outlets or self._demand.wants("signal", track.name)
            )

    def _event(self, kind: str, feed: Feed, track: Track, origin: int, event: Settled) -> None:
        if not self._demand.wants(kind, track.name):
            self._reports.append((kind, track.name, None))
            return
        own_sample, own_time, component, label, score, amplitude, source, confidence, span = event
        sample, moment = feed.timeline.ledger.locate(origin + own_sample)
        fields = {
            "sample": sample,
            "time": moment,
            "component": component,
            "label": label,
            "score": score,
            "amplitude": amplitude,
            "source": source,
            "confidence": confidence,
        }
        if kind == "settled":
            rate, measured = feed.format.rate, feed.timeline.measured_rate
            fields["time"] = round(moment + (own_time * rate - own_sample) / measured, 9)
            fields["interval"] = span * rate / measured
        self._reports.append((kind, track.name, fields))

    def _episodes(self, feed: Feed, track: Track, outlets: LslOutlets | None) -> None:
        before = len(self._reports)
        for subject, position, begins in track.changes:
            moment = feed.time_at(position)
            fields = (track.episodes.begin if begins else track.episodes.end)(subject, moment)
            if fields:
                self._reports.append(("episode", track.name, fields))
            if fields and outlets:
                offset = feed.lag.offset_at(round(position), outlets.clock_ahead())
                outlets.mark_episode(track.name, fields, moment + offset)
        track.changes.clear()
        if len(self._reports) > before:
            self.statuses(feed, [track])

    def _signal(self, feed: Feed, track: Track, result: Result) -> None:
        output = result.output
        arrays: dict[str, Any] = {
            "input": _single(output.conditioned),
            "filtered": _single(output.filtered),
            "components": _single(output.components),
            "residual": _single(output.residual),
        }
        about = {"rate": feed.format.rate, "labels": track.labels, "units": track.units}
        for fields in _pieces(feed, arrays, result.origin + output.start, result.first_row):
            self._reports.append(("signal", track.name, fields | about))

    def _cleaned(self, feed: Feed, track: Track, outlets: LslOutlets | None) -> None:
        assert feed.cleaned is not None
        feed.cleaned.note_cleaned(track)
        if not (ready := feed.cleaned.take()):
            return
        first, rows = ready
        if self._demand.wants("cleaned", feed.name):
            labels, units, types, _ = zip(*feed.layout.named, strict=True)
            about = {"rate": feed.format.rate, "labels": labels, "units": units, "types": types}
            for fields in _pieces(feed, {"samples": rows}, first):
                self._reports.append(("cleaned", feed.name, fields | about))
        if outlets:
            offset_at = partial(feed.lag.offset_at, lsl_ahead=outlets.clock_ahead())
            outlets.push_cleaned(first, rows, feed.timeline.ledger, offset_at)


def _pieces(
    feed: Feed, arrays: Mapping[str, Rows], first: int, skip_to: int = 0
) -> Iterator[dict[str, Any]]:
    """Cut arrays that begin at the position `first` into messages, each evenly sampled."""
    ledger, count = feed.timeline.ledger, len(next(iter(arrays.values())))
    most = max(_VALUES_PER_MESSAGE // sum(math.prod(a.shape[1:]) for a in arrays.values()), 1)
    for span in ledger.spans(max(first, skip_to, feed.first_own_row), first + count):
        for start in range(span.start, span.stop, most):
            rows = slice(start - first, min(start + most, span.stop) - first)
            sample, moment = ledger.locate(start)
            yield {key: each[rows] for key, each in arrays.items()} | {
                "start": sample,
                "t0": moment,
            }


def _to_lsl(outlets: LslOutlets, feed: Feed, track: Track, result: Result) -> None:
    ledger = feed.timeline.ledger
    offset_at = partial(feed.lag.offset_at, lsl_ahead=outlets.clock_ahead())
    output, origin, events, _, first_row = result
    for event in events:
        stamp = ledger.locate(origin + event.sample)[1] + offset_at(origin + event.sample)
        outlets.mark(track.name, event, stamp)
    fresh = output.components[max(first_row - origin - output.start, 0) :]
    outlets.push_components(track.name, fresh, ledger, offset_at)


def _describe(component: ComponentModel) -> dict[str, object]:
    fields = component._asdict() | {"weights": channel_weights(component.waveform)}
    return {key: _single(value) for key, value in fields.items()}


def _single(value: object) -> object:
    """Halve an array's size on the wire."""
    if not isinstance(value, np.ndarray):
        return value
    with np.errstate(over="ignore"):
        return value.astype("<c8" if value.dtype.kind == "c" else "<f4")
