"""Whether a pattern that the search has found becomes a stage, and which one."""

import math

from streamhosd.compiled import kernel, step
from streamhosd.online.plan import Plan
from streamhosd.online.rhythm import restart
from streamhosd.online.search import start_over
from streamhosd.online.shapes import correlation, overlap
from streamhosd.online.stages import Stage, source_of
from streamhosd.online.state import State
from streamhosd.online.vectors import blend, copy

_DUPLICATE = 0.9
"""Correlation above which a pattern is one that a stage has already."""
_LIKENESS = 0.8
"""A further shape of a known source must recur this faithfully; motion artifacts do not."""
_SMALLEST = 0.1
"""And it must have this share of the usual energy; what subtraction leaves behind has not."""
_FIRST_SHARE = 0.1
_FIRST_SPREAD = 0.2
_SILENT_WINDOWS = 4
_SILENT_INTERVALS = 4
_POOR_FIT = 0.3
_REPLACE = 0.05
_UNREST = 6.0
_SURE_LIKENESS = 0.97


@kernel
def is_silent(plan: Plan, stage: Stage, interval: float, now: int) -> bool:
    """Have the stage's events stopped?"""
    longest = max(_SILENT_WINDOWS * plan.window, _SILENT_INTERVALS * interval)
    return now - plan.settled - stage.last_event > longest


@step
def is_failing(state: State, index: int) -> bool:
    """Has the stage fallen silent, or do its events no longer look like its waveform?"""
    plan, stage = state.plan[0], state.bank.stages[index]
    interval = state.rhythm.paces[source_of(plan, index)].interval
    if not stage.active or is_silent(plan, stage, interval, state.ring.cursor[0].now):
        return True
    return stage.recent_misfit > _POOR_FIT


@step
def consider(state: State) -> bool:
    """Admit the search's pattern or drop it, and return whether it was admitted."""
    plan, progress = state.plan[0], state.search.progress[0]
    index = _place(state)
    if index >= 0:
        _admit(state, index)
        stage = state.bank.stages[index]
        stage.spectra, progress.spectra = progress.spectra, stage.spectra
        if not plan.merge:
            _inherit_noise(state, index)
    start_over(state.search, state.learner)
    return index >= 0


@step
def _place(state: State) -> int:
    """Return the stage that the pattern should take, or -1."""
    plan, bank, search = state.plan[0], state.bank, state.search
    progress, now = search.progress[0], state.ring.cursor[0].now
    start, length = plan.before - plan.core, 2 * plan.core + 1
    energy = overlap(search.waveform, start, search.waveform, start, length)
    energy *= math.exp(2 * progress.log_size)
    misfit = 1 / max(progress.likeness, 0.1) ** 2 - 1
    chosen, least, usual_energy, any_heard = -1, math.inf, 0.0, False
    unrest = 0.0
    for index in range(plan.stages):
        stage, waveform = bank.stages[index], bank.waveforms[index]
        claim = -1.0
        if stage.active:
            interval = state.rhythm.paces[source_of(plan, index)].interval
            silent = is_silent(plan, stage, interval, now)
            likeness = 0.0
            for shift in range(-plan.core // 2, plan.core // 2 + 1):
                value = correlation(search.waveform, start, waveform, start + shift, length)
                likeness = max(likeness, abs(value) if plan.order == 4 else value)
            own_energy = stage.level**2 * overlap(waveform, start, waveform, start, length)
            if likeness > _DUPLICATE:
                # The same shape at a size that its stage does not expect: the gain has changed.
                return index if silent and not 0.25 < energy / own_energy < 4 else -1
            unrest += stage.share * stage.background / stage.calm
            if not silent:
                any_heard, usual_energy = True, usual_energy + stage.share * own_energy
            outdone = stage.recent_misfit > max(_POOR_FIT, 2 * misfit)
            rare = plan.merge and stage.share < _REPLACE
            alone = not plan.merge or stage.share > 0.5
            claim = stage.share if rare or outdone or (silent and alone) else math.inf
        if claim < least:
            chosen, least = index, claim
    if (
        plan.merge
        and any_heard
        and (progress.likeness < _LIKENESS or energy < _SMALLEST * usual_energy)
    ):
        return -1
    if plan.merge and any_heard and unrest > _UNREST and progress.likeness < _SURE_LIKENESS:
        return -1
    return chosen


@step
def _admit(state: State, index: int) -> None:
    plan, bank, progress = state.plan[0], state.bank, state.search.progress[0]
    now, source = state.ring.cursor[0].now, source_of(plan, index)
    stage = bank.stages[index]
    stage.active = False
    others, heard = 0.0, False
    for other in range(plan.stages):
        rival = bank.stages[other]
        if rival.active and source_of(plan, other) == source:
            others += rival.share
            heard |= not is_silent(plan, rival, state.rhythm.paces[source].interval, now)
    stage.share = _FIRST_SHARE if heard else 1.0
    for other in range(plan.stages):
        if bank.stages[other].active and source_of(plan, other) == source:
            bank.stages[other].share *= (1 - stage.share + 1e-9) / others
    if not heard:
        restart(state.rhythm, source, float(plan.window))
    if state.events.candidates[source].stage == index:
        state.events.candidates[source].waiting = False
    for channel in range(plan.channels):
        size = math.exp(progress.log_size)
        blend(bank.waveforms[index, channel], 0.0, size, state.search.waveform[channel])
    stage.active, stage.records, stage.last_event = True, 0, now
    stage.weight, stage.level, stage.anchor = 3.0, 1.0, 0.0
    stage.background, stage.strength = _FIRST_SPREAD**2, 1 / _FIRST_SPREAD
    stage.misfit = stage.recent_misfit = 1 / max(progress.likeness, 0.3) ** 2 - 1 + 1e-3
    stage.output_1 = stage.output_2 = 0.0
    stage.threshold, stage.calm, stage.kurtosis = math.inf, stage.background, 3.0


@step
def _inherit_noise(state: State, index: int) -> None:
    noise, plan = state.noise, state.plan[0]
    noise.histories[index].records = 4
    for i in range(plan.channels):
        for j in range(plan.channels):
            copy(noise.covariances[index, i, j], noise.covariances[plan.stages, i, j])
