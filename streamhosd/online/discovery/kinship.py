"""How a pattern stands to a known source: in its looks, and in its timing."""

import math

from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.vectors import energy
from streamhosd.model.model import Model, belongs
from streamhosd.model.noise import whiten
from streamhosd.model.plan import Plan
from streamhosd.online.discovery.pattern import Pattern
from streamhosd.online.discovery.pool import NEIGHBOURS, Pool
from streamhosd.online.tracking.parts import explain_by_part
from streamhosd.online.tracking.tracker import Follower

NOBODY = -1

_ALIKE = 0.7
"""What explains this share of the pattern's whitened energy is the pattern."""


@kernel
def compare(
    plan: Plan, model: Model, follower: Follower, pattern: Pattern
) -> tuple[float, int, bool]:
    """Return the pattern's energy over the source's, its twin there, and whether it is a part."""
    bank, white, length = follower.bank, follower.scan.white, plan.back + 1 + plan.ahead
    whiten(bank.whitener, pattern.waveform, plan.hop - plan.back, length, white)
    own, twin, is_part = energy(white, 0, length), NOBODY, False
    for index in range(plan.components):
        for without_core in range(2 if belongs(model.templates[index], bank.source) else 0):
            explained, lag = explain_by_part(
                plan, model, bank.whitener, index, without_core > 0, white, 0, length
            )
            if 2 * abs(lag) > plan.core:
                is_part |= explained > _ALIKE * own
            elif explained > _ALIKE * own:
                twin = index
    return own / bank.typical, twin, is_part and twin == NOBODY


@kernel
def count_collisions(
    plan: Plan, model: Model, pool: Pool, pattern: Pattern, source: int
) -> tuple[int, int, int]:
    """Return the template that the pattern most often comes too close to: before it, and after."""
    collider, most_before, most_after = NOBODY, 0, 0
    for index in range(plan.components):
        before = after = 0
        for entry in range(pool.count if belongs(model.templates[index], source) else 0):
            for slot in range(NEIGHBOURS):
                lag = pattern.times[entry] - pool.neighbours[entry, slot, 0]
                if pool.neighbours[entry, slot, 1] == index:
                    before += plan.core / 2 < -lag < plan.refractory
                    after += plan.core / 2 < lag < plan.refractory
        if before + after > most_before + most_after:
            collider, most_before, most_after = index, before, after
    return collider, most_before, most_after


@kernel
def fixed_lag(plan: Plan, model: Model, pool: Pool, pattern: Pattern, source: int) -> float:
    """Return the least lag that most occurrences have to an event of the source, or infinity."""
    fixed, times, neighbours = math.inf, pattern.times, pool.neighbours
    for entry in range(pool.count):
        for slot in range(NEIGHBOURS):
            lag, index = times[entry] - neighbours[entry, slot, 0], neighbours[entry, slot, 1]
            if abs(lag) < fixed and model.templates[int(index)].source == source:
                same = 0
                for other in range(pool.count):
                    for place in range(0 if math.isnan(times[other]) else NEIGHBOURS):
                        same += (
                            4 * abs(times[other] - neighbours[other, place, 0] - lag) < plan.core
                        )
                fixed = abs(lag) if 2 * same > pattern.count else fixed
    return fixed
