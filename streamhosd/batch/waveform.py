"""Steps 2 and 3b of Algorithm 1: the waveform at known times, and the signal that it makes.

A waveform is a cubic spline with a knot at each sample. Placing it at fractional times is then a
convolution of its coefficients with a train of B-splines, and both fits are linear least squares.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage, sparse
from scipy import signal as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from streamhosd.arrays import Floats
from streamhosd.batch.conditioning import remove_drift

_SPLINE_AT_KNOTS = np.array([1, 4, 1]) / 6


class Placement(NamedTuple):
    """A waveform, and where and how large it occurs."""

    spline: Floats
    """(taps, channels), with time 0 at the middle tap."""
    times: Floats
    gains: Floats
    """(2 x events, channels): the weight of the waveform at each time, then of its slope."""

    def render(self, length: int) -> Floats:
        """Return `length` samples of the component."""
        trains = _trains(self.times, length) @ self.gains
        return sp.oaconvolve(trains, self.spline, "same", axes=0)


def sampled(spline: Floats) -> Floats:
    """Return the waveform's values at its knots."""
    return ndimage.convolve1d(spline, _SPLINE_AT_KNOTS, axis=0, mode="constant")


def snippets(signal: Floats, times: Floats, reach: int) -> Floats:
    """Return (times, 2 x reach + 1, channels) of `signal`, interpolated around each time."""
    whole = np.floor(times).astype(np.int64)
    rows = whole[:, None] + np.arange(-reach, reach + 1)
    weights = _basis(times - whole)[0]
    cut: Floats = np.zeros((*rows.shape, signal.shape[1]))
    for tap in range(4):
        cut += weights[:, tap, None, None] * signal.take(rows + tap - 1, axis=0, mode="clip")
    return cut


def estimate_spline(
    signal: Floats, times: Floats, amplitudes: Floats, reach: int, drift: float
) -> Floats:
    """Return the waveform that best explains `signal`, from -`reach` to `reach` around `times`.

    This is the deconvolution of section 6.1. The plain average of Eq. 95 would hold the
    neighbouring occurrences too, and so count each several times in a regular rhythm.
    The high-pass at `drift`, which `signal` has been through, is undone too: its long tails
    would not fit within `reach`.
    """
    train = _trains(times, len(signal))[:, : len(times)] @ amplitudes
    taps = 2 * reach + 1
    rows = np.flatnonzero(train)
    filtered = remove_drift(remove_drift(train, drift), drift)
    gram = linalg.toeplitz(_lagged_sums(filtered[:, None], rows, train[rows], range(taps))[:, 0])
    sums = _lagged_sums(remove_drift(signal, drift), rows, train[rows], range(-reach, reach + 1))
    # A strict rhythm cannot tell which period holds the waveform: prefer the one at the middle.
    penalty = gram[0, 0] * (1e-4 + 0.02 * np.linspace(-1, 1, taps) ** 2)
    spline: Floats = linalg.solve(gram + np.diag(penalty), sums, assume_a="sym")
    return spline * sp.windows.tukey(taps, 0.2)[:, None]


def sharpest_peak(waveform: Floats, top: float) -> float:
    """Return the lag with the most height times curvature, below `top` cycles per sample."""
    finer, taps = 8, len(waveform)
    frequencies = fft.rfftfreq(taps)[:, None]
    spectrum = fft.rfft(waveform, axis=0) * (frequencies <= top)
    height = fft.irfft(spectrum, finer * taps, axis=0)
    curvature = fft.irfft(spectrum * frequencies**2, finer * taps, axis=0)
    return float((height * curvature).sum(axis=1).argmax() / finer - taps // 2)


def place(
    signal: Floats, spline: Floats, times: Floats, amplitudes: Floats, drift: float
) -> Placement:
    """Fit the waveform and its slope to each occurrence, on each channel.

    Eq. 76 has one scale for all, and leaves too much behind for the next stage to see past.
    """
    trains = _trains(times, len(signal))
    start = np.concatenate([amplitudes, np.zeros(len(times))])
    filtered = remove_drift(np.pad(spline, ((round(1 / drift),) * 2, (0, 0))), drift)
    gains = [
        _fit(channel, taps, trains, start)
        for channel, taps in zip(signal.T, filtered.T, strict=True)
    ]
    return Placement(spline, times, np.column_stack(gains))


def _fit(channel: Floats, spline: Floats, trains: sparse.csc_array, start: Floats) -> Floats:
    if not spline.any():
        return start
    # With columns of about unit length, and little overlap among them, a few steps are enough.
    shape = sampled(spline)
    norms = np.repeat(np.linalg.norm([shape, np.gradient(shape)], axis=1), len(start) // 2)
    operator = LinearOperator(
        trains.shape,
        matvec=lambda gains: sp.oaconvolve(trains @ (gains / norms), spline, "same"),
        rmatvec=lambda error: trains.T @ sp.oaconvolve(error, spline[::-1], "same") / norms,
        dtype=float,
    )
    gains: Floats = lsqr(operator, channel, damp=0.05, x0=start * norms, iter_lim=3)[0] / norms
    return gains


def _lagged_sums(signal: Floats, rows: np.ndarray, weights: Floats, lags: range) -> Floats:
    """Correlate `signal` with a sparse train, taking it as zero beyond its ends."""
    sums = []
    for lag in lags:
        inside = slice(*np.searchsorted(rows, [-lag, len(signal) - lag]))
        sums.append(weights[inside] @ signal[rows[inside] + lag])
    return np.array(sums)


def _trains(times: Floats, length: int) -> sparse.csc_array:
    """Return (length, 2 x events): a B-spline at each time, then its slope at each time."""
    whole = np.floor(times).astype(np.int64)
    rows = np.tile(whole[:, None] + np.arange(-1, 3), (2, 1))
    values = np.concatenate(_basis(times - whole)) * ((rows >= 0) & (rows < length))
    entries = (values.ravel(), rows.clip(0, length - 1).ravel(), 4 * np.arange(len(rows) + 1))
    return sparse.csc_array(entries, shape=(length, len(rows)))


def _basis(fractions: Floats) -> tuple[Floats, Floats]:
    """Return the cubic B-spline and its slope at the four samples around each fraction."""
    offsets = np.arange(-1, 3) - fractions[:, None]
    outer, inner = np.maximum(2 - abs(offsets), 0), np.maximum(1 - abs(offsets), 0)
    return (outer**3 - 4 * inner**3) / 6, np.sign(offsets) * (4 * inner**2 - outer**2) / 2
