"""From what the caller gives to an array of numbers, and back to the caller's rows and times."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhosd.arrays import Floats, Integers, Signal
from streamhosd.events import Episode
from streamhosd.model.plan import HIGHEST
from streamhosd.recordings import Recording, is_recording, open_recording
from streamhosd.recordings.gaps import GapFiller
from streamhosd.settings import Settings

FEWEST_WINDOWS = 4


class Input(NamedTuple):
    """An evenly sampled signal, as samples x channels."""

    signal: Signal
    rate: float
    gaps: GapFiller | None
    """For a recording: what has filled its gaps, and knows its own rows and times."""
    own_rows: Integers | slice
    """Those that the caller gave."""

    def check(self, settings: Settings) -> None:
        """Raise `ValueError` if it is too slow or too short for the settings."""
        (length, channels), (low, high), window = self.signal.shape, settings.band, settings.window
        if (min(high, HIGHEST * self.rate) - low) * window < 2:
            raise ValueError(
                f"at a rate of {self.rate:g} Hz, a window of {window:g} s holds too little of the "
                f"band {low:g}-{high:g} Hz: change the band or the window"
            )
        if length < (needed := math.ceil(FEWEST_WINDOWS * window * self.rate)):
            turned = "transpose it to samples x channels" * (channels >= needed)
            raise ValueError(
                f"signal has {length} samples, and needs {needed} ({FEWEST_WINDOWS} windows): "
                + (turned or "give more, or a shorter window")
            )

    def locate(self, places: list[int]) -> tuple[list[int], list[float]]:
        """Return the caller's rows and times for `places` in the signal."""
        rows = np.array(places, np.int64)
        rows, times = self.gaps.locate(rows) if self.gaps else (rows, rows / self.rate)
        return rows.tolist(), times.tolist()

    def place(self, episode: Episode) -> Episode:
        """Return an episode in the caller's times. One that starts in a gap covers all of it."""
        start, end = (round((time or 0) * self.rate) for time in (episode.start, episode.end))
        if not isinstance(rows := self.own_rows, slice):
            start = rows[max(int(rows.searchsorted(start, "right")) - 1, 0)]
        first, last = self.locate([start, end])[1]
        return episode._replace(start=first, end=last)


def read_input(source: Any, rate: float | None, window: float) -> Input:
    """Take samples and their rate, or whatever `open_recording` opens or returns."""
    is_number = isinstance(rate, Real) and not isinstance(rate, bool) and 0 < rate < math.inf
    # With a rate, all the columns of a frame are samples.
    is_plain = not is_recording(source) or (rate is not None and hasattr(source, "to_numpy"))
    if not is_number and (is_plain or rate is not None):
        raise ValueError(f"rate must be a positive number of hertz, not {rate!r}")
    gaps = None
    if not is_plain:
        recording = source if isinstance(source, Recording) else open_recording(source, rate=rate)
        if rate not in (None, recording.rate):
            raise ValueError(f"the recording has a rate of {recording.rate:g} Hz, not {rate!r}")
        rate, gaps = recording.rate, GapFiller(window, recording.rate)
        source = np.concatenate([part for block in recording.blocks() for part in gaps.fill(block)])
    array = as_numbers(source, "signal")
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise ValueError(f"signal must be (samples,) or (samples, channels), not {array.shape}")
    rows: Integers | slice = slice(None)
    if gaps and gaps.rows < len(array):
        rows = np.flatnonzero(np.diff(gaps.locate(np.arange(len(array)))[0], append=-1))
    return Input(array if array.ndim == 2 else array[:, None], float(rate or 0), gaps, rows)


def as_numbers(values: ArrayLike, name: str) -> Signal:
    """Return `values` as float64 or complex128, with NaN where a masked array has its mask."""
    array = np.asanyarray(values)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold real or complex numbers, not {array.dtype}")
    numbers = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    return np.asarray(np.ma.filled(numbers, np.nan))


def split_complex(signal: Signal) -> Floats:
    """Turn each complex channel (the last axis) into two real ones, as section 2.1.6 allows."""
    return np.ascontiguousarray(signal).view(np.float64)
