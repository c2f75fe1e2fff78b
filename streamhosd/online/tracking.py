"""The path of each new sample: filter it, weigh the peaks, and decide events in time."""

import math
from typing import NamedTuple

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.classes import Classes, classify, take_event
from streamhosd.online.noise import Noise, whitened_energy
from streamhosd.online.odds import LOWEST_SCORE, even_score, likelihood_ratio
from streamhosd.online.plan import ADAPTIVE, CUMULANT, Plan
from streamhosd.online.rhythm import Rhythm, count_event, weigh
from streamhosd.online.ring import Ring
from streamhosd.online.stages import Stage, Stages, follow_event, residual_of, source_of, subtract, trust
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.vectors import dot, vertex
from streamhosd.spectra.threshold import window_weight

_SMALLEST_HEIGHT = 0.08
_BACKGROUND_WINDOWS = 1.5
_BACKGROUND_CAP = 9.0
_BACKGROUND_STRIDE = 2
_CLEANEST = 0.005
"""The background counts as at least this share of an event's height."""
_LEAST_SHARE = 0.02
_ENERGY_WEIGHT = 3.0
_ODDS = 1.0
_SHARE_POWER = 1.0
_KURTOSIS_WINDOWS = 15.0
_KURTOSIS_CAP = 16.0
_LEAST_TAIL = 3.5
_MOST_TAIL = 40.0
_TAIL_SLOPE = 10.0
_WAKE = 0.1
_WAKE_TIME = 0.7
_DOF = 1.0


class Peak(Struct):
    """The best candidate of one source, and later the event."""

    waiting: bool
    stage: int
    time: float
    """Of the filter's peak."""
    anchor: float
    """Time of the feature's sharpest peak."""
    amplitude: float
    score: float
    merit: float
    label: int
    energy: float
    released: float


class Tally(Struct):
    events: int


class Events(NamedTuple):
    candidates: Table[Peak]
    """Per source."""
    log: Table[Peak]
    """The latest events; number n is at n modulo the length."""
    tally: Table[Tally]


def make_events(plan: Plan) -> Events:
    sources = 1 if plan.merge else plan.stages
    # A source gives at most one event in any three samples.
    kept = sources * (plan.settled + 3 * plan.window) // 3
    return Events(make_table(Peak, sources), make_table(Peak, kept), make_table(Tally))


@kernel
def track(
    plan: Plan,
    ring: Ring,
    bank: Stages,
    rhythm: Rhythm,
    known: Classes,
    events: Events,
    noise: Noise,
    count: int,
) -> None:
    """Advance over the `count` samples that follow the present in the ring."""
    cursor = ring.cursor[0]
    for now in range(cursor.now, cursor.now + count):
        for index in range(plan.stages):
            stage = bank.stages[index]
            newest = now - index * plan.stagger
            if stage.active:
                signal = ring.signals[residual_of(plan, index)]
                column = newest - cursor.origin
                output = _filter(bank.filters[index], signal, column)
                spread = math.sqrt(stage.background)
                ring.scores[index, column - plan.lookahead] = output / spread
                peak, earlier = stage.output_1, stage.output_2
                stage.output_1, stage.output_2 = output, peak
                if (
                    abs(peak) > max(LOWEST_SCORE * spread, _SMALLEST_HEIGHT * stage.level)
                    and peak * (peak - earlier) > 0
                    and peak * (peak - output) >= 0
                    and ring.gaps[column - plan.lookahead] < plan.channels
                ):
                    offset = vertex(earlier, peak, output)
                    time = newest - plan.lookahead - 1 + offset
                    amplitude = peak + offset * (output - earlier) / 4
                    candidate = events.candidates[source_of(plan, index)]
                    energy = whitened_energy(noise, source_of(plan, index), signal, column - plan.taps + plan.lags, plan.taps - plan.lags)
                    energy += (amplitude**2 - peak**2) * stage.energy
                    _propose(plan, stage, rhythm, candidate, index, time, amplitude, energy)
                if now % _BACKGROUND_STRIDE == 0:
                    # Far enough back for the events there to have been subtracted.
                    column -= plan.patience + plan.core
                    if ring.gaps[column] < plan.channels:
                        _follow_background(
                            plan, stage, _filter(bank.filters[index], signal, column)
                        )
            if not plan.merge or index == plan.stages - 1:
                candidate = events.candidates[source_of(plan, index)]
                if candidate.waiting and newest + 1 > candidate.anchor + plan.patience:
                    _release(plan, ring, bank, rhythm, known, events, noise, candidate)
                    for other in range(plan.stages):
                        if source_of(plan, other) == source_of(plan, index):
                            signal = ring.signals[residual_of(plan, other)]
                            column = newest - cursor.origin
                            bank.stages[other].output_1 = _filter(bank.filters[other], signal, column)
                            bank.stages[other].output_2 = _filter(bank.filters[other], signal, column - 1)
    cursor.now += count


@kernel
def _filter(taps: Floats, signal: Floats, newest: int) -> float:
    """Eq. A.2: the sum of each channel's filter output."""
    output = 0.0
    for channel in range(len(taps)):
        output += dot(taps[channel], signal[channel, newest + 1 - taps.shape[1] :])
    return output


@kernel
def _follow_background(plan: Plan, stage: Stage, output: float) -> None:
    power = min(output * output, _BACKGROUND_CAP * stage.background)
    rate = _BACKGROUND_STRIDE / (_BACKGROUND_WINDOWS * plan.window)
    background = stage.background + rate * (power - stage.background)
    if output < 0:
        square = min(output * output / stage.background, _KURTOSIS_CAP) if plan.order == 3 else 3.0**0.5
        stage.kurtosis += 2 * _BACKGROUND_STRIDE / (_KURTOSIS_WINDOWS * plan.window) * (square * square - stage.kurtosis)
    stage.background = max(background, (_CLEANEST * stage.level) ** 2)


@kernel
def _propose(
    plan: Plan,
    stage: Stage,
    rhythm: Rhythm,
    candidate: Peak,
    index: int,
    time: float,
    amplitude: float,
    energy: float,
) -> None:
    """Let a peak become its source's candidate if it passes and beats the present one."""
    source, spread = source_of(plan, index), math.sqrt(stage.background)
    anchor, score = time + stage.anchor, abs(amplitude) / spread
    if plan.threshold_kind == ADAPTIVE:
        elapsed, last = anchor - rhythm.paces[source].last_event, candidate.released
        if candidate.waiting and anchor - candidate.anchor >= plan.refractory:
            elapsed, last = anchor - candidate.anchor, candidate.energy
        wake = _WAKE**2 * last / stage.energy * math.exp(-2 * max(elapsed / plan.refractory - 1, 0.0) / _WAKE_TIME)
        dof = _DOF * (plan.taps - plan.lags) * plan.channels
        rest = max(energy / stage.energy - amplitude**2, 0.0) / stage.level**2
        relative = math.sqrt(stage.background + wake) / stage.level
        tail = min(_LEAST_TAIL + _TAIL_SLOPE / max(stage.kurtosis - 3, 1e-3), _MOST_TAIL)
        ratio = likelihood_ratio(amplitude / stage.level, relative, rest / dof, tail, plan.order == 4)
        ratio *= max(stage.share, _LEAST_SHARE) ** _SHARE_POWER
        if plan.rhythm:
            odds = weigh(rhythm, source, anchor, plan.refractory, ratio)
        else:
            odds = ratio / rhythm.paces[source].interval
        if not odds > _ODDS:
            return
        merit = math.log(odds) + _ENERGY_WEIGHT * math.log(amplitude**2 * stage.energy)
    elif score > threshold_of(plan, stage, 0.0) and (amplitude > 0 or plan.order == 4):
        merit = score
    else:
        return
    if anchor - rhythm.paces[source].last_event < max(plan.refractory, 3):
        return
    if not candidate.waiting or merit > candidate.merit:
        candidate.waiting, candidate.stage, candidate.merit = True, index, merit
        candidate.time, candidate.anchor = time, anchor
        candidate.amplitude, candidate.score, candidate.energy = amplitude, score, energy


@kernel
def threshold_of(plan: Plan, stage: Stage, interval: float) -> float:
    """Return the stage's threshold as a score."""
    if plan.threshold_kind == ADAPTIVE:
        spread = math.sqrt(stage.background) / stage.level
        return even_score(spread, max(stage.share, _LEAST_SHARE) / interval)
    return stage.threshold if plan.threshold_kind == CUMULANT else plan.threshold


@kernel
def _release(
    plan: Plan,
    ring: Ring,
    bank: Stages,
    rhythm: Rhythm,
    known: Classes,
    events: Events,
    noise: Noise,
    candidate: Peak,
) -> None:
    """Make the candidate an event: label it, subtract it, and log it."""
    candidate.waiting, candidate.released = False, candidate.energy
    index, source = candidate.stage, source_of(plan, candidate.stage)
    interval = rhythm.paces[source].interval
    column = candidate.anchor - ring.cursor[0].origin
    stage, whitener = bank.stages[index], noise.whiteners[source]
    take_event(plan, known, whitener, ring.signals[source], column)
    noise_power = min(stage.background * stage.energy, 1.0)
    candidate.label = classify(plan, known, whitener, noise_power, candidate.anchor, source)
    amplitude = candidate.amplitude
    if plan.soft:
        threshold = threshold_of(plan, bank.stages[index], interval)
        amplitude *= window_weight(candidate.score, threshold, True)
    subtract(plan, bank, ring, index, candidate.time, amplitude, interval)
    follow_event(plan, bank, index, candidate.anchor, candidate.amplitude, candidate.score)
    count_event(rhythm, source, candidate.anchor, trust(stage))
    tally = events.tally[0]
    events.log[tally.events % len(events.log)] = candidate
    tally.events += 1
