"""What happens at each half window: the stages, the noise models and the search see a record."""

import math

from streamhosd.compiled import step
from streamhosd.online.admission import consider, discount_unrest, is_wanted
from streamhosd.online.background import follow_calm, trust_of
from streamhosd.online.conditioning import is_dead
from streamhosd.online.filters import design
from streamhosd.online.learner import apply_filter, highest, learn_record, take_record
from streamhosd.online.noise import observe
from streamhosd.online.plan import CUMULANT, REACH
from streamhosd.online.rhythm import interrupt
from streamhosd.online.search import explore, is_significant, start_over
from streamhosd.online.stages import credit, residual_of, source_of
from streamhosd.online.state import State
from streamhosd.online.waveforms import cut_snippet, hold_anchor, learn_waveform
from streamhosd.spectra.fourier import shift
from streamhosd.spectra.threshold import cumulant_threshold

_SETTLED_RECORDS = 32
_SETTLED_STRIDE = 8
"""Section 8.1.7: spectra that have settled need only one record in so many."""
_SEARCH_RECORDS = 8
"""What the spectra bring from the search counts as this many records."""
_PREDICTABLE = 0.2
"""Noise whitens to a power of 1. Far less is hum, or is tiny beside the known waveforms."""
_SURE_SCORE = 4.0


@step
def learn(state: State) -> None:
    plan, cursor, bank = state.plan[0], state.ring.cursor[0], state.bank
    any_live = False
    for channel in range(plan.channels):
        bank.live[channel] = not is_dead(plan, state.conditioner.channels[channel])
        any_live |= bank.live[channel] > 0
    if not any_live:
        for source in range(len(state.rhythm.paces)):
            interrupt(state.rhythm, source)
    # Every event in this record is decided, and all of its waveform has arrived.
    start = cursor.now - max(plan.settled, plan.window - plan.before + REACH + 2) - plan.window
    if any_live and not plan.frozen and start >= -plan.hop:
        state.counts[0].records += 1
        _learn_stages(state, start)
        admitted = _search(state, start - cursor.origin)
        for source in range(len(state.noise.histories)):
            if plan.merge or source == plan.stages or bank.stages[source].active:
                signal = state.ring.signals[residual_of(plan, source)]
                observe(state.noise, source, signal, start - cursor.origin, plan.noise_rate)
                # Noise changes slowly enough for every other record, once the model has settled.
                records = state.counts[0].records
                if admitted or records < _SETTLED_RECORDS or records % 2 == 0:
                    design(plan, bank, state.noise, state.learner, source)
    else:
        state.counts[0].learned_events = state.events.tally[0].events
    if plan.threshold_kind == CUMULANT:
        _set_cumulant_thresholds(state)


@step
def _learn_stages(state: State, start: int) -> None:
    """Learn from the events in the middle half of the record; the halves of all records tile."""
    plan, bank, counts, log = state.plan[0], state.bank, state.counts[0], state.events.log
    origin, first = state.ring.cursor[0].origin, start + plan.hop // 2
    decided = state.events.tally[0].events
    for index in range(plan.stages):
        stage, source = bank.stages[index], source_of(plan, index)
        if not stage.active:
            continue
        follow_calm(plan, stage)
        whitener = state.noise.whiteners[source]
        delay, sign, interval = -1.0, 1.0, state.rhythm.paces[source].interval
        for number in range(counts.learned_events, decided):
            event = log[number % len(log)]
            if event.stage == index and first <= event.anchor < first + plan.hop:
                cut_snippet(plan, state.ring.signals[source], event.anchor - origin, bank.snippet)
                weight = learn_waveform(plan, bank, index, whitener, event.amplitude, interval)
                sure = trust_of(stage) * min(1.0, event.score / _SURE_SCORE) ** 4
                credit(plan, bank, index, weight * sure)
                if weight > 0.5:
                    stage.last_fit = max(stage.last_fit, event.anchor)
                if event.amplitude > 0 or plan.order == 4:
                    delay, sign = event.anchor - start, math.copysign(1.0, event.amplitude)
        if delay >= 0 or not plan.gate:  # Eq. 101
            _learn_spectra(state, index, start - origin, delay, sign)
        if delay >= 0 and (stage.records < _SETTLED_RECORDS or stage.records % 4 == 0):
            offset = hold_anchor(plan, bank, index, whitener)
            if offset:
                learner = state.learner
                shift(learner.fourier, learner.delay_filters[stage.spectra], float(offset))
                design(plan, bank, state.noise, learner, source)
    while (
        counts.learned_events < decided
        and log[counts.learned_events % len(log)].anchor < first + plan.hop
    ):
        counts.learned_events += 1


@step
def _learn_spectra(state: State, index: int, column: int, delay: float, sign: float) -> None:
    """Update B, D and G from the stage's input. A negative `delay` leaves it to G to find one."""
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
    young = stride / (stage.records + _SEARCH_RECORDS)
    spectrum_rate = max(1 - (1 - plan.spectrum_rate) ** stride, young)
    filter_rate = max(1 - (1 - plan.filter_rate) ** stride, young)
    learn_record(learner, stage.spectra, delay, sign, spectrum_rate, filter_rate)


@step
def _search(state: State, column: int) -> bool:
    """Show the search the last residual, and return whether that gave a new stage."""
    plan, signals, progress = state.plan[0], state.ring.signals, state.search.progress[0]
    if not is_wanted(state) or state.counts[0].records == 1:  # The first has no whitener yet.
        if progress.records:
            start_over(state.search, state.learner)
        return False
    source, any_known = source_of(plan, plan.stages), False
    for index in range(plan.stages):
        any_known |= state.bank.stages[index].active
    residual = signals[plan.stages]
    power = take_record(state.learner, progress.spectra, state.noise, source, residual, column)
    progress.last_tower -= plan.hop
    if power < _PREDICTABLE:
        return False
    explore(plan, state.search, state.learner, state.noise, signals[source], column)
    discount_unrest(plan, state.bank, progress)
    if not is_significant(progress, any_known):
        return False
    return consider(state)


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
