"""One round of Algorithm 1: a filter, its occurrences, their waveform and their sum."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamhosd.arrays import Floats
from streamhosd.batch.classes import classify, likeness, mean_shape
from streamhosd.batch.conditioning import remove_drift
from streamhosd.batch.filters import apply, as_taps, delayed, matched_response, record_spectra
from streamhosd.batch.peaks import (
    FEWEST,
    Peaks,
    adaptive_threshold,
    background,
    bursts,
    choose_threshold,
    find_peaks,
    significance,
)
from streamhosd.batch.plan import Plan
from streamhosd.batch.realignment import Spectra, learn_filter
from streamhosd.batch.waveform import Placement, estimate_spline, place, sampled, sharpest_peak
from streamhosd.hosd.threshold import window_weight

ROUNDS = 2
"""How often the matched filter is formed from the waveform that the last filter gave."""
STRAY = 0.8
"""A class that correlates less than this with a stage's main class has another waveform."""
COMMON = 0.25
"""The share of the main class's count from which a class is common."""


class Stage(NamedTuple):
    """One component, at the working rate and scale."""

    filter: Floats
    """(taps, channels), with lag 0 at the middle tap. Its output is in score units."""
    threshold: float
    strength: float
    peaks: Peaks
    strays: NDArray[np.bool_]
    """Per peak: has it another shape? Those are events, but are left for a later stage to fit."""
    typical: float
    """The score of an occurrence as large as the waveform."""
    placement: Placement
    bicoherence: Floats

    def subtract_from(self, signal: Floats, plan: Plan) -> Floats:
        """Return what is left for the next stage (step 4)."""
        return signal - remove_drift(self.placement.render(len(signal)), plan.drift)

    @property
    def size(self) -> float:
        """The norm of the waveform's slope, in which drift and slow tails count for little."""
        return float(np.linalg.norm(np.diff(sampled(self.placement.spline), axis=0)))


class _Detection(NamedTuple):
    taps: Floats
    output: Floats
    candidates: Peaks
    adaptive: float
    """The threshold for learning, whichever one the settings ask for in the end."""
    strength: float


def find_stage(signal: Floats, plan: Plan) -> Stage | None:
    """Return the strongest component of `signal`, or None if it has no significant one."""
    spectra = record_spectra(signal, plan)
    if len(spectra) < FEWEST:
        return None
    learned = learn_filter(spectra, plan.length, plan.domain)
    # Rare, large features count for little in learning, and may skew the output the other way.
    found = _detect(learned.response, signal, plan) or _detect(-learned.response, signal, plan)
    if found is None:
        return None
    for _ in range(ROUNDS if plan.settings.detection_filter == "matched" else 0):
        peaks = found.candidates.above(found.adaptive)
        shape = mean_shape(signal, peaks.times, np.sign(peaks.values), (plan.length - 1) // 2)
        found = _detect(matched_response(shape, learned.whitener, plan), signal, plan) or found
    return _reconstruct(found, signal, plan, learned.bicoherence)


def _detect(response: Spectra, signal: Floats, plan: Plan) -> _Detection | None:
    """Return what a filter finds, or None if that is not significant."""
    settings, taps = plan.settings, as_taps(response, plan.length)
    output = apply(taps, signal, plan)
    noise = background(output)
    output /= noise
    levels = bursts(output, plan.length)
    candidates = find_peaks(output, levels, settings.order, settings.refractory * plan.rate)
    if len(candidates.times) < FEWEST:
        return None
    # Neither a burst nor a few artifacts may make, or hide, a pattern.
    ceiling = np.sort(abs(candidates.values))[-FEWEST]
    steady = (output / levels).clip(-ceiling, ceiling)[plan.present]
    trials = len(steady) * plan.freedom / plan.length
    strength = significance(steady, trials, plan.freedom, signal.shape[1], settings)
    if strength <= 1:
        return None
    adaptive = adaptive_threshold(candidates, trials)
    if len(candidates.above(adaptive).times) < FEWEST:
        return None
    return _Detection(taps / noise, steady, candidates, adaptive, strength)


def _reconstruct(
    found: _Detection, signal: Floats, plan: Plan, bicoherence: Floats
) -> Stage | None:
    """Steps 2 and 3b: anchor and estimate the waveform, and fit it to each occurrence."""
    taps, output, candidates, adaptive, strength = found
    threshold = choose_threshold(output, adaptive, plan.settings)
    peaks = candidates.above(threshold)
    if len(peaks.times) < FEWEST:
        return None
    strays, stray_lags = _strays(signal, peaks, plan)
    own = peaks.where(~strays)
    typical = float(np.median(abs(own.values)))
    lag = sharpest_peak(sampled(_spline(signal, own, typical, plan)), plan.top)
    spline = _spline(signal, own._replace(times=own.times + lag), typical, plan)

    soft = plan.settings.thresholding == "soft"
    placed = candidates.above(threshold / 2 if soft else threshold)
    placed = placed.where(~np.isin(placed.times, peaks.times[strays]))
    placement = place(signal, spline, placed.times + lag, placed.values / typical, plan.drift)
    weights = [window_weight(abs(value), threshold, soft) for value in placed.values]
    return Stage(
        delayed(taps, lag),
        threshold,
        strength,
        peaks._replace(times=peaks.times + np.where(strays, stray_lags, lag)),
        strays,
        typical,
        placement._replace(gains=placement.gains * np.tile(weights, 2)[:, None]),
        bicoherence,
    )


def _strays(signal: Floats, peaks: Peaks, plan: Plan) -> tuple[NDArray[np.bool_], Floats]:
    """Find the classes of peaks that have another shape, and the lag to their own sharpest peak.

    A filter also answers to a large feature that is only a little like its own. Subtracting the
    wrong waveform there would leave the next stage a mixture of both to learn.
    """
    signs, reach = np.sign(peaks.values), plan.length // 8
    # The filter's origin may lie beside its waveform.
    centre = sharpest_peak(mean_shape(signal, peaks.times, signs, plan.length // 2), plan.top)
    times = peaks.times + centre
    labels = classify(signal, times, signs, reach)
    classes = [labels == label for label in range(labels.max() + 1)]
    shapes = [mean_shape(signal, times[members], signs[members], reach) for members in classes]
    main = np.bincount(labels, abs(peaks.values)).argmax()
    strays = np.array([likeness(shape, shapes[main]) < STRAY for shape in shapes])
    if not plan.settings.merge:
        # A common class is another source. A rare one may be this one, overlapped by another.
        counts = np.bincount(labels)
        strays |= (counts > COMMON * counts[main]) & (np.arange(len(counts)) != main)
    lags = np.array([centre + sharpest_peak(shape, plan.top) for shape in shapes])
    return strays[labels], lags[labels]


def _spline(signal: Floats, peaks: Peaks, typical: float, plan: Plan) -> Floats:
    """Estimate the waveform, leaving out occurrences that lie in artifacts."""
    reach = (plan.length - 1) // 2
    energy = np.concatenate([[0], np.cumsum(np.einsum("ij,ij->i", signal, signal))])
    ends = (peaks.times.astype(int)[:, None] + [-reach, reach + 1]).clip(0, len(signal))
    around = np.diff(energy[ends])[:, 0]
    calm = around <= 9 * np.median(around)
    return estimate_spline(
        signal, peaks.times[calm], peaks.values[calm] / typical, reach, plan.drift
    )
