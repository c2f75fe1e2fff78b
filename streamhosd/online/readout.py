"""A detector's state, put into the terms that its users know."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamhosd.online.admission import has_lapsed
from streamhosd.online.conditioning import is_dead
from streamhosd.online.decision import threshold_of
from streamhosd.online.results import ComponentModel, as_complex
from streamhosd.online.state import State
from streamhosd.spectra.running import bicoherence

_LEARNING_RECORDS = 60
"""A search that has found nothing in this many records goes on, but reports `no-pattern`."""


def dead_channels(state: State) -> NDArray[np.bool_]:
    plan, channels = state.plan[0], state.conditioner.channels
    return np.array([is_dead(plan, channels[index]) for index in range(len(channels))])


def verdict(state: State) -> Literal["learning", "tracking", "no-pattern", "bad-signal"]:
    if dead_channels(state).all():
        return "bad-signal"
    plan, now = state.plan[0], state.ring.cursor[0].now
    active = [index for index in range(plan.stages) if state.bank.stages[index].active]
    for index in active:
        if not has_lapsed(plan, state.bank.stages[index].last_event, _interval(state, index), now):
            return "tracking"
    young = state.counts[0].records < _LEARNING_RECORDS
    return "learning" if young and not active else "no-pattern"


def describe(state: State, index: int, is_complex: bool) -> ComponentModel:
    plan, stage, learner = state.plan[0], state.bank.stages[index], state.learner
    waveform = state.bank.waveforms[index].T.copy()
    taps, end = np.zeros_like(waveform), plan.before + plan.lookahead + 1
    taps[end - plan.taps : end] = state.bank.filters[index].T
    threshold = 0.0
    if stage.active:
        threshold = threshold_of(plan, stage, _interval(state, index))
    return ComponentModel(
        active=bool(stage.active),
        rate=float(plan.rate),
        anchor=int(plan.before),
        waveform=as_complex(waveform) if is_complex else waveform,
        filter=as_complex(taps) if is_complex else taps,
        threshold=float(threshold),
        strength=float(stage.strength),
        frequencies=np.arange(learner.domain.bins) * plan.rate / plan.window,
        bicoherence=bicoherence(learner.domain, learner.moments, stage.spectra),
    )


def _interval(state: State, index: int) -> float:
    return state.rhythm.paces[index % len(state.rhythm.paces)].interval
