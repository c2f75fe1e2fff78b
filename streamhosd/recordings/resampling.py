"""Channels of different rates as one signal, at the rate of the fastest."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.contents import Contents, Rows, rows_per_block

_REACH = 8  # Samples on each side. The error is under 0.5% up to 70% of the Nyquist frequency.


def at_one_rate(
    contents: Contents, indices: Sequence[int], stepwise: Collection[int] = ()
) -> Iterator[Rows]:
    """Read the channels at `indices`. The fastest keep their samples and give the stamps.

    Slower ones are interpolated, or repeat their values if they are among `stepwise`.
    """
    places: dict[float, list[int]] = {}
    for place, index in enumerate(indices):
        places.setdefault(contents.channels[index].rate or 0, []).append(place)
    rows = {rate: contents.read([indices[at] for at in group]) for rate, group in places.items()}
    fastest = max(rows)
    if len(rows) == 1:
        yield from rows[fastest]
        return
    slower = {
        rate: _Interpolator(rows[rate], [indices[at] not in stepwise for at in group])
        for rate, group in places.items()
        if rate < fastest
    }
    done, step = 0, rows_per_block(len(indices))
    for samples, stamps in rows[fastest]:
        for start in range(0, len(samples), step):
            part = slice(start, start + step)
            joined = np.empty((len(samples[part]), len(indices)))
            joined[:, places[fastest]] = samples[part]
            counts = np.arange(done, done + len(joined), dtype=np.float64)
            for rate, channels in slower.items():
                joined[:, places[rate]] = channels.at(counts * rate / fastest)
            done += len(joined)
            yield joined, None if stamps is None else stamps[part]


class _Interpolator:
    """Reads channels between their samples, through a windowed sinc, which delays nothing."""

    def __init__(self, rows: Iterator[Rows], smooth: Sequence[bool]) -> None:
        self._rows, self._smooth = rows, np.array(smooth)
        self._held: Floats = np.empty((0, len(smooth)))
        self._first = 0

    def at(self, positions: Floats) -> Floats:
        """The values at rising `positions`, in samples; NaN beyond the last sample."""
        below = positions.astype(np.int64)
        self._hold(int(below[0]) - _REACH, int(below[-1]) + _REACH)
        held, fractions = self._held, (positions - below)[:, None]
        values = np.zeros((len(positions), held.shape[1]))
        if not len(held):
            return values + np.nan
        below -= self._first
        total = np.zeros_like(fractions)
        with np.errstate(invalid="ignore", over="ignore"):
            for tap in range(1 - _REACH, _REACH + 1):
                distance = fractions - tap
                weight = np.sinc(distance) * np.cos(np.pi / 2 * distance / _REACH) ** 2
                values += weight * held.take(below + tap, axis=0, mode="clip")
                total += weight
            values /= total  # So that an offset leaves no ripple.
        # A missing sample is not to spread over the whole reach.
        latest = held.take(below, axis=0, mode="clip")
        values = np.where(np.isfinite(values) & (fractions > 0) & self._smooth, values, latest)
        values[below >= len(held)] = np.nan
        return values

    def _hold(self, first: int, last: int) -> None:
        spare = min(max(0, first - self._first), len(self._held))
        self._held, self._first = self._held[spare:], self._first + spare
        while self._first + len(self._held) <= last and (more := next(self._rows, None)):
            self._held = np.concatenate([self._held, more[0].real])
