"""Whether a pattern that the search has proven becomes a stage, and which one."""

import math

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel, step
from streamhosd.online.plan import Plan
from streamhosd.online.rhythm import restart
from streamhosd.online.search import Progress, Search, start_over
from streamhosd.online.shapes import correlation, overlap
from streamhosd.online.stages import Stages, source_of
from streamhosd.online.state import State
from streamhosd.online.vectors import blend, copy
from streamhosd.online.waveforms import measure_period

_DUPLICATE = 0.85
"""Correlation above which a pattern is one that a stage has already."""
_LIKENESS = 0.75
"""A further shape of a known source must recur this faithfully; motion artifacts do not."""
_UNREST = 4.0
_SURE_LIKENESS = 0.97
"""While the background has `_UNREST` times its calm power, it must recur as faithfully as this."""
_SMALLEST = 0.05
"""And it needs this share of the usual energy, which what subtraction leaves behind has not."""
_FIRST_SHARE = 0.1
_FIRST_SPREAD = 0.2
_FIRST_WEIGHT = 5.0
_PATIENCE = 4
"""Windows, or mean intervals if those are longer, after which events count as having stopped."""


@kernel
def has_lapsed(plan: Plan, time: float, interval: float, now: int) -> bool:
    """Should another event have followed the one at `time` by now?"""
    return now - plan.settled - time > _PATIENCE * max(plan.window, interval)


@step
def is_wanted(state: State) -> bool:
    """Is there room for a pattern, or a stage whose events have stopped or changed their shape?"""
    plan, now = state.plan[0], state.ring.cursor[0].now
    wanted = plan.merge and plan.stages > 1
    for index in range(plan.stages):
        stage, pace = state.bank.stages[index], state.rhythm.paces[source_of(plan, index)]
        stage.heard = stage.active and not has_lapsed(plan, stage.last_event, pace.interval, now)
        stage.fitting = stage.heard and not has_lapsed(plan, stage.last_fit, 2 * pace.interval, now)
        wanted |= not stage.fitting
    return wanted


@kernel
def discount_unrest(plan: Plan, bank: Stages, progress: Progress) -> None:
    """Drop the evidence that a noisy spell gives for a further shape of a source."""
    unrest = 0.0
    for index in range(plan.stages if plan.merge else 0):
        stage = bank.stages[index]
        if stage.heard:
            unrest += stage.share * stage.background / stage.calm
    if unrest > _UNREST and progress.likeness < _SURE_LIKENESS:
        progress.sparse = progress.steady = 0.0


@step
def consider(state: State) -> bool:
    """Admit the search's pattern or drop it, and return whether it was admitted."""
    plan, bank, progress = state.plan[0], state.bank, state.search.progress[0]
    now = state.ring.cursor[0].now
    index = _place(plan, bank, state.search)
    if index >= 0:
        source = source_of(plan, index)
        if not _share_source(plan, bank, index):
            restart(state.rhythm, source, float(plan.window))
        if state.events.candidates[source].stage == index:
            state.events.candidates[source].waiting = False
        _begin_stage(plan, bank, state.search, index, now)
        stage, covariances = bank.stages[index], state.noise.covariances
        stage.spectra, progress.spectra = progress.spectra, stage.spectra
        if not plan.merge:  # The search's noise model is a first one for the new source.
            state.noise.histories[index].records = int(_FIRST_WEIGHT)
            for i in range(plan.channels):
                for j in range(plan.channels):
                    copy(covariances[index, i, j], covariances[plan.stages, i, j])
    start_over(state.search, state.learner)
    return index >= 0


@kernel
def _place(plan: Plan, bank: Stages, search: Search) -> int:
    """Return the stage that the pattern should take, or -1."""
    progress = search.progress[0]
    start, length = plan.before - plan.core, 2 * plan.core + 1
    chosen, least = -1, math.inf
    usual_energy = 0.0
    for index in range(plan.stages):
        stage, waveform = bank.stages[index], bank.waveforms[index]
        if stage.active and _is_part_of(plan, search, waveform):
            # If its own stage has lost it, by a change of gain for instance, that starts anew.
            return -1 if stage.heard else index
        if stage.heard:
            energy = stage.level**2 * overlap(waveform, start, waveform, start, length)
            usual_energy += stage.share * energy
        outdone = not stage.fitting and stage.recent_misfit > 2 * _misfit(search)
        spare = plan.merge and stage.share < 0.5
        claim = stage.share if stage.active else -1.0
        if claim < least and (not stage.heard or outdone or spare):
            chosen, least = index, claim
    if plan.merge and usual_energy > 0:
        energy = overlap(search.waveform, start, search.waveform, start, length)
        energy *= math.exp(2 * progress.log_size)
        if progress.likeness < _LIKENESS or energy < _SMALLEST * usual_energy:
            return -1
    return chosen


@kernel
def _is_part_of(plan: Plan, search: Search, waveform: Floats) -> bool:
    """Is the pattern the peak of `waveform` at any size, or another part of it at its own size?"""
    start, length = plan.before - plan.core, 2 * plan.core + 1
    own = overlap(search.waveform, start, search.waveform, start, length)
    own *= math.exp(search.progress[0].log_size)
    for offset in range(-start, plan.window - start - length + 1):
        common = overlap(search.waveform, start, waveform, start + offset, length)
        if 2 * abs(offset) <= plan.core or abs(common) > own / 2:
            value = correlation(search.waveform, start, waveform, start + offset, length)
            if (abs(value) if plan.order == 4 else value) > _DUPLICATE:
                return True
    return False


@kernel
def _misfit(search: Search) -> float:
    return 1 / max(search.progress[0].fit, 0.3) ** 2 - 1 + 1e-3


@kernel
def _share_source(plan: Plan, bank: Stages, index: int) -> bool:
    """Give the new stage its share of events; return whether its source was being heard."""
    others, heard = 0.0, False
    for other in range(plan.stages if plan.merge else 0):
        if other != index and bank.stages[other].active:
            others, heard = others + bank.stages[other].share, heard or bank.stages[other].heard
    share = _FIRST_SHARE if heard else 1.0
    for other in range(plan.stages if others > 0 else 0):
        bank.stages[other].share *= (1 - share + 1e-9) / others
    bank.stages[index].share = share
    return heard


@kernel
def _begin_stage(plan: Plan, bank: Stages, search: Search, index: int, now: int) -> None:
    stage, size = bank.stages[index], math.exp(search.progress[0].log_size)
    for channel in range(plan.channels):
        blend(bank.waveforms[index, channel], 0.0, size, search.waveform[channel])
    stage.active, stage.records, stage.weight = True, 0, _FIRST_WEIGHT
    stage.last_event = stage.last_fit = now
    stage.heard = stage.fitting = True
    stage.level, stage.anchor, stage.threshold = 1.0, 0.0, math.inf
    stage.background = stage.calm = _FIRST_SPREAD**2
    stage.strength, stage.kurtosis = 1 / _FIRST_SPREAD, 3.0
    stage.misfit = stage.recent_misfit = _misfit(search)
    stage.output_1 = stage.output_2 = 0.0
    stage.period = measure_period(plan, bank.waveforms[index])
