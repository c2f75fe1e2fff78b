"""The delays among records that hold one unknown waveform (sections 8.1.2 to 8.1.4)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from streamhosd.arrays import Floats, Signal
from streamhosd.batch.inputs import as_numbers, split_complex
from streamhosd.batch.realignment import learn_filter, phase_ramps
from streamhosd.hosd.domain import make_domain
from streamhosd.settings import parse_settings

FEWEST_RECORDS = 3
FEWEST_SAMPLES = 16


class Alignment(NamedTuple):
    """Record j is about `signs[j] * waveform`, delayed by `delays[j]` samples, plus noise."""

    delays: Floats
    """Fractional, within half a record of their circular mean, which is 0."""
    signs: Floats
    """1, or at order 4 also -1."""
    waveform: Signal
    """The mean of `aligned` (Eq. 95)."""
    aligned: Signal
    """The records with their delays and signs undone."""


def align(
    records: ArrayLike,
    *,
    order: int = 3,
    normalization: str = "magnitude",
    spectra: str = "auto",
    band: tuple[float, float] = (0.0, 0.5),
) -> Alignment:
    """Find the delays of `records`, (records, samples) or (records, samples, channels).

    Shifts are circular, so taper records that were cut from a longer signal. `band` is in cycles
    per sample; the other keywords are the settings of the same names. NaN and infinity count as
    the record's mean. A wrong argument raises `ValueError`.

    >>> pulse = np.exp(-0.5 * ((np.arange(64) - 32) / 2) ** 2)
    >>> align([np.roll(pulse, delay) for delay in (-5, 2, 3)]).delays.round()
    array([-5.,  2.,  3.])
    """
    chosen = parse_settings(
        {"order": order, "normalization": normalization, "spectra": spectra, "band": band}
    )
    if chosen.band[1] > 0.5:
        raise ValueError(f"band is in cycles per sample, so it ends at 0.5 at most, not {band!r}")
    given = _as_ensemble(records)
    count, length = given.shape[:2]
    masked = np.ma.masked_invalid(split_complex(given.reshape(count, length, -1)))
    values = np.where(masked.mask, masked.mean(axis=1, keepdims=True).filled(0), masked.data)
    full = fft.rfft(values.swapaxes(1, 2))

    low = max(math.ceil(chosen.band[0] * length), 1)
    bins = min(int(chosen.band[1] * length) + 1, (length + 1) // 2)
    cross = chosen.spectra == "cross"
    domain = make_domain(full.shape[1], low, bins, chosen.order, chosen.normalization, cross)
    used = full[..., :bins] * (np.arange(bins) >= low) / (abs(values).max() or 1.0)
    learned = learn_filter(used, length, domain)

    centre = np.angle(np.exp(2j * np.pi * learned.delays / length).sum()) / (2 * np.pi) * length
    delays = (learned.delays - centre + length / 2) % length - length / 2
    signs = learned.signs * (-1 if learned.signs.sum() < 0 else 1)
    undone = full * signs[:, None, None] * phase_ramps(-delays, length, full.shape[2])
    planes = np.ascontiguousarray(fft.irfft(undone, length).swapaxes(1, 2))
    aligned: Any = planes.view(given.dtype).reshape(given.shape)
    return Alignment(delays, signs, aligned.mean(axis=0), aligned)


def _as_ensemble(records: ArrayLike) -> Signal:
    array = as_numbers(records, "records")
    if array.ndim not in (2, 3) or 0 in array.shape[2:]:
        raise ValueError(
            f"records must be (records, samples) or (records, samples, channels), not {array.shape}"
        )
    if len(array) < FEWEST_RECORDS or array.shape[1] < FEWEST_SAMPLES:
        raise ValueError(
            f"aligning needs at least {FEWEST_RECORDS} records of {FEWEST_SAMPLES} samples, "
            f"not {len(array)} of {array.shape[1]}"
        )
    return array
