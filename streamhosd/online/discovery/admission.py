"""What a proven pattern is, and which place in the model it gets.

Timing tells. A pattern that keeps a fixed lag to known events is a *part* of them, and so is one
that looks like a part of a known waveform. One that takes turns with a source, at a like size, is
another *shape* of it. One that collides with it, as chance would have it, is another *source*.
"""

import math

from streamhosd.hosd.running import forget
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.vectors import copy, energy
from streamhosd.model.model import Model, belongs, count_sources, main_template
from streamhosd.model.noise import whiten
from streamhosd.model.plan import Plan
from streamhosd.model.rhythm import restart
from streamhosd.model.template import measure_period
from streamhosd.online.discovery.pattern import Pattern
from streamhosd.online.discovery.pool import Pool
from streamhosd.online.tracking.parts import explain_by_part
from streamhosd.online.tracking.tracker import Follower, Tracker

REFUSED = -1

_PART = 0.6
_ALIKE = 0.75
"""A known waveform that explains this share of the pattern's whitened energy is the pattern."""
_SOURCE_FIDELITY = 0.88
_FIDELITY = 0.78
"""Beside a source that it could be mistaken for, a pattern must recur this faithfully."""
_SIZE_RANGE = 20.0
"""Shapes of one source differ by at most this factor in whitened energy."""
_LOCKED = 0.25
_MOSTLY = 0.6
_COLLIDING = 0.15
_COLLISIONS = 3
"""On each side of a source's events; on one side only, they may be the tail of a broad event."""
_FEWEST_OF_A_SOURCE = 6
_ADVANTAGE = 1.5
"""To take another template's place, a pattern must lately have been this many times as frequent."""
_PATIENCE = 4
"""Windows, or paces if those are longer, after which events count as having stopped."""
_FIRST_SHARE = 0.1
_FIRST_WEIGHT = 5.0


@kernel
def has_lapsed(plan: Plan, model: Model, follower: Follower, time: float) -> bool:
    """Should another of the source's events have followed the one at `time` by now?"""
    pace = model.rhythms[follower.bank.source].pace
    return not follower.active or follower.undecided - time > _PATIENCE * max(plan.window, pace)


@kernel
def admit(plan: Plan, model: Model, tracker: Tracker, pool: Pool, pattern: Pattern) -> int:
    """Make the pattern a template and return its place, or return REFUSED."""
    home = place = REFUSED
    for source in range(plan.components):
        follower = tracker.followers[source]
        if not follower.active:
            continue
        heard = not has_lapsed(plan, model, follower, follower.last_familiar)
        collides, lag = _timing(plan, pool, pattern, source)
        size, twin, is_part = _compare(plan, model, follower, pattern)
        alike = size > 1 / _SIZE_RANGE and (size < _SIZE_RANGE or not heard)
        if is_part or (abs(lag) < math.inf and not (alike and abs(lag) > plan.refractory)):
            return REFUSED
        if twin != REFUSED:
            is_separate = collides and model.templates[twin].share < 0.99
            if not is_separate and (heard or _count_since(pattern, follower.last_familiar) < 2):
                return REFUSED
            place = twin
        if not collides and (twin != REFUSED or (alike and plan.merge and home == REFUSED)):
            home = source
    if count_sources(model):
        least = _FIDELITY if max(home, place) != REFUSED else _SOURCE_FIDELITY * plan.merge
        if pattern.fidelity < least or (home == REFUSED and pattern.count < _FEWEST_OF_A_SOURCE):
            return REFUSED
    if place == REFUSED:
        place = _weakest(model, pattern.recent / _ADVANTAGE)
    if place != REFUSED:
        _install(plan, model, tracker, pattern, place, home)
    return place


@kernel
def _count_since(pattern: Pattern, start: float) -> int:
    count = 0
    for time in pattern.times:
        count += time > start
    return count


@kernel
def _timing(plan: Plan, pool: Pool, pattern: Pattern, source: int) -> tuple[bool, float]:
    """Return whether the pattern collides with the source, and its fixed lag to it or infinity."""
    collisions = 0
    fixed = math.inf
    for index in range(pool.count):
        for slot in range(len(pool.neighbours[index])):
            neighbour = pool.neighbours[index][slot]
            lag = pattern.times[index] - neighbour[0]
            if neighbour[1] != source or math.isnan(lag):
                continue
            collisions += plan.core / 2 < abs(lag) < plan.refractory
            same = 0
            for other in range(pool.count):
                for place in range(len(pool.neighbours[other])):
                    known = pool.neighbours[other][place]
                    same += abs(pattern.times[other] - known[0] - lag) < _LOCKED * plan.core
            if same > _MOSTLY * pattern.count and abs(lag) < abs(fixed):
                fixed = lag
    return collisions >= max(_COLLISIONS, _COLLIDING * pattern.count), fixed


@kernel
def _compare(
    plan: Plan, model: Model, follower: Follower, pattern: Pattern
) -> tuple[float, int, bool]:
    """Return the pattern's energy over the source's, its twin there, and whether it is a part."""
    bank, white, length = follower.bank, follower.scan.white, plan.back + 1 + plan.ahead
    whiten(bank.whitener, pattern.waveform, plan.hop - plan.back, length, white)
    own, twin, is_part = energy(white, 0, length), REFUSED, False
    for index in range(plan.components):
        for without_core in range(2 if belongs(model.templates[index], bank.source) else 0):
            explained, lag = explain_by_part(
                plan, model, bank.whitener, index, without_core > 0, white, 0, length
            )
            if 2 * abs(lag) > plan.core:
                is_part |= explained > _PART * own
            elif explained > _ALIKE * own:
                twin = index
    return own / bank.typical, twin, is_part and twin == REFUSED


@kernel
def _weakest(model: Model, bar: float) -> int:
    """Return a free place, or that of the rarest template if its recent count is below `bar`."""
    place = REFUSED
    for index in range(len(model.templates)):
        template = model.templates[index]
        if not template.active:
            return index
        if template.recent < bar:
            place, bar = index, template.recent
    return place


@kernel
def _install(
    plan: Plan, model: Model, tracker: Tracker, pattern: Pattern, place: int, home: int
) -> None:
    template, share = model.templates[place], 1.0
    template.active = False
    source = home
    if home == REFUSED:
        source = 0
        while main_template(model, source) >= 0:
            source += 1
    if main_template(model, source) < 0:
        restart(model.rhythms[source], pattern.pace)
    else:
        follower = tracker.followers[source]
        share = 0.5 if has_lapsed(plan, model, follower, follower.last_familiar) else _FIRST_SHARE
    for each in range(plan.components):
        total = 1e-300
        for other in model.templates:
            total += other.share * belongs(other, each)
        for other in model.templates:
            if belongs(other, each):
                other.share *= (1 - share * (each == source) + 1e-9) / total
    for channel in range(plan.channels):
        copy(template.waveform[channel], pattern.waveform[channel])
    copy(template.scatter, pattern.scatter)
    template.active, template.source, template.share = True, source, share
    template.weight, template.level = min(pattern.weight, _FIRST_WEIGHT), 1.0
    template.strength, template.recent, template.gated = 0.0, 0.0, 0
    template.period, template.learned_until = measure_period(plan, template.waveform), -math.inf
    forget(template.estimator)
