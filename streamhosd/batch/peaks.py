"""Step 3a of Algorithm 1: which peaks of the filter's output are occurrences, if any."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy import signal as sp

from streamhosd.arrays import Floats
from streamhosd.batch.realignment import vertex
from streamhosd.hosd.threshold import cumulant_threshold
from streamhosd.settings import Settings

FEWEST = 5
"""Occurrences needed before a waveform is said to recur."""
BURST = 15.0
"""A background this many times the usual is a burst. A dense train of occurrences can reach 10."""
CLEARANCE = 3.0
"""A peak within a burst must be this many times its background."""


class Peaks(NamedTuple):
    """Peaks of a filter's output, in rising order of time."""

    times: Floats
    values: Floats
    """In score units. Negative only at order 4."""

    def above(self, threshold: float) -> "Peaks":
        return self.where(abs(self.values) > threshold)

    def where(self, kept: NDArray[np.bool_]) -> "Peaks":
        return Peaks(self.times[kept], self.values[kept])


def background(output: Floats) -> float:
    """Return the standard deviation that `output` would have without its peaks."""
    sizes = abs(output)
    overall = math.sqrt(np.mean(sizes**2))
    if overall == 0:
        return 1.0
    # Flat stretches say nothing about the noise, and a signal may have no noise at all.
    return max(1.4826 * float(np.median(sizes[sizes > 1e-6 * overall])), 1e-3 * overall)


def bursts(output: Floats, length: int) -> Floats:
    """Return, per sample, the level of the background where it is far above 1, and elsewhere 1."""
    blocks = abs(output[: len(output) // length * length]).reshape(-1, length)
    levels = 1.4826 * np.median(blocks, axis=1)
    levels = ndimage.maximum_filter1d(np.where(levels > BURST, levels, 1.0), 3)
    return np.repeat(np.append(levels, levels[-1]), length)[: len(output)]


def find_peaks(output: Floats, levels: Floats, order: int, spacing: float) -> Peaks:
    """Return the peaks that stand out of `levels`, with no higher one within `spacing` samples."""
    heights = output if order == 3 else abs(output)
    rows = sp.find_peaks(
        heights, height=np.where(levels > 1, CLEARANCE * levels, 1), distance=max(spacing, 1)
    )[0]
    before, peak, after = heights[rows - 1], heights[rows], heights[rows + 1]
    offsets = vertex(before, peak, after)
    return Peaks(rows + offsets, np.sign(output[rows]) * (peak + (after - before) * offsets / 4))


def choose_threshold(output: Floats, adaptive: float, settings: Settings) -> float:
    """Return the score that an occurrence must pass."""
    if settings.threshold == "cumulant":
        values = output.astype(float)
        return cumulant_threshold(values, np.empty_like(values), settings.order)
    return adaptive if settings.threshold == "adaptive" else settings.threshold


def adaptive_threshold(peaks: Peaks, trials: float) -> float:
    """Return the score that best parts occurrences from `trials` independent samples of noise."""
    heights = np.sort(abs(peaks.values))
    # Start among the peaks that carry the cumulant, where a few artifacts must not decide.
    capped = np.minimum(heights, heights[-max(FEWEST, len(heights) // 100)])
    carried = np.cumsum(capped**4)
    threshold = capped[np.searchsorted(carried, carried[-1] / 2)] / 2
    for _ in range(20):
        # The Bayes boundary between unit noise and occurrences of the typical height.
        count = max(int((heights > threshold).sum()), FEWEST)
        typical = np.median(heights[-count:])
        threshold = typical / 2 + math.log(max(trials / count, 1)) / typical
    return float(threshold)


def significance(
    output: Floats, trials: float, freedom: int, channels: int, settings: Settings
) -> float:
    """Return the output's cumulant over a bound on what Gaussian noise would give.

    Section 6.4 leaves the bound open. A filter with `freedom` free values per channel gains about
    their root in standard errors, and more by matching single stretches of a short recording
    (section 7.1.2). The constants put the bound near twice the largest value seen on noise.
    """
    order, deviation = settings.order, output.std()
    if deviation == 0:
        return 0.0
    unit = (output - output.mean()) / deviation
    cumulant = np.mean(unit * unit * unit) if order == 3 else np.mean((unit * unit) ** 2) - 3
    error = math.sqrt(math.factorial(order) / trials)
    matching = (2 if order == 3 else 20) * freedom * channels / trials
    searched = freedom * channels if settings.spectra == "cross" else freedom
    return float(cumulant / ((2 + math.sqrt(searched)) * error + matching))
