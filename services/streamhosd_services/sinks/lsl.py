"""`--lsl-out`: a stream's events and components as two LSL streams that LabRecorder can record."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from streamhosd.arrays import Signal, Singles
from streamhosd.timing import Ledger
from streamhosd_services.lsl import OWN_SOURCE_ID, load_pylsl, open_outlet


class LslOutlets:
    """The outlets of one input stream.

    With a detector per channel, all of them share the pair: liblsl has only 32 ports that every
    resolver looks at.
    """

    def __init__(
        self,
        stream: str,
        rate: float,
        labels: Sequence[str],
        units: Sequence[str],
        detectors: Sequence[str],
    ) -> None:
        self._pylsl = load_pylsl()
        name = f"{stream}-events"
        self._markers = open_outlet(
            name, "Markers", OWN_SOURCE_ID + name, 0, ["event"], (), "string"
        )
        name = f"{stream}-components"
        self._components = open_outlet(
            name, "Components", OWN_SOURCE_ID + name, rate, labels, units
        )
        self._queued: dict[str, list[Singles]] = {name: [] for name in detectors}
        self._position = 0

    @property
    def is_recorded(self) -> bool:
        return bool(self._markers.have_consumers() or self._components.have_consumers())

    def offset_from(self, monotonic_offset: float) -> float:
        """Turn an offset to `time.monotonic` into one to LSL's clock."""
        return float(monotonic_offset + self._pylsl.local_clock() - time.monotonic())

    def mark(self, text: str, stamp: float) -> None:
        self._markers.push_sample([text], stamp)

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
