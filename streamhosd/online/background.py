"""The level and the tails of a stage's filter output between events."""

from streamhosd.compiled import kernel
from streamhosd.online.plan import Plan
from streamhosd.online.stages import Stage

STRIDE = 2
"""Neighbouring outputs are much alike, so one in this many is looked at."""

_LEVEL_WINDOWS = 1.8
_LEVEL_CAP = 9.0
_TAIL_WINDOWS = 20.0
_TAIL_CAP = 16.0
"""Memories, and the most that one squared score can count."""
_CLEANEST = 0.005
"""The background counts as at least this share of an event's height."""
_LEAST_TAIL = 3.5
_MOST_TAIL = 40.0
_TAIL_SLOPE = 18.0
_TRUSTED = 3.0
"""A background of up to this many times its calm power is no noisy spell."""


@kernel
def follow_background(plan: Plan, stage: Stage, output: float) -> None:
    """Learn from the filter's `output` on the residual."""
    square = output * output / stage.background
    # A missed event is positive, so the negative side shows the noise's own tail.
    if output < 0 and plan.order == 3:
        rate = 2 * STRIDE / (_TAIL_WINDOWS * plan.window)
        stage.kurtosis += rate * (min(square, _TAIL_CAP) ** 2 - stage.kurtosis)
    rate = STRIDE / (_LEVEL_WINDOWS * plan.window)
    background = stage.background * (1 + rate * (min(square, _LEVEL_CAP) - 1))
    stage.background = max(background, (_CLEANEST * stage.level) ** 2)


@kernel
def follow_calm(plan: Plan, stage: Stage) -> None:
    """Once a record: follow the background down quickly, and up only within `memory`."""
    stage.calm *= 1 + plan.hop / plan.memory if stage.background > stage.calm else 0.95


@kernel
def tail_of(stage: Stage) -> float:
    """Return degrees of freedom: many for Gaussian noise, few for motion artifacts."""
    return min(_LEAST_TAIL + _TAIL_SLOPE / max(stage.kurtosis - 3, 1e-3), _MOST_TAIL)


@kernel
def trust_of(stage: Stage) -> float:
    """Return how much the stage's events should teach: 1, or less in a noisy spell."""
    return min(1.0, _TRUSTED * stage.calm / stage.background)
