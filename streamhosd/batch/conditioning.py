"""From the caller's array to a finite, real, band-limited signal at a rate that suits the band."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from scipy import signal as sp

from streamhosd.arrays import Floats, Signal

OVERSAMPLING = 4
"""The least working rate, over the top of the band. Cubic splines are then good to 1%."""
HIGHEST = 0.45
"""The highest usable frequency, as a share of the rate."""


class Conditioned(NamedTuple):
    """The signal that is decomposed."""

    signal: Floats
    """Samples x real channels, each divided by its scale."""
    scales: Floats
    present: NDArray[np.bool_]
    """Per sample: is any channel neither missing nor flat?"""
    factor: int
    """Input samples per sample."""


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


def join_complex(signal: Floats, is_complex: bool) -> Signal:
    """Undo `split_complex`."""
    return np.ascontiguousarray(signal).view(np.complex128) if is_complex else signal


def condition(signal: Floats, rate: float, band: tuple[float, float], window: float) -> Conditioned:
    """Bridge missing samples, decimate, and filter to `band` with no delay."""
    low, high = band
    factor = max(int(rate / (OVERSAMPLING * high)), 1)
    sections = sp.butter(4, high, fs=rate / factor, output="sos")
    present = np.zeros(len(signal[::factor]), bool)
    working, scales = np.zeros((len(present), signal.shape[1])), np.ones(signal.shape[1])
    for index, values in enumerate(signal.T):
        channel = _bridge(values)
        if not channel.any():
            continue
        moving = np.append(channel[1:] != channel[:-1], False)
        alive = ndimage.maximum_filter1d(moving, 2 * round(window * rate) + 1)
        present |= (alive & np.isfinite(values))[::factor]
        scales[index] = abs(channel).max()
        channel /= scales[index]
        if factor > 1:
            channel = sp.resample_poly(channel, 1, factor, padtype="line")
        padding = min(len(channel) - 1, round(2 * rate / factor / low))
        channel = sp.sosfiltfilt(sections, _extend(channel, padding), padlen=0)
        working[:, index] = remove_drift(channel, low * factor / rate)[padding:-padding]
    return Conditioned(working, scales, present, factor)


def remove_drift(signal: Floats, cutoff: float) -> Floats:
    """High-pass along the first axis at `cutoff` cycles per sample, with no delay."""
    sections = sp.butter(2, cutoff, "high", fs=1, output="sos")
    padding = min(len(signal) - 1, round(2 / cutoff))
    return sp.sosfiltfilt(sections, signal, axis=0, padtype="even", padlen=padding)


def _extend(channel: Floats, padding: int) -> Floats:
    """Mirror both ends about their trend, so that steep drift goes on without a kink."""
    steps, extensions = np.arange(1, padding + 1), []
    for inward in (channel[1 : padding + 1], channel[-2::-1][:padding]):
        slope = np.polyfit(steps[: padding // 4 + 2], inward[: padding // 4 + 2], 1)[0]
        extensions.append(inward - 2 * slope * steps)
    return np.concatenate([extensions[0][::-1], channel, extensions[1]])


def _bridge(values: Floats) -> Floats:
    """Return a copy without its offset, and with straight lines across missing samples."""
    finite = np.isfinite(values)
    if not finite.any():
        return np.zeros(len(values))
    channel: Floats = values - np.median(values[finite], overwrite_input=True)
    missing = np.flatnonzero(~finite)
    if len(missing):
        edges = np.union1d(missing - 1, missing + 1).clip(0, len(values) - 1)
        edges = edges[finite[edges]]
        channel[missing] = np.interp(missing, edges, channel[edges])
    return channel
