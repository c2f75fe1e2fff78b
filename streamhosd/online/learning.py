"""What happens at each half window: the noise model, the stages and the search see a record."""

import math

from streamhosd.compiled import kernel, step
from streamhosd.online.admission import consider, is_wanted
from streamhosd.online.conditioning import is_dead
from streamhosd.online.learner import (
    apply_filter,
    delay_taps,
    highest,
    learn_record,
    take_record,
)
from streamhosd.online.noise import fit_whitener, match, observe
from streamhosd.online.plan import CUMULANT
from streamhosd.online.rhythm import interrupt
from streamhosd.online.ring import REACH
from streamhosd.online.search import explore, is_significant, start_over
from streamhosd.online.stages import (
    credit,
    cut_snippet,
    learn_waveform,
    residual_of,
    scale_filter,
    source_of,
    trust,
)
from streamhosd.online.state import State
from streamhosd.online.vectors import fill
from streamhosd.spectra.threshold import cumulant_threshold

_FLOOR = 0.005
"""White noise that the filters reckon with, per unit of the waveform's squared slope. Without it
they would rely on details that differ from one event to the next."""
_CROSS_FLOOR = 3.0
_SETTLED_RECORDS = 32
_SETTLED_STRIDE = 8
"""Section 8.1.7: spectra that have settled need only one record in so many."""
_SURE = 4.0
_CALM_RISE = 1.0


@step
def learn(state: State) -> None:
    plan, cursor = state.plan[0], state.ring.cursor[0]
    live = 0
    for channel in range(plan.channels):
        state.bank.live[channel] = not is_dead(plan, state.conditioner.channels[channel])
        live += int(state.bank.live[channel])
    # Every event in this record is decided, and all of its waveform has arrived.
    start = cursor.now - max(plan.settled, plan.window - plan.before + REACH + 2) - plan.window
    if live == 0:
        for source in range(len(state.events.candidates)):
            interrupt(state.rhythm, source)
    if live == 0 or plan.frozen or start < -plan.hop:
        state.counts[0].learned_events = state.events.tally[0].events
    else:
        state.counts[0].records += 1
        _learn_stages(state, start)
        for source in range(len(state.noise.histories)):
            if plan.merge or source == plan.stages or state.bank.stages[source].active:
                signal = state.ring.signals[residual_of(plan, source)]
                observe(state.noise, source, signal, start - cursor.origin, plan.noise_rate)
                _design(state, source)
        _search(state, start - cursor.origin)
    if plan.threshold_kind == CUMULANT:
        _set_cumulant_thresholds(state)


@step
def _learn_stages(state: State, start: int) -> None:
    """Learn from the events in the middle half of the record; the halves of all records tile."""
    plan, bank, counts, log = state.plan[0], state.bank, state.counts[0], state.events.log
    origin, first = state.ring.cursor[0].origin, start + plan.hop // 2
    for index in range(plan.stages):
        stage, source = bank.stages[index], source_of(plan, index)
        if not stage.active:
            continue
        stage.calm *= 1 + _CALM_RISE * plan.hop / plan.memory if stage.background > stage.calm else 0.95
        delay, sign = -1.0, 1.0
        for number in range(counts.learned_events, state.events.tally[0].events):
            event = log[number % len(log)]
            if event.stage == index and first <= event.anchor < first + plan.hop:
                cut_snippet(plan, state.ring.signals[source], event.anchor - origin, bank.snippet)
                weight = learn_waveform(plan, bank, index, event.amplitude, state.rhythm.paces[source].interval)
                if weight > 0.5:
                    stage.last_fit = event.anchor
                credit(plan, bank, index, trust(stage) * weight * min(1.0, event.score / _SURE) ** 4)
                delay, sign = event.anchor - start, math.copysign(1.0, event.amplitude)
        if delay >= 0 or not plan.gate:  # Eq. 101
            _learn_spectra(state, index, start - origin, delay, sign)
    while (
        counts.learned_events < state.events.tally[0].events
        and log[counts.learned_events % len(log)].anchor < first + plan.hop
    ):
        counts.learned_events += 1


@step
def _learn_spectra(state: State, index: int, column: int, delay: float, sign: float) -> None:
    plan, stage, learner = state.plan[0], state.bank.stages[index], state.learner
    stage.records += 1
    stride = _SETTLED_STRIDE if plan.matched and stage.records > _SETTLED_RECORDS else 1
    if stage.records % stride:
        return
    signal = state.ring.signals[index]
    take_record(learner, stage.spectra, state.noise, source_of(plan, index), signal, column)
    if delay < 0:
        output = learner.record[0]
        apply_filter(learner, learner.delay_filters[stage.spectra], output)
        peak = highest(output, plan.order == 4)
        delay, sign = float(peak), math.copysign(1.0, output[peak])
    young = stride / (stage.records + 8)
    spectrum_rate = max(1 - (1 - plan.spectrum_rate) ** stride, young)
    filter_rate = max(1 - (1 - plan.filter_rate) ** stride, young)
    learn_record(learner, stage.spectra, delay, sign, spectrum_rate, filter_rate)


@kernel
def _design(state: State, source: int) -> None:
    """Fit the source's whitener, and with it the filter of each of its stages."""
    plan, bank, floors = state.plan[0], state.bank, state.floors
    first, length = plan.before - plan.core, 2 * plan.core
    fill(floors, 0.0)
    for index in range(plan.stages):
        stage = bank.stages[index]
        if stage.active and source_of(plan, index) == source:
            for channel in range(plan.channels):
                row = bank.waveforms[index, channel, first:]
                slope = 0.0
                for t in range(length):
                    slope += (row[t + 1] - row[t]) ** 2
                floor = _FLOOR * (_CROSS_FLOOR if plan.channels > 1 else 1.0)
                floors[channel] += floor * stage.share * stage.level**2 * slope
    for channel in range(plan.channels):
        if not bank.live[channel]:
            floors[channel] = math.inf
    fit_whitener(state.noise, source, floors)
    for index in range(plan.stages):
        if bank.stages[index].active and source_of(plan, index) == source:
            taps = bank.filters[index]
            if plan.matched:
                first = plan.before + plan.lookahead + 1 - plan.taps
                match(state.noise, source, bank.waveforms[index], first, taps)
            else:
                which = bank.stages[index].spectra
                delay_taps(plan, state.learner, which, state.noise.whiteners[source], taps)
            scale_filter(plan, bank, index)


@step
def _search(state: State, column: int) -> None:
    plan, ring, progress = state.plan[0], state.ring, state.search.progress[0]
    if not is_wanted(state):
        if progress.records:
            start_over(state.search, state.learner)
        return
    source, known = source_of(plan, plan.stages), False
    for index in range(plan.stages):
        known |= state.bank.stages[index].active
    residual = ring.signals[plan.stages]
    take_record(state.learner, progress.spectra, state.noise, source, residual, column)
    explore(plan, state.search, state.learner, state.noise.whiteners[source], ring.signals[source], column)
    if is_significant(progress, known) and consider(state):
        for source in range(len(state.events.candidates)):
            _design(state, source)


@step
def _set_cumulant_thresholds(state: State) -> None:
    plan, cursor = state.plan[0], state.ring.cursor[0]
    values, scratch = state.recent_scores[0], state.recent_scores[1]
    for index in range(plan.stages):
        end = cursor.now - cursor.origin - index * plan.stagger - plan.lookahead
        scores = state.ring.scores[index, end - len(values) : end]
        for t in range(len(values)):
            values[t] = scores[t]
        if state.bank.stages[index].active and scores[0] != 0:
            state.bank.stages[index].threshold = cumulant_threshold(values, scratch, plan.order)
