"""Puts results on the source's clock, in the words of docs/protocol.md, and hands them to sinks."""

import math
import time
from functools import partial
from typing import Any

import numpy as np

from streamhosd import wire
from streamhosd.timing import Ledger
from streamhosd_services.server.feed import Feed
from streamhosd_services.server.track import Result, Track
from streamhosd_services.sinks.event_log import EventLog
from streamhosd_services.sinks.lsl import LslOutlets
from streamhosd_services.sinks.publisher import Publisher

_VALUES_PER_SIGNAL = 2**13  # Bounds what a stalled subscriber costs.
_LSL_LINGER_SECONDS = 0.3


class Reporter:
    def __init__(self, publisher: Publisher, event_log: EventLog | None, lsl_out: bool) -> None:
        self._publisher = publisher
        self._event_log = event_log
        self._lsl_out = lsl_out
        self._outlets: dict[Feed, LslOutlets] = {}

    def open(self, feed: Feed) -> None:
        if not self._lsl_out:
            return
        detectors = {track.name: track.channels for track in feed.tracks}
        try:
            outlets = LslOutlets(
                feed.name,
                feed.layout.type,
                feed.format.rate,
                detectors,
                feed.tracks[0].detector.settings.components,
                feed.format.is_complex,
            )
        except RuntimeError as error:
            feed.history.notices.tell(f"no LSL outlets for this stream: {error}")
        else:
            self._outlets[feed] = outlets
            if outlets.warning:
                feed.history.notices.tell(outlets.warning)

    def results(self, feed: Feed, track: Track) -> None:
        """Publish all that a track's detector has returned."""
        ledger = feed.timeline.ledger
        for result in track.results:
            if result.events:
                self._events(track, result, ledger)
            if self._publisher.wants("signal", track.name):
                self._signal(track, result, ledger)
            if feed in self._outlets:
                self._to_lsl(feed, track, result)
        track.results.clear()

    def statuses(self, feed: Feed) -> None:
        lag = feed.lag.take_worst()
        for track in feed.tracks:
            self.status(feed, track, lag)

    def status(self, feed: Feed, track: Track, lag: float, retired: bool = False) -> None:
        track.status = status_of(feed, track, lag, retired)
        self._publisher.publish("status", track.name, track.status)

    def forget(self, name: str) -> None:
        self._publisher.forget(name)

    def model(self, track: Track) -> None:
        if self._publisher.wants("model", track.name):
            components = [
                {key: _single(value) for key, value in component._asdict().items()}
                for component in track.detector.model()
            ]
            fields = {"labels": track.labels, "units": track.units, "components": components}
            self._publisher.publish("model", track.name, fields)

    def greet(self, feed: Feed, prefixes: tuple[bytes, ...]) -> None:
        """Give new subscribers the latest values, under a new `seq`, as all others see them too."""
        for track in feed.tracks:
            if wire.topic("model", track.name).startswith(prefixes):
                self.model(track)
            if wire.topic("status", track.name).startswith(prefixes):
                self.status(feed, track, track.status.get("lag", 0.0))

    def close_outlets(self, feed: Feed) -> None:
        self._outlets.pop(feed, None)

    def close(self) -> None:
        if any(outlets.is_recorded for outlets in self._outlets.values()):
            time.sleep(_LSL_LINGER_SECONDS)  # An inlet cannot read on once its outlet is gone.
        self._outlets.clear()

    def _events(self, track: Track, result: Result, ledger: Ledger) -> None:
        bodies = []
        for event in result.events:
            sample, moment = ledger.locate(result.origin + event.sample)
            fields = {**event._asdict(), "sample": sample, "time": moment}
            bodies.append(self._publisher.number("event", track.name, fields))
        if self._event_log is not None:
            self._event_log.append(bodies)
        for body in bodies:
            self._publisher.send("event", track.name, body)

    def _signal(self, track: Track, result: Result, ledger: Ledger) -> None:
        output = result.output
        arrays = {
            "input": output.conditioned,
            "filtered": output.filtered,
            "components": output.components,
            "residual": output.residual,
        }
        about = {"rate": track.detector.rate, "labels": track.labels, "units": track.units}
        first = result.origin + output.start
        most = max(_VALUES_PER_SIGNAL // sum(math.prod(a.shape[1:]) for a in arrays.values()), 1)
        for span in ledger.spans(max(first, result.first_row), first + len(output.filtered)):
            for start in range(span.start, span.stop, most):
                rows = slice(start - first, min(start + most, span.stop) - first)
                sample, moment = ledger.locate(start)
                fields = {key: _single(array[rows]) for key, array in arrays.items()}
                fields |= {"start": sample, "t0": moment, **about}
                self._publisher.publish("signal", track.name, fields)

    def _to_lsl(self, feed: Feed, track: Track, result: Result) -> None:
        outlets, ledger = self._outlets[feed], feed.timeline.ledger
        offset_at = partial(feed.lag.offset_at, lsl_ahead=outlets.clock_ahead())
        output, origin, events, first_row = result
        for event in events:
            stamp = ledger.locate(origin + event.sample)[1] + offset_at(origin + event.sample)
            outlets.mark(track.name, event, stamp)
        outlets.queue(track.name, output.components[max(first_row - origin - output.start, 0) :])
        outlets.push(ledger, offset_at)


def _state_of(feed: Feed, track: Track) -> str:
    if feed.is_lost:
        return "lost"
    return track.detector.state if track.position else "waiting"


def status_of(feed: Feed, track: Track, lag: float, retired: bool = False) -> dict[str, Any]:
    history, timeline = feed.history, feed.timeline
    return {
        "state": _state_of(feed, track),
        "source": feed.source,
        "rate": feed.format.rate,
        "measured_rate": timeline.measured_rate,
        "labels": track.labels,
        "units": track.units,
        "time": timeline.ledger.newest_time,
        "lag": lag,
        "event_rate": 0.0 if feed.is_lost else track.events_per_sample * timeline.measured_rate,
        "frozen": track.detector.frozen,
        **vars(track.tally),
        **vars(history.faults),
        "gaps": track.tally.gaps + history.faults.gaps,
        "bad_channels": track.detector.bad_channels if track.position else (),
        "messages": history.messages,
        "refused_messages": history.refused_messages,
        "notice": history.notices.latest,
        "retired": retired,
    }


def _single(value: object) -> object:
    """Halve an array's size on the wire."""
    if not isinstance(value, np.ndarray):
        return value
    with np.errstate(over="ignore"):
        return value.astype("<c8" if value.dtype.kind == "c" else "<f4")
