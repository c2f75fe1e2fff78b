"""`--lsl-out`: events, episodes and signals as LSL streams, for LabRecorder or mne-lsl."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from streamhosd.arrays import Signal
from streamhosd.channels import Description
from streamhosd.events import Settled
from streamhosd.timing import Ledger
from streamhosd_services.lsl import OWN_SOURCE_ID, load_pylsl, open_outlet, port_warning, with_types
from streamhosd_services.sinks.joining import Joiner
from streamhosd_services.sources.base import Rows

# New fields go last, so that a reader may go by index.
_EVENT_FIELDS = ("component", "label", "score", "amplitude")


class LslOutlets:
    """The outlets of one input stream.

    With a detector per channel, all of them share these: liblsl has only 32 ports that every
    resolver looks at. `cleaned` has the channels and the number type of a stream that is cleaned.
    """

    def __init__(
        self,
        stream: str,
        type: str,
        rate: float,
        detectors: Mapping[str, Sequence[Description]],
        components: int,
        is_complex: bool,
        cleaned: tuple[Sequence[Description], np.dtype[Any]] | None,
    ) -> None:
        self._pylsl = load_pylsl()
        self._stream = stream
        self._places = {name: place for place, name in enumerate(detectors)}
        self._detectors = detectors
        self._stages = components
        columns = [
            channel._replace(label=f"{channel.label} component {stage}{half}")
            for channels in detectors.values()
            for stage in range(components)
            for channel in with_types(channels, type)
            for half in ((" real", " imaginary") if is_complex else ("",))
        ]
        numbers = [Description("code", type="stim")]
        numbers += [Description(field, type="misc") for field in ("detector", *_EVENT_FIELDS)]
        self._outlets: list[Any] = []
        self._markers = self._open("events", "Markers", 0, [Description("event")], "string")
        self._components = self._open("components", "Components", rate, columns, "float32")
        # Not of the type Markers, or a reader of all such streams would get each event twice.
        self._numbers = self._open("events-numeric", "Events", 0, numbers, "double64")
        # Apart from the events, whose readers take each marker for one.
        self._episodes = self._open("episodes", "Markers", 0, [Description("episode")], "string")
        if cleaned:
            format = "float32" if cleaned[1] == np.float32 else "double64"
            self._cleaned = self._open("cleaned", type, rate, cleaned[0], format)
        self.warning = port_warning(self._outlets)
        self._joiner = Joiner(detectors)

    @property
    def is_recorded(self) -> bool:
        return any(outlet.have_consumers() for outlet in self._outlets)

    def clock_ahead(self) -> float:
        """How far LSL's clock is ahead of `time.perf_counter`.

        `time.monotonic` ticks only every 15.6 ms on Windows before Python 3.13. A thread that is
        interrupted between the two readings would add to the difference, so the least counts.
        """
        return min(-time.perf_counter() + float(self._pylsl.local_clock()) for _ in range(2))

    def mark(self, detector: str, event: Settled, stamp: float) -> None:
        self._markers.push_sample([f"{detector}/{event.component}/{event.label}"], stamp)
        place = self._places[detector]
        code = 1 + place * self._stages + event.component
        fields = [getattr(event, field) for field in _EVENT_FIELDS]
        self._numbers.push_sample([code, place, *fields], stamp)

    def mark_episode(self, detector: str, episode: Mapping[str, Any], stamp: float) -> None:
        subject = "all" if episode["source"] is None else episode["source"]
        if episode["channel"] is not None:
            subject = self._detectors[detector][episode["channel"]].label
        edge = "start" if episode["end"] is None else "end"
        self._episodes.push_sample([f"{detector}/{episode['kind']}/{subject}/{edge}"], stamp)

    def push_components(
        self, detector: str, components: Signal, ledger: Ledger, offset_at: Callable[[int], float]
    ) -> None:
        """Take one detector's next rows, and send those that all detectors have delivered."""
        if len(components):
            with np.errstate(over="ignore"):
                real = np.ascontiguousarray(components).view(np.float64).astype(np.float32)
            self._joiner.add(detector, real.reshape(len(real), -1))
        first, lanes = self._joiner.take()
        if lanes:
            _push(self._components, first, np.hstack(lanes), ledger, offset_at)

    def push_cleaned(
        self, first: int, rows: Rows, ledger: Ledger, offset_at: Callable[[int], float]
    ) -> None:
        _push(self._cleaned, first, rows, ledger, offset_at)

    def _open(
        self, suffix: str, type: str, rate: float, channels: Sequence[Description], format: str
    ) -> Any:
        name = f"{self._stream}-{suffix}"
        self._outlets.append(open_outlet(name, type, OWN_SOURCE_ID + name, rate, channels, format))
        return self._outlets[-1]


def _push(
    outlet: Any, first: int, rows: Rows, ledger: Ledger, offset_at: Callable[[int], float]
) -> None:
    """Send the rows from the position `first` on, each under a stamp of its own."""
    for span in ledger.spans(first, first + len(rows)):
        stamps = span.time + offset_at(span.start) + span.period * np.arange(span.stop - span.start)
        outlet.push_chunk(rows[span.start - first : span.stop - first], stamps.tolist())
