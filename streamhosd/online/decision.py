"""Which peaks pass the threshold, and which of several close ones is the event."""

import math

from streamhosd.compiled import kernel
from streamhosd.online.background import tail_of
from streamhosd.online.odds import even_score, likelihood_ratio
from streamhosd.online.plan import ADAPTIVE, CUMULANT, Plan
from streamhosd.online.rhythm import Rhythm, weigh
from streamhosd.online.stages import Stage, source_of
from streamhosd.online.structs import Struct

SHORTEST_INTERVAL = 3
"""Working samples between two events of one source, whatever the refractory time."""

_LEAST_SHARE = 0.01
_FIT_WEIGHT = 3.0
"""How much the energy that a waveform explains counts, beside the odds, among rival peaks."""
_CLEAR_SCORE = 15.0
_SIDE_LOBE = 0.3
_NEAR_WEIGHT = 0.5
_EARLY_MARGIN = 2.0
_EARLY_MOST = 0.7
_EARLY_PENALTY = 1e-4
"""A peak that is small enough to be the precursor of an event is very likely just that."""
_WAKE = 0.1
_WAKE_TIME = 0.7
"""An event leaves this share of its size as doubt, which fades in so many refractory times."""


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
    energy: float
    """Of the whitened signal under the filter."""
    earlier_energy: float
    """That of the source's last event."""
    merit: float
    label: int


@kernel
def is_side_lobe(plan: Plan, stage: Stage, candidate: Peak, time: int, amplitude: float) -> bool:
    """Does the peak follow a clear candidate closely, and explain too little to be its rival?"""
    if not candidate.waiting or candidate.score < _CLEAR_SCORE:
        return False
    small = amplitude**2 * stage.energy < _SIDE_LOBE * candidate.energy
    return small and time - candidate.anchor < plan.refractory


@kernel
def propose(
    plan: Plan,
    stage: Stage,
    rhythm: Rhythm,
    candidate: Peak,
    index: int,
    time: float,
    amplitude: float,
    energy: float,
) -> None:
    """Let a peak of stage `index` become the candidate, if it passes and beats the present one."""
    source, anchor = source_of(plan, index), time + stage.anchor
    pace, score = rhythm.paces[source], abs(amplitude) / math.sqrt(stage.background)
    height = (abs(amplitude) if plan.order == 4 else amplitude) / stage.level
    if plan.threshold_kind == ADAPTIVE:
        elapsed, earlier_energy = anchor - pace.last_event, candidate.earlier_energy
        if candidate.waiting and anchor - candidate.anchor >= plan.refractory:
            elapsed, earlier_energy = anchor - candidate.anchor, candidate.energy
        fading = math.exp(-max(elapsed / plan.refractory - 1, 0.0) / _WAKE_TIME)
        variance = stage.background + (_WAKE * fading) ** 2 * earlier_energy / stage.energy
        samples = (plan.taps - plan.lags) * plan.channels
        unexplained = (energy / stage.energy - amplitude**2) / samples
        near_variance = variance + _NEAR_WEIGHT * max(unexplained - variance, 0.0)
        spread, near = math.sqrt(variance) / stage.level, math.sqrt(near_variance) / stage.level
        ratio = likelihood_ratio(height, spread, near, tail_of(stage))
        ratio *= max(stage.share, _LEAST_SHARE)
        if (
            _EARLY_MARGIN * stage.early_low
            < amplitude
            < min(_EARLY_MARGIN * stage.early_high, _EARLY_MOST * stage.level)
        ):
            ratio *= _EARLY_PENALTY
        odds = ratio / pace.interval
        if plan.rhythm:
            odds = weigh(rhythm, source, anchor, plan.refractory, ratio)
        if not odds > 1:
            return
        merit = math.log(odds) + _FIT_WEIGHT * math.log(amplitude**2 * stage.energy)
    elif height > 0 and score > threshold_of(plan, stage, pace.interval):
        merit = score
    else:
        return
    if anchor - pace.last_event < max(plan.refractory, SHORTEST_INTERVAL):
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
        return even_score(spread, tail_of(stage), max(stage.share, _LEAST_SHARE) / interval)
    return stage.threshold if plan.threshold_kind == CUMULANT else plan.threshold
