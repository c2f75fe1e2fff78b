"""A detector's state, put into the terms that its users know."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from streamhosd.compiled import entry
from streamhosd.online.admission import has_lapsed
from streamhosd.online.conditioning import Channel, is_dead
from streamhosd.online.decision import threshold_of
from streamhosd.online.plan import Plan
from streamhosd.online.results import ComponentModel, as_complex
from streamhosd.online.stages import source_of
from streamhosd.online.state import State
from streamhosd.online.structs import Table
from streamhosd.spectra.running import bicoherence

Verdict = Literal["learning", "tracking", "no-pattern", "bad-signal"]
_VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
_LEARNING, _TRACKING, _NO_PATTERN, _BAD_SIGNAL = range(4)

_LEARNING_RECORDS = 60
"""A search that has found nothing in this many records goes on, but reports `no-pattern`."""


def dead_channels(state: State) -> NDArray[np.bool_]:
    dead = np.empty(len(state.conditioner.channels), np.bool_)
    _mark_dead(state.plan, state.conditioner.channels, dead)
    return dead


def verdict(state: State) -> Verdict:
    return _VERDICTS[_judge(state)]


# These two are compiled because a service asks each of its detectors for every status.
@entry
def _mark_dead(plans: Table[Plan], channels: Table[Channel], dead: NDArray[np.bool_]) -> None:
    for index in range(len(channels)):
        dead[index] = is_dead(plans[0], channels[index])


@entry
def _judge(state: State) -> int:
    plan, channels, now = state.plan[0], state.conditioner.channels, state.ring.cursor[0].now
    any_alive = any_active = False
    for index in range(len(channels)):
        any_alive |= not is_dead(plan, channels[index])
    if not any_alive:
        return _BAD_SIGNAL
    for index in range(plan.stages):
        stage, pace = state.bank.stages[index], state.rhythm.paces[source_of(plan, index)]
        if stage.active and not has_lapsed(plan, stage.last_event, pace.interval, now):
            return _TRACKING
        any_active |= stage.active
    young = state.counts[0].records < _LEARNING_RECORDS
    return _LEARNING if young and not any_active else _NO_PATTERN


def describe(state: State, index: int, is_complex: bool) -> ComponentModel:
    plan, stage, learner = state.plan[0], state.bank.stages[index], state.learner
    waveform = state.bank.waveforms[index].T.copy()
    taps, end = np.zeros_like(waveform), plan.before + plan.lookahead + 1
    taps[end - plan.taps : end] = state.bank.filters[index].T
    threshold = 0.0
    if stage.active:
        threshold = threshold_of(plan, stage, state.rhythm.paces[source_of(plan, index)].interval)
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
