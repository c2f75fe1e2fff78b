"""The search for a pattern that no stage knows yet.

Eq. 101 cannot start from an empty filter, so one estimator runs ungated on the last residual. Each
record is first filtered with a G that has seen none of it. On Gaussian noise that output has no
higher cumulant, whatever G is; a cumulative sum of evidence says when it has.
"""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats, Singles
from streamhosd.compiled import kernel
from streamhosd.online.learner import Learner, apply_filter, forget, highest, learn_record, mix
from streamhosd.online.plan import Plan
from streamhosd.online.shapes import SPREAD, correlation, overlap, sharpest
from streamhosd.online.stages import cut_snippet
from streamhosd.online.structs import Struct, Table, make_table, row_of
from streamhosd.online.vectors import blend, clip, fill, vertex
from streamhosd.spectra.fourier import shift

"""Log-likelihood ratio at which a pattern is taken to exist."""
_PREVALENCE = 0.1
_EXPECTED = 2.5
"""The alternative to noise: this share of records has a cumulant of this many deviations."""
_MOST_EVIDENCE = 3.0
_FILTER_FADING = 0.95
_WAVEFORM_FADING = 0.9
_IDLE_WEIGHT = 0.1
_NULL_SCALE = 0.45
_CONTRAST = 2.0
_STEADY = 0.8
_STEADY_CAP = 3.0
_LOUD = 2.5
_REPEAT = 5.0
_ALIKE = 0.85
_WEIGHT_POWER = 2.0
_BASE_WEIGHT = 1e-3
_SIGNIFICANT = 12.0


class Progress(Struct):
    spectra: int
    """Which of the running spectra are the search's."""
    records: int
    evidence: float
    steady: float
    last_peak: float
    n: float
    s1: float
    s2: float
    filter_weight: float
    waveform_weight: float
    log_size: float
    """Mean log size of the snippets; the waveform has size 1."""
    likeness: float
    """Mean correlation of a new snippet with the waveform."""


class Search(NamedTuple):
    progress: Table[Progress]
    earlier_filter: Singles
    """G as it was before the last record, which overlaps the next."""
    waveform: Floats
    snippet: Floats


def make_search(plan: Plan, learner: Learner) -> Search:
    shape = (plan.channels, plan.window)
    progress = make_table(Progress)
    row_of(progress).spectra = plan.stages
    return Search(progress, np.zeros_like(learner.spectrum), np.zeros(shape), np.zeros(shape))


@kernel
def start_over(search: Search, learner: Learner) -> None:
    progress = search.progress[0]
    progress.records, progress.evidence, progress.likeness = 0, 0.0, 0.0
    progress.filter_weight = progress.waveform_weight = progress.steady = 0.0
    forget(learner, progress.spectra)
    mix(search.earlier_filter, 1.0, learner.partial, 0.0)
    for row in search.waveform:
        fill(row, 0.0)


@kernel
def explore(
    plan: Plan, search: Search, learner: Learner, power: float, signal: Floats, start: int
) -> None:
    """Learn from the learner's record, which has the relative `power` and begins at `start`."""
    progress, which = search.progress[0], search.progress[0].spectra
    progress.records += 1
    either_sign = plan.order == 4
    output = learner.record[0]
    apply_filter(learner, search.earlier_filter, output)
    delay = highest(output, either_sign)
    evidence = 0.0
    if output[delay] == 0:  # No filter yet: start from the largest sample of the residual.
        delay = _largest_slope(signal, start, plan.window)
        sign, fraction = 1.0, 0.0
    else:
        score = _cumulant_score(output, learner.partial[0], power, plan.order)
        evidence = _evidence(score, power)
        steady = _STEADY * clip(score, -_STEADY_CAP, _STEADY_CAP) - _STEADY**2 / 2
        progress.steady = max(progress.steady + steady, 0.0)
        progress.n += 1
        progress.s1 += score
        progress.s2 += score**2
        sign = math.copysign(1.0, output[delay])
        fraction = vertex(output[delay - 1], output[delay], output[(delay + 1) % plan.window])
    cut_snippet(plan, signal, start + delay + fraction, search.snippet)
    progress.last_peak -= plan.hop
    if power > _LOUD and abs(delay - progress.last_peak) > plan.core:
        first, length = plan.before - plan.core, 2 * plan.core + 1
        if sign * correlation(search.snippet, first, search.waveform, first, length) > _ALIKE:
            evidence = _REPEAT
    progress.last_peak = delay
    progress.evidence = clip(progress.evidence + evidence, 0.0, 2 * _SIGNIFICANT)
    weight = max(0.0, 1 - (1 - _PREVALENCE) * math.exp(-evidence))  # That it holds the pattern.

    mix(search.earlier_filter, 1.0, learner.delay_filters[which], 1.0)
    progress.filter_weight = _FILTER_FADING * progress.filter_weight + weight + _IDLE_WEIGHT
    spectrum_rate = max(plan.spectrum_rate, 1 / progress.records)
    filter_rate = (weight + _IDLE_WEIGHT) / progress.filter_weight
    learn_record(learner, which, delay + fraction, sign, spectrum_rate, filter_rate)

    _average(plan, search, sign, weight**_WEIGHT_POWER + _BASE_WEIGHT * power**2)
    _centre(plan, search, learner)


@kernel
def _largest_slope(signal: Floats, start: int, window: int) -> int:
    best, height = 0, -1.0
    for t in range(window // 4, window - window // 4):
        slope = overlap(signal, start + t - 1, signal, start + t - 1, 3)
        if slope > height:
            best, height = t, slope
    return best


@kernel
def _cumulant_score(output: Singles, spectrum: Singles, power: float, order: int) -> float:
    """Return the skewness or kurtosis of a tapered record, in deviations of Gaussian noise's."""
    second = third = fourth = 0.0
    for sample in output:
        value = np.float64(sample)
        second, third, fourth = second + value**2, third + value**3, fourth + value**4
    total = squares = 0.0
    for k in range(spectrum.shape[1]):
        energy = np.float64(spectrum[0, k]) ** 2 + np.float64(spectrum[1, k]) ** 2
        total, squares = total + energy, squares + energy**2
    # Neighbours are correlated: the output has about this many independent samples.
    freedom = 2 * total**2 / squares
    variance = second / len(output)
    if order == 3:
        # The Hann taper's sixth moment is 4.28 times the cube of its second.
        score = third / len(output) / variance**1.5 * math.sqrt(freedom / (6 * 4.28))
    else:
        # Its fourth and eighth are 1.94 and 9.93 times the matching powers.
        score = (fourth / len(output) / variance**2 - 3 * 1.94) * math.sqrt(freedom / (24 * 9.93))
        score = (score + 0.4) / 1.7
    # A lone feature is most of its record's variance, and should not be measured against itself.
    return score / _NULL_SCALE * clip(power / 1.5, 1.0, _CONTRAST) ** (order / 2)


@kernel
def _evidence(score: float, power: float) -> float:
    """Return the log-likelihood ratio of one record, bounded so that no artifact is enough."""
    ratio = math.exp(_EXPECTED * min(abs(score), 10.0) - _EXPECTED**2 / 2)
    evidence = min(math.log(1 - _PREVALENCE + _PREVALENCE * ratio), _MOST_EVIDENCE)
    # Bursts of noise give large scores of both signs, and those must cancel.
    return evidence if score > 0 else min(math.log(1 - _PREVALENCE), -evidence * (power > 1.5))


@kernel
def _average(plan: Plan, search: Search, sign: float, weight: float) -> None:
    """Eq. 95, on snippets of equal size so that none outweighs the rest."""
    progress, snippet, waveform = search.progress[0], search.snippet, search.waveform
    start, length = plan.before - plan.core, 2 * plan.core + 1
    size = math.sqrt(overlap(snippet, start, snippet, start, length))
    if not size > 1e-100:
        return
    progress.waveform_weight = _WAVEFORM_FADING**weight * progress.waveform_weight + weight
    rate = weight / progress.waveform_weight
    likeness = sign * correlation(snippet, start, waveform, start, length)
    progress.likeness += min(2 * rate, 1.0) * (likeness - progress.likeness)
    progress.log_size += min(2 * rate, 1.0) * (math.log(size) - progress.log_size)
    for channel in range(plan.channels):
        blend(waveform[channel], 1 - rate, sign * rate / size, snippet[channel])


@kernel
def _centre(plan: Plan, search: Search, learner: Learner) -> None:
    """G's time origin is arbitrary. Move it to the waveform's sharpest peak."""
    peak = sharpest(search.waveform, SPREAD + 1, plan.window - SPREAD - 2)
    offset = round(peak - plan.before)
    if offset == 0:
        return
    for channel in range(plan.channels):
        row, moved = search.waveform[channel], search.snippet[channel]
        for t in range(plan.window):
            moved[t] = row[min(max(t + offset, 0), plan.window - 1)]
        blend(row, 0.0, 1.0, moved)
    shift(learner.fourier, search.earlier_filter, float(offset))
    shift(learner.fourier, learner.delay_filters[search.progress[0].spectra], float(offset))


@kernel
def is_significant(progress: Progress) -> bool:
    return max(progress.evidence, progress.steady) > _SIGNIFICANT
