"""From a signal to the spectra of its records, and from a frequency response to its output."""

import math

import numpy as np
from scipy import fft
from scipy import signal as sp

from streamhosd.arrays import Floats
from streamhosd.batch.plan import Plan
from streamhosd.batch.realignment import Spectra, phase_ramps

MAX_VALUES = 1 << 21
"""The most samples, over all records and channels, that a stage learns from."""
MAX_RECORDS = 4096


def record_spectra(signal: Floats, plan: Plan) -> Spectra:
    """Return the spectra of Hann records at half overlap, or of fewer spread over a long signal."""
    length, spare = plan.length, len(signal) - plan.length
    starts = np.arange(0, spare + 1, length // 2)
    starts = starts[plan.present[starts + length // 2]]
    most = min(MAX_RECORDS, max(MAX_VALUES // (length * signal.shape[1]), 256))
    if len(starts) > most:
        starts = starts[np.linspace(0, len(starts) - 1, most).astype(int)]
    records = signal[starts[:, None] + np.arange(length)].swapaxes(1, 2)
    return fft.rfft(records * sp.windows.hann(length, sym=False))[..., : plan.domain.bins]


def as_taps(response: Spectra, length: int) -> Floats:
    """Return a response (channels, bins) as (taps, channels), with lag 0 at the middle tap."""
    reach = (length - 1) // 2
    taps: Floats = fft.irfft(response, length)[:, np.arange(-reach, reach + 1)].T
    return taps * sp.windows.hann(len(taps))[:, None]


def delayed(taps: Floats, lag: float) -> Floats:
    """Return a filter whose output comes `lag` samples later, lengthened so that nothing is cut."""
    longer = np.pad(taps, ((math.ceil(abs(lag)),) * 2, (0, 0))).T
    spectrum = fft.rfft(longer)
    spectrum *= phase_ramps(np.array([lag]), longer.shape[1], spectrum.shape[1])[0]
    return fft.irfft(spectrum, longer.shape[1]).T


def apply(taps: Floats, signal: Floats, plan: Plan) -> Floats:
    """Return the filter's output, with no delay, and 0 where the signal is absent."""
    output = np.zeros(len(signal))
    for channel, response in zip(signal.T, taps.T, strict=True):
        extended = np.pad(channel, len(taps) // 2, "edge")
        output += sp.oaconvolve(extended, response, "valid")  # Eq. A.2
    output[~plan.present] = 0
    return output


def matched_response(waveform: Floats, whitener: Spectra, plan: Plan) -> Spectra:
    """Return Eqs. 39 and A.5 for a `waveform` whose time 0 is its middle row."""
    bins = plan.domain.bins
    spectrum = fft.rfft(waveform.T, plan.length)[:, :bins]
    spectrum *= phase_ramps(np.array([-(len(waveform) // 2)]), plan.length, bins)[0]
    spectrum[:, : bins - plan.freedom // 2] = 0
    white = np.einsum("kij,jk->ik", whitener, spectrum)
    response: Spectra = np.einsum("kij,ik->jk", whitener, white.conj())
    return response
