"""What each stage of the cascade knows: a waveform, its detection filter, and its track record."""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.plan import Plan
from streamhosd.online.ring import REACH, Ring, read
from streamhosd.online.shapes import overlap, sharpest
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.vectors import TINY, add_scaled, blend, clip, dot, fill

_TOLERANCE = 2.0
"""Events count fully towards the waveform up to this many times the usual misfit."""
_COPY = 0.4
_LEAST_MISFIT = 0.03
_SHARE_EVENTS = 50.0
_LEVEL_EVENTS = 8.0


class Stage(Struct):
    active: bool
    spectra: int
    """Which of the running spectra are this stage's."""
    records: int
    """Records that held a detection."""
    weight: float
    """Events in the waveform so far."""
    anchor: float
    """How far the sharpest peak has strayed from its column."""
    energy: float
    """The whitened waveform's."""
    background: float
    """Variance of the filter's output on the residual. The waveform itself gives an output of 1."""
    calm: float
    kurtosis: float
    level: float
    """Recent amplitude of events."""
    share: float
    """Of the source's recent events."""
    strength: float
    """Recent score of events."""
    misfit: float
    """Usual energy of an event that the waveform leaves unexplained, over that which it explains."""
    recent_misfit: float
    period: float
    """How far before the anchor the waveform shows the previous event, if it does."""
    last_event: float
    last_fit: float
    """Time of the last event that had the waveform's shape."""
    heard: bool
    fitting: bool
    """Whether those two are recent, as of the last admission."""
    threshold: float
    """From Eqs. 78-80."""
    output_1: float
    output_2: float
    """The filter's last two outputs."""


class Stages(NamedTuple):
    stages: Table[Stage]
    waveforms: Floats
    """(stages, channels, window)"""
    filters: Floats
    """(stages, channels, taps), oldest tap first."""
    live: Floats
    """(channels,): 1, or 0 for a channel that is missing or constant."""
    snippet: Floats
    """Scratch, as is the next."""
    padded: Floats


def make_stages(plan: Plan) -> Stages:
    return Stages(
        make_table(Stage, plan.stages),
        np.zeros((plan.stages, plan.channels, plan.window)),
        np.zeros((plan.stages, plan.channels, plan.taps)),
        np.ones(plan.channels),
        np.zeros((plan.channels, plan.window)),
        np.zeros(plan.window + 4 * REACH),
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
def scale_filter(plan: Plan, bank: Stages, index: int) -> None:
    """Scale the filter so that it answers its own waveform with 1."""
    taps, start = bank.filters[index], plan.before + plan.lookahead + 1 - plan.taps
    energy = 0.0
    for channel in range(plan.channels):
        energy += dot(taps[channel], bank.waveforms[index, channel, start:])
    bank.stages[index].energy = energy
    for row in taps:
        blend(row, 1 / energy if energy > 1e-100 else 0.0, 0.0, row)


@kernel
def subtract(
    plan: Plan, bank: Stages, ring: Ring, index: int, time: float, amplitude: float, interval: float
) -> None:
    """Take one event out of the stage's residual and out of all later ones.

    An average over a fast rhythm includes the neighbours, so it fades out within one `interval`.
    """
    interval = min(interval, bank.stages[index].period)
    before = min(plan.lead, max(0.35 * interval, 1.5 * plan.core))
    after = min(plan.window - plan.before, max(0.65 * interval, 1.5 * plan.core))
    start = time - ring.cursor[0].origin - plan.before
    column = math.ceil(start)
    padded, placed = bank.padded, bank.snippet[0]
    for channel in range(plan.channels):
        waveform, faded = bank.waveforms[index, channel], padded[2 * REACH :]
        for t in range(plan.window):
            inside = min((t - plan.before) / before + 1, 1 - (t - plan.before) / after)
            faded[t] = waveform[t] * clip(4 * inside, 0.0, 1.0)
        read(padded, 2 * REACH + column - start, placed)
        for signal in range(index + 1, plan.stages + 1):
            row = ring.signals[signal, channel, column : column + plan.window]
            add_scaled(row, -amplitude * bank.live[channel], placed)


@kernel
def cut_snippet(plan: Plan, signal: Floats, column: float, snippet: Floats) -> None:
    """Fill `snippet` with the window of `signal` whose anchor lies at `column`."""
    for channel in range(plan.channels):
        read(signal[channel], column - plan.before, snippet[channel])


@kernel
def learn_waveform(plan: Plan, bank: Stages, index: int, amplitude: float, interval: float) -> float:
    """Average the snippet into the waveform (Eq. 95), and return how much it counted.

    Weights fall with the square of the misfit, so that a noisy spell or a beat of another shape
    leaves the waveform as it was.
    """
    stage, waveform, snippet = bank.stages[index], bank.waveforms[index], bank.snippet
    start, length = plan.before - plan.core, 2 * plan.core + 1
    for channel in range(plan.channels):
        if not bank.live[channel]:
            blend(snippet[channel], 0.0, amplitude, waveform[channel])
    common = overlap(snippet, start, waveform, start, length)
    gain = common / (overlap(waveform, start, waveform, start, length) + TINY)
    explained = gain * common if gain > 0 or plan.order == 4 else 0.0
    misfit = clip(overlap(snippet, start, snippet, start, length) / (explained + TINY) - 1, 0, 100)
    rate = min(max(plan.filter_rate * interval / plan.hop, 1 / (stage.weight + 1)), 0.5)
    weight = min(1.0, _TOLERANCE * max(stage.misfit, _LEAST_MISFIT) / (misfit + TINY)) ** 2
    weight *= min(1.0, 2 * stage.level / (abs(gain) + TINY)) ** 2
    stage.weight += weight
    stage.misfit *= math.exp(rate if misfit > stage.misfit else -4 * rate * (stage.misfit > 1e-3))
    stage.recent_misfit *= ((misfit + 1e-3) / stage.recent_misfit) ** 0.15
    for channel in range(plan.channels):
        step = rate * weight
        blend(waveform[channel], 1 - step, math.copysign(step, gain), snippet[channel])
    stage.anchor = sharpest(waveform, plan.before - 1, plan.before + 1) - plan.before
    stage.period = measure_period(plan, waveform)
    return weight


@kernel
def measure_period(plan: Plan, waveform: Floats) -> float:
    """Return the distance back to a copy of the waveform's peak, or infinity.

    A copy after the peak may be a second hump. One before it means that the rhythm is that fast,
    even if only every other event has been found so far.
    """
    half = plan.core // 2 + 1
    start, length = plan.before - half, 2 * half + 1
    own = overlap(waveform, start, waveform, start, length)
    for lag in range(max(math.ceil(plan.refractory), plan.core), start + 1):
        if overlap(waveform, start, waveform, start - lag, length) > _COPY * own:
            return lag
    return math.inf


_TRUST = 3.0
_LEVEL_TRUST = 0.3


@kernel
def trust(stage: Stage) -> float:
    """Return 1 while the background is as calm as it has been, and less in a noisy spell."""
    return min(1.0, _TRUST * stage.calm / stage.background)


@kernel
def follow_event(
    plan: Plan, bank: Stages, index: int, time: float, amplitude: float, score: float
) -> None:
    """Update the track record of the stage that found an event."""
    stage = bank.stages[index]
    stage.last_event = time
    stage.strength += (min(score, 3 * stage.strength + 5) - stage.strength) / _LEVEL_EVENTS
    change = clip(math.log(abs(amplitude) / stage.level), -0.3, 0.3)
    stage.level *= math.exp(max(trust(stage), _LEVEL_TRUST) * change / _LEVEL_EVENTS)


@kernel
def credit(plan: Plan, bank: Stages, index: int, weight: float) -> None:
    """Give the stage a greater share of its source's events, by `weight` events."""
    for other in range(plan.stages):
        stage = bank.stages[other]
        if source_of(plan, other) == source_of(plan, index) and stage.active:
            stage.share += weight * ((other == index) - stage.share) / _SHARE_EVENTS + 1e-30
