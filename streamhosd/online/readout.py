"""A detector's state, put into the terms that its users know."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from streamhosd.online.admission import has_lapsed
from streamhosd.online.conditioning import is_dead
from streamhosd.online.decision import threshold_of
from streamhosd.online.results import ComponentModel, as_complex
from streamhosd.online.state import State
from streamhosd.online.structs import row_of
from streamhosd.spectra.running import bicoherence

_LEARNING_RECORDS = 60
"""A search that has found nothing in this many records goes on, but reports `no-pattern`."""


def dead_channels(state: State) -> NDArray[np.bool_]:
    plan, channels = state.plan[0], state.conditioner.channels
    return np.array([is_dead(plan, channels[index]) for index in range(len(channels))])


def verdict(state: State) -> Literal["learning", "tracking", "no-pattern", "bad-signal"]:
    if dead_channels(state).all():
        return "bad-signal"
    stages: Any = state.bank.stages
    active, now = np.flatnonzero(stages["active"]), int(row_of(state.ring.cursor).now)
    if any(
        not has_lapsed(state.plan[0], stages["last_event"][k], _interval(state, k), now)
        for k in active
    ):
        return "tracking"
    young = row_of(state.counts).records < _LEARNING_RECORDS
    return "learning" if young and not len(active) else "no-pattern"


def describe(state: State, index: int, is_complex: bool) -> ComponentModel:
    plan, stage, learner = row_of(state.plan), row_of(state.bank.stages, index), state.learner
    waveform = state.bank.waveforms[index].T.copy()
    taps, end = np.zeros_like(waveform), plan.before + plan.lookahead + 1
    taps[end - plan.taps : end] = state.bank.filters[index].T
    threshold = 0.0
    if stage.active:
        threshold = threshold_of(state.plan[0], state.bank.stages[index], _interval(state, index))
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


def _interval(state: State, index: Any) -> float:
    paces: Any = state.rhythm.paces
    return float(paces["interval"][index % len(paces)])
