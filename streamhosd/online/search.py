"""The search for a pattern that no stage knows yet.

Eq. 101 cannot start from an empty filter, so one estimator runs ungated on the last residual. Each
record is first filtered with a G that has seen none of it. On Gaussian noise that output has no
higher cumulant, whatever G is; cumulative sums of evidence say when it has.

Averaged spectra need dozens of occurrences. For features too rare to wait for, such as blinks, a
shape that towers over the background and comes again counts as evidence too.
"""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats, Singles
from streamhosd.compiled import kernel, step
from streamhosd.online.anchors import SPREAD, measure_sharpness, move_earlier, sharpest
from streamhosd.online.evidence import (
    cumulant_score,
    holds_pattern,
    sparse_evidence,
    steady_evidence,
)
from streamhosd.online.learner import Learner, apply_filter, forget, highest, learn_record, mix
from streamhosd.online.noise import Noise
from streamhosd.online.plan import Plan
from streamhosd.online.shapes import correlation, overlap
from streamhosd.online.stages import source_of
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.towers import compare, loudest
from streamhosd.online.vectors import TINY, blend, fill, vertex
from streamhosd.online.waveforms import cut_snippet
from streamhosd.spectra.fourier import shift

_SIGNIFICANT = 12.0
"""Log-likelihood ratio at which a pattern is taken to exist."""
_TOWERING = 25.0
"""Whitened energy beyond the background's, within a few samples."""
_EXPLAINED = 0.6
"""A towering shape is a repeat if the waveform explains this share of its excess energy."""
_REPEAT = 6.5
"""The evidence that a repeat is worth."""
_CONVINCING = 1.4
"""A repeat with this many times the towering energy is enough for a first pattern."""
_UNPROVEN = 3.0
"""With less evidence than this, a towering shape replaces the waveform."""
_FIRST_RECORDS = 3
"""These only show what is usual."""
_FILTER_FADING = 0.95
_WAVEFORM_FADING = 0.9
_IDLE_WEIGHT = 0.1
"""Of a record that seems to hold nothing: G has to start somewhere."""


class Progress(Struct):
    spectra: int
    """Which of the running spectra are the search's."""
    records: int
    sparse: float
    steady: float
    """The two sums of evidence."""
    repeated: bool
    last_tower: float
    """Counted from the start of the record."""
    filter_weight: float
    waveform_weight: float
    log_size: float
    """Mean log size of the snippets, which the waveform leaves out."""
    fit: float
    likeness: float
    """Mean correlation of a new snippet with the waveform: of slopes, and after whitening."""


class Search(NamedTuple):
    progress: Table[Progress]
    earlier_filter: Singles
    """G as it was before the last record, which overlaps the next."""
    waveform: Floats
    snippet: Floats
    """Scratch, as are the rest."""
    profile: Floats
    white: Floats


def make_search(plan: Plan, learner: Learner) -> Search:
    progress = make_table(Progress)
    progress[0].spectra = plan.stages
    return Search(
        progress,
        np.zeros_like(learner.spectrum),
        np.zeros((plan.channels, plan.window)),
        np.zeros((plan.channels, plan.window)),
        np.zeros((2, plan.window)),
        np.zeros((2, plan.channels, 2 * (plan.core + plan.core // 2) + 1)),
    )


@kernel
def is_significant(progress: Progress, any_known: bool) -> bool:
    """Is the pattern proven? While no other is known, one repeat will do."""
    first = progress.repeated and not any_known
    return first or max(progress.sparse, progress.steady) > _SIGNIFICANT


@kernel
def start_over(search: Search, learner: Learner) -> None:
    progress = search.progress[0]
    progress.records, progress.repeated = 0, False
    progress.sparse = progress.steady = progress.filter_weight = progress.waveform_weight = 0.0
    forget(learner, progress.spectra)
    mix(search.earlier_filter, 1.0, learner.partial, 0.0)
    for row in search.waveform:
        fill(row, 0.0)


@step
def explore(
    plan: Plan, search: Search, learner: Learner, noise: Noise, signal: Floats, start: int
) -> None:
    """Learn from the learner's record. Waveforms are cut from `signal`, where it has `start`."""
    progress, which = search.progress[0], search.progress[0].spectra
    progress.records += 1
    whitener = noise.whiteners[source_of(plan, plan.stages)]
    usual, power = learner.loudness[which].usual, learner.loudness[which].latest
    tower, excess = loudest(learner.record, noise.taper, power)
    # What the whitener leaves correlated has fewer degrees of freedom, and taller peaks by chance.
    towering = _TOWERING * (1 + 4 * learner.loudness[which].correlation ** 4)
    output = learner.record[0]
    apply_filter(learner, search.earlier_filter, output)
    peak = highest(output, plan.order == 4)
    delay, sign, evidence = float(tower), 1.0, 0.0
    if output[peak] != 0:
        score = cumulant_score(output, learner.partial[0], power, plan.order)
        evidence = sparse_evidence(score, power)
        progress.steady = max(progress.steady + steady_evidence(score), 0.0)
        sign = math.copysign(1.0, output[peak])
        delay = peak + vertex(output[peak - 1], output[peak], output[(peak + 1) % plan.window])
    weight = holds_pattern(evidence)

    stands_out = excess > towering and progress.records > _FIRST_RECORDS
    if stands_out and tower - progress.last_tower > plan.core:
        progress.last_tower = tower
        cut_snippet(plan, signal, float(start + tower), search.snippet)
        likeness, offset, energy, background = compare(
            plan, whitener, search.snippet, search.waveform, usual, search.white
        )
        explained = likeness**2 * energy
        if explained > max(towering * usual, _EXPLAINED * (energy - background)):
            evidence, weight = _REPEAT, 1.0
            progress.repeated |= explained > _CONVINCING * towering * usual
            if abs(delay - tower - offset) > 1:
                delay, sign = float(tower + offset), math.copysign(1.0, likeness)
        elif max(progress.sparse, progress.steady) < _UNPROVEN:
            delay, sign, weight, progress.waveform_weight = float(tower), 1.0, 1.0, 0.0
    progress.sparse = max(progress.sparse + evidence, 0.0)

    mix(search.earlier_filter, 1.0, learner.delay_filters[which], 1.0)
    progress.filter_weight = _FILTER_FADING * progress.filter_weight + weight + _IDLE_WEIGHT
    spectrum_rate = max(plan.spectrum_rate, 1 / progress.records)
    filter_rate = (weight + _IDLE_WEIGHT) / progress.filter_weight
    learn_record(learner, which, delay, sign, spectrum_rate, filter_rate)

    cut_snippet(plan, signal, start + delay, search.snippet)
    _average(plan, search, whitener, sign, weight**2 + 1e-3 * power**2)
    # G's time origin is arbitrary, and is held on the waveform's sharpest peak.
    measure_sharpness(search.waveform, whitener, search.snippet, search.profile)
    offset = round(sharpest(search.profile[0], SPREAD, plan.window - SPREAD - 1) - plan.before)
    if offset:
        move_earlier(search.waveform, offset)
        shift(learner.fourier, search.earlier_filter, float(offset))
        shift(learner.fourier, learner.delay_filters[which], float(offset))


@kernel
def _average(plan: Plan, search: Search, whitener: Floats, sign: float, weight: float) -> None:
    """Eq. 95, on snippets of equal size so that none outweighs the rest."""
    progress, snippet, waveform = search.progress[0], search.snippet, search.waveform
    start, length = plan.before - plan.core, 2 * plan.core + 1
    size = math.sqrt(overlap(snippet, start, snippet, start, length))
    if not size > 1e-100:
        return
    progress.waveform_weight = _WAVEFORM_FADING**weight * progress.waveform_weight + weight
    rate = weight / (progress.waveform_weight + TINY)
    recent = min(2 * rate, 1.0)
    fit = sign * correlation(snippet, start, waveform, start, length)
    progress.fit += recent * (fit - progress.fit)
    likeness = compare(plan, whitener, snippet, waveform, 0.0, search.white).likeness
    progress.likeness += recent * (abs(likeness) - progress.likeness)
    progress.log_size += recent * (math.log(size) - progress.log_size)
    for channel in range(plan.channels):
        blend(waveform[channel], 1 - rate, sign * rate / size, snippet[channel])
