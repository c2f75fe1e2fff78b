"""Steps 1 and 3a of Algorithm 1 on a long signal: its delay filter, and the peaks that this finds.

It sees all records at once, and so finds patterns that are too faint for the detector's search.
"""

import math

import numpy as np
from scipy import fft
from scipy import signal as sp

from streamhosd.arrays import Floats, Integers
from streamhosd.batch.realignment import learn_filter
from streamhosd.hosd.domain import Domain
from streamhosd.hosd.threshold import cumulant_threshold

FEWEST = 5
"""Occurrences needed before a waveform is said to recur."""
MAX_VALUES = 1 << 20
"""The most samples, over all records and channels, that are learned from."""


def delay_output(signal: Floats, length: int, domain: Domain) -> Floats:
    """Learn G from Hann records of `length` at half overlap, and return its output (Eq. A.2)."""
    starts = np.arange(0, len(signal) - length + 1, length // 2)
    starts = starts[:: math.ceil(len(starts) / max(MAX_VALUES / length / signal.shape[1], 256))]
    records = signal[starts[:, None] + np.arange(length)].swapaxes(1, 2)
    spectra = fft.rfft(records * sp.windows.hann(length, sym=False))[..., : domain.bins]
    lags = np.arange(-((length - 1) // 2), (length + 1) // 2)
    taps = fft.irfft(learn_filter(spectra, length, domain).response, length)[:, lags]
    filters = zip(signal.T, taps * sp.windows.hann(len(lags)), strict=True)
    return np.asarray(sum(sp.oaconvolve(row, each, "same") for row, each in filters))


def find_occurrences(
    signal: Floats, length: int, domain: Domain, refractory: float
) -> tuple[Integers, Floats]:
    """Return the rows and signs of the strongest pattern; none if it is not significant."""
    output = delay_output(signal, length, domain)
    rows = sp.find_peaks(output if domain.order == 3 else abs(output), distance=refractory)[0]
    if len(rows) >= FEWEST:
        ceiling = np.sort(abs(output[rows]))[-FEWEST]  # A few artifacts must not make a pattern.
        output = output.clip(-ceiling, ceiling)
        if significance(output, length, domain) > 1:
            threshold = cumulant_threshold(output, np.empty_like(output), domain.order)
            rows = rows[abs(output[rows]) >= min(threshold, ceiling)]
            return rows, np.sign(output[rows])
    return rows[:0], output[:0]


def significance(output: Floats, length: int, domain: Domain) -> float:
    """Return a filter output's cumulant over a bound on what Gaussian noise would give.

    Section 6.4 leaves the bound open. A filter with so many free values per channel gains about
    their root in standard errors, and more by matching single stretches of a short recording
    (section 7.1.2). The constants put the bound near twice the largest value seen on noise.
    """
    order, deviation, freedom = domain.order, output.std(), 2 * (domain.bins - domain.rows[0, 0])
    if deviation == 0:
        return 0.0
    unit, trials = (output - output.mean()) / deviation, len(output) * freedom / length
    cumulant = np.mean(unit * unit * unit) if order == 3 else np.mean((unit * unit) ** 2) - 3
    error = math.sqrt(math.factorial(order) / trials)
    matching = (2 if order == 3 else 20) * freedom * domain.channels / trials
    searched = freedom * (domain.channels if len(domain.tuples) > domain.channels else 1)
    return float(cumulant / ((2 + math.sqrt(searched)) * error + matching))
