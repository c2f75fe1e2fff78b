"""What each stage of the cascade knows: a waveform, its detection filter, and its track record."""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.plan import REACH, Plan
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.vectors import clip

_SHARE_EVENTS = 50.0
_LEVEL_EVENTS = 8.0
_MAIN_SHARE = 0.6
_LEAST_MINOR_LEVEL = 0.7
_LEAST_TRUST = 0.3
"""A change of gain makes the background seem noisy, so the level always follows a little."""


class Stage(Struct):
    active: bool
    spectra: int
    """Which of the running spectra are this stage's."""
    records: int
    """Records that have passed the gate."""

    weight: float
    """Events in the waveform so far."""
    anchor: float
    """How far the sharpest peak has strayed from its column."""
    period: float
    """How far before the anchor the waveform shows the previous event, if it does."""
    misfit: float
    recent_misfit: float
    """Energy of an event that the waveform leaves unexplained, over that which it explains."""

    energy: float
    """The whitened waveform's."""
    early_low: float
    early_high: float
    """The range of outputs that come too long before an event for its own peak to outdo them."""
    output_1: float
    output_2: float
    """The filter's last two outputs. It answers the waveform itself with 1."""
    background: float
    calm: float
    """Variance of the output on the residual: at present, and outside noisy spells."""
    kurtosis: float
    threshold: float
    """From Eqs. 78-80."""

    level: float
    strength: float
    """Amplitude and score of recent events."""
    share: float
    """Of its source's recent events."""
    last_event: float
    last_fit: float
    """Time of the last event that had the waveform's shape."""
    heard: bool
    fitting: bool
    """Whether those two were recent at the last record."""


class Stages(NamedTuple):
    stages: Table[Stage]
    waveforms: Floats
    """(stages, channels, window)"""
    filters: Floats
    """(stages, channels, taps), oldest tap first."""
    live: Floats
    """(channels,): 1, or 0 for a channel that is missing or constant."""
    snippet: Floats
    """Scratch, as are the rest."""
    profile: Floats
    padded: Floats
    cores: Floats


def make_stages(plan: Plan) -> Stages:
    stages = make_table(Stage, plan.stages)
    for index in range(plan.stages):
        stages[index].spectra = index
    return Stages(
        stages,
        np.zeros((plan.stages, plan.channels, plan.window)),
        np.zeros((plan.stages, plan.channels, plan.taps)),
        np.ones(plan.channels),
        np.zeros((plan.channels, plan.window)),
        np.zeros((2, plan.window)),
        np.zeros(plan.window + 4 * REACH),
        np.zeros((2, plan.channels, 2 * plan.core + 1)),
    )


@kernel
def source_of(plan: Plan, index: int) -> int:
    """Merged stages are shapes of one source, and share its noise model, rhythm and input."""
    return 0 if plan.merge else index


@kernel
def residual_of(plan: Plan, index: int) -> int:
    """Return the signal from which all known events of this stage's source are gone."""
    return plan.stages if plan.merge else min(index + 1, plan.stages)


@kernel
def follow_event(stage: Stage, time: float, amplitude: float, score: float, trust: float) -> None:
    """Update the track record of the stage that found an event."""
    stage.last_event = time
    stage.strength += (min(score, 3 * stage.strength + 5) - stage.strength) / _LEVEL_EVENTS
    change = clip(math.log(abs(amplitude) / stage.level), -0.3, 0.3)
    stage.level *= math.exp(max(trust, _LEAST_TRUST) * change / _LEVEL_EVENTS)
    if stage.share < _MAIN_SHARE:  # A minor stage would otherwise sink to some lesser feature.
        stage.level = max(stage.level, _LEAST_MINOR_LEVEL)


@kernel
def credit(plan: Plan, bank: Stages, index: int, weight: float) -> None:
    """Give the stage a greater share of its source's events, by `weight` events."""
    for other in range(plan.stages):
        stage = bank.stages[other]
        if source_of(plan, other) == source_of(plan, index) and stage.active:
            stage.share += weight * ((other == index) - stage.share) / _SHARE_EVENTS + 1e-30
