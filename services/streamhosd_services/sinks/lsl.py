"""`--lsl-out`: a stream's events and components as LSL streams, for LabRecorder or mne-lsl."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from streamhosd.arrays import Signal, Singles
from streamhosd.channels import Description
from streamhosd.events import Event
from streamhosd.timing import Ledger
from streamhosd_services.lsl import OWN_SOURCE_ID, load_pylsl, open_outlet, port_warning, with_types

# New fields go last, so that a reader may go by index.
_EVENT_FIELDS = ("component", "label", "score", "amplitude")


class LslOutlets:
    """The outlets of one input stream.

    With a detector per channel, all of them share these: liblsl has only 32 ports that every
    resolver looks at.
    """

    def __init__(
        self,
        stream: str,
        type: str,
        rate: float,
        detectors: Mapping[str, Sequence[Description]],
        components: int,
        is_complex: bool,
    ) -> None:
        self._pylsl = load_pylsl()
        self._stream = stream
        self._places = {name: place for place, name in enumerate(detectors)}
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
        self.warning = port_warning(self._outlets)
        self._queued: dict[str, list[Singles]] = {name: [] for name in detectors}
        self._position = 0

    @property
    def is_recorded(self) -> bool:
        return any(outlet.have_consumers() for outlet in self._outlets)

    def clock_ahead(self) -> float:
        """How far LSL's clock is ahead of `time.perf_counter`.

        `time.monotonic` ticks only every 15.6 ms on Windows before Python 3.13. A thread that is
        interrupted between the two readings would add to the difference, so the least counts.
        """
        return min(-time.perf_counter() + float(self._pylsl.local_clock()) for _ in range(2))

    def mark(self, detector: str, event: Event, stamp: float) -> None:
        self._markers.push_sample([f"{detector}/{event.component}/{event.label}"], stamp)
        place = self._places[detector]
        code = 1 + place * self._stages + event.component
        fields = [getattr(event, field) for field in _EVENT_FIELDS]
        self._numbers.push_sample([code, place, *fields], stamp)

    def queue(self, detector: str, components: Signal) -> None:
        """Take one detector's next rows, (m, components, channels)."""
        if len(components):
            with np.errstate(over="ignore"):
                real = np.ascontiguousarray(components).view(np.float64).astype(np.float32)
            self._queued[detector].append(real.reshape(len(real), -1))

    def push(self, ledger: Ledger, offset_at: Callable[[int], float]) -> None:
        """Send the rows that all detectors have delivered, each under a stamp of its own."""
        if not all(self._queued.values()):
            return
        joined = {name: np.concatenate(parts) for name, parts in self._queued.items()}
        count = min(map(len, joined.values()))
        self._queued = {name: [rows[count:]] * (len(rows) > count) for name, rows in joined.items()}
        rows = np.hstack([rows[:count] for rows in joined.values()])
        first, self._position = self._position, self._position + count
        for span in ledger.spans(first, self._position):
            start = span.time + offset_at(span.start)
            stamps = start + span.period * np.arange(span.stop - span.start)
            self._components.push_chunk(
                rows[span.start - first : span.stop - first], stamps.tolist()
            )

    def _open(
        self, suffix: str, type: str, rate: float, channels: Sequence[Description], format: str
    ) -> Any:
        name = f"{self._stream}-{suffix}"
        self._outlets.append(open_outlet(name, type, OWN_SOURCE_ID + name, rate, channels, format))
        return self._outlets[-1]
