"""The live detector."""

from numbers import Integral, Real
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamhosd.arrays import Floats
from streamhosd.events import Event
from streamhosd.online import storage
from streamhosd.online.cascade import Found, advance
from streamhosd.online.plan import REACH, apply_live_settings
from streamhosd.online.readout import Verdict, dead_channels, describe, verdict
from streamhosd.online.results import ComponentModel, Output, Rows
from streamhosd.online.rhythm import interrupt
from streamhosd.online.state import make_state
from streamhosd.online.structs import make_table
from streamhosd.settings import LIVE_SETTINGS, Settings, parse_settings

MOST_CHANNELS = 256


class Detector:
    """Learns the waveforms that recur in a signal, and reports each occurrence as it passes.

    It is causal, treats its channels as one signal, and uses constant memory. Keywords are the
    fields of `Settings`. One detector serves one thread at a time.

    >>> from streamhosd import simulate
    >>> truth = simulate.ecg(duration=30.0, rate=250.0, noise=0.05)
    >>> detector = Detector(rate=250.0, preset="ecg")
    >>> events = detector.process(truth.signal).events + detector.flush().events
    >>> detector.state, bool(abs(events[-1].sample - truth.samples[-1]) <= 1)
    ('tracking', True)
    """

    def __init__(
        self, rate: float, channels: int = 1, preset: str | None = None, **settings: Any
    ) -> None:
        if not (_is_a(rate, Real) and 0 < rate < 1e9):
            raise ValueError(f"rate must be a positive number of hertz below 1e9, not {rate!r}")
        if not (_is_a(channels, Integral) and 1 <= channels <= MOST_CHANNELS):
            raise ValueError(
                f"channels must be a whole number from 1 to {MOST_CHANNELS}, not {channels!r}; "
                "more need a detector each (--each-channel)"
            )
        self._rate, self._channels = float(rate), int(channels)
        self._settings = parse_settings({"preset": preset, **settings})
        self._allocate(is_complex=False)

    def _allocate(self, is_complex: bool) -> None:
        self._is_complex = is_complex
        self._state = make_state(self._settings, self._rate, self._channels * (1 + is_complex))
        self._plan = plan = self._state.plan[0]
        # Plain numbers, since reading a record's field from Python is slow.
        self._decimation, self._stages = int(plan.decimation), int(plan.stages)
        self._sources = len(self._state.events.candidates)
        self._lag = int(plan.smoothing + plan.settled)
        self._fed = 0
        """Samples that the kernels have seen, padding included."""
        self._position = self._next_row = 0

    @property
    def rate(self) -> float:
        return self._rate

    @property
    def channels(self) -> int:
        return self._channels

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def position(self) -> int:
        """How many samples have been processed."""
        return self._position

    @property
    def state(self) -> Verdict:
        return verdict(self._state)

    @property
    def bad_samples(self) -> int:
        """How many values were NaN or infinite."""
        table: Any = self._state.conditioner.channels
        return int(table["bad_samples"][:: 1 + self._is_complex].sum())

    @property
    def bad_channels(self) -> tuple[int, ...]:
        """The channels that are missing or constant at present."""
        dead = dead_channels(self._state).reshape(self._channels, -1).all(axis=1)
        return tuple(np.flatnonzero(dead).tolist())

    @property
    def frozen(self) -> bool:
        """Set this to detect with the present waveforms, filters and classes, and learn no more."""
        return bool(self._plan.frozen)

    @frozen.setter
    def frozen(self, value: bool) -> None:
        self._plan.frozen = value

    def process(self, chunk: ArrayLike) -> Output:
        """Take the next samples, (n,) or (n, channels). NaN marks one that is missing."""
        raw = self._as_rows(chunk)
        self._position += len(raw)
        return self._advance(raw, self._fed + len(raw) - self._position)

    def flush(self) -> Output:
        """End the input, and return what was pending. Later samples count as after a gap."""
        channels: Any = self._state.conditioner.channels
        health, frozen = channels[["bad_samples", "idle", "missing"]].copy(), self.frozen
        shape = ((self._lag + 2 * REACH) * self._decimation, len(channels))
        self.frozen = True
        output = self._advance(np.full(shape, np.nan), self._fed - self._position)
        self.frozen = frozen
        channels[["bad_samples", "idle", "missing"]] = health
        for source in range(len(self._state.rhythm.paces)):
            interrupt(self._state.rhythm, source)
        return output

    def model(self) -> tuple[ComponentModel, ...]:
        """Return a copy of what each stage has learned."""
        return tuple(
            describe(self._state, index, self._is_complex) for index in range(self._stages)
        )

    def tune(self, **settings: Any) -> None:
        """Change settings in mid-stream, as far as they leave the model's layout as it is."""
        tuned = parse_settings(self._settings.model_dump() | settings)
        fixed = [
            name
            for name in settings
            if name not in LIVE_SETTINGS and getattr(tuned, name) != getattr(self._settings, name)
        ]
        if fixed:
            raise ValueError(
                f"{', '.join(fixed)} cannot change in mid-stream; these can: "
                + ", ".join(LIVE_SETTINGS)
            )
        self._settings = tuned
        apply_live_settings(self._plan, tuned)

    def reset(self) -> None:
        """Forget everything, and start at position 0."""
        self._allocate(is_complex=False)

    def rewind(self) -> None:
        """Keep the model, and start another recording at position 0."""
        self.flush()
        for index in range(len(self._state.conditioner.channels)):
            channel = self._state.conditioner.channels[index]
            channel.bad_samples = channel.idle = channel.changes = 0
            channel.missing = self._decimation + 1
        self._position = self._next_row = 0

    def copy(self) -> Self:
        """Return an independent detector that will go on exactly as this one would."""
        return self._from_snapshot(self._snapshot())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole state to `path`, which is never left half written."""
        storage.write(path, self._snapshot())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Return the detector saved at `path`. A damaged file raises `ValueError`."""
        snapshot = storage.read(path)
        try:
            return cls._from_snapshot(snapshot)
        except ValueError as error:
            raise ValueError(f"{path} is not a usable detector state: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_snapshot, (self._snapshot(),)

    def _snapshot(self) -> storage.Snapshot:
        header = storage.Header(
            rate=self._rate,
            channels=self._channels,
            settings=self._settings,
            is_complex=self._is_complex,
            frozen=self.frozen,
            fed=self._fed,
            position=self._position,
            next_row=self._next_row,
        )
        return storage.Snapshot(header, storage.arrays_of(self._state))

    @classmethod
    def _from_snapshot(cls, snapshot: storage.Snapshot) -> Self:
        header = snapshot.header
        detector = cls(header.rate, header.channels, **header.settings.model_dump())
        if header.is_complex:
            detector._allocate(is_complex=True)
        storage.restore(detector._state, snapshot)
        detector.frozen, detector._fed = header.frozen, header.fed
        detector._position, detector._next_row = header.position, header.next_row
        return detector

    def _as_rows(self, chunk: ArrayLike) -> Floats:
        """Return the samples in the one dtype and layout for which the kernels are compiled."""
        samples = np.asarray(chunk)
        if samples.dtype.kind not in "biufc":
            raise ValueError(f"samples must be numbers, not {samples.dtype}")
        if isinstance(chunk, np.ma.MaskedArray):
            samples = np.where(chunk.mask, np.nan, samples)
        if samples.ndim == 1 and (self._channels == 1 or not samples.size):
            samples = samples.reshape(len(samples), self._channels)
        if samples.ndim != 2 or samples.shape[1] != self._channels:
            raise ValueError(f"samples must have shape (n, {self._channels}), not {samples.shape}")
        if samples.dtype.kind == "c" and not self._is_complex and samples.size:
            if self._fed:
                raise ValueError("complex samples cannot follow real ones; use reset() first")
            frozen = self.frozen
            self._allocate(is_complex=True)
            self.frozen = frozen
        if self._is_complex:  # Section A3: a complex channel is two real ones.
            pairs = np.where(np.isfinite(samples), samples, complex(np.nan, np.nan))
            return np.array(pairs, np.complex128, order="C").view(np.float64)
        # A needless copy would also hand the GIL to another thread, and wait to get it back.
        rows = np.asarray(samples.real, np.float64, order="C")
        return rows if rows.flags.carray else rows.copy()

    def _advance(self, raw: Floats, padding: int) -> Output:
        """Run the kernels. They have seen `padding` samples more than the caller has given."""
        step = self._decimation
        before = -(-self._fed // step)
        self._fed += len(raw)
        count = -(-self._fed // step) - before
        settled = np.empty(((self._stages + 1) * raw.shape[1] + self._stages, 2 * REACH + count))
        found: Any = make_table(Found, self._sources * (count // 2 + 2))
        decided = advance(self._state, raw, padding, found, settled)
        rows_found = found[:decided].tolist() if decided else ()
        events = [Event._make(row) for row in rows_found if 0 <= row[0] < self._position]
        first_column = (before - self._lag - 2 * REACH) * step - padding
        start, ready = self._next_row, first_column + (count + REACH) * step
        self._next_row = max(start, min(ready, self._position))
        rows = Rows(
            settled,
            start - first_column,
            self._next_row - start,
            step,
            self._stages,
            self._is_complex,
        )
        return Output(tuple(events), start, rows)


def _is_a(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache. One compilation serves all settings."""
    detector = Detector(rate=120.0)
    _ = detector.flush().residual, detector.model(), detector.state, detector.bad_channels
