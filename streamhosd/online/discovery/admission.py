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
from streamhosd.model.plan import Plan
from streamhosd.model.rhythm import restart
from streamhosd.model.template import measure_period, slope_product
from streamhosd.online.discovery.kinship import NOBODY, compare, count_collisions, fixed_lag
from streamhosd.online.discovery.pattern import Pattern
from streamhosd.online.discovery.pool import Pool
from streamhosd.online.tracking.tracker import Follower, Tracker, has_lapsed

REFUSED = -1
ESTABLISHED = 4.0
"""A template with fewer recent events than this leaves its place open."""

_SHAPE_FIDELITY = 0.8
"""A new shape of a source that is being heard must recur this faithfully. So must a new source
beside a young one."""
_SUCCESSOR_FIDELITY = (0.7, 0.9)
"""The same, to take over from a source that has stopped: if weaker than that, and if about as
strong or more, as motion is."""
_NEWCOMER_FIDELITY = 0.97
"""And to be a new source beside a settled one: rhythmic motion reaches 0.95."""
_SIZE_RANGE = 8.0
"""Shapes of one source differ by at most this factor in whitened energy."""
_SUCCESSOR_RANGE = 30.0
"""What takes the place of a source that has stopped may be this much smaller, and still be it."""
_YOUNG = 12
_SETTLED = 128
"""In records that have passed a template's gate."""
_FEWEST = 6
"""With fewer occurrences, timing tells nothing."""
_FIRST_WEIGHT = 12.0
"""A proof has fitted its own noise, so its average counts as at most so many events."""


@kernel
def admit(plan: Plan, model: Model, tracker: Tracker, pool: Pool, pattern: Pattern) -> int:
    """Make the pattern a template, or move one that it belies. Return that place, or REFUSED."""
    home = place = REFUSED
    age = -1  # Of the oldest source that is being heard; 0 if none is, and -1 if none is known.
    for source in range(plan.components):
        follower, main = tracker.followers[source], main_template(model, source)
        if not follower.active:
            continue
        known, heard = model.templates[main], _is_heard(plan, model, follower)
        size, twin, is_part = compare(plan, model, follower, pattern)
        is_young, silence = known.gated < _SETTLED, follower.undecided - follower.last_familiar
        is_present = heard or _count_since(pattern, follower.last_familiar) >= 2
        is_better = is_present and size > 0.5 and pattern.recent > known.recent
        if (is_part or twin == main) and is_young and is_better:
            return _install(plan, model, pattern, main, source)  # That was a poor first guess.
        alike = 1 / _SIZE_RANGE < size < _SIZE_RANGE if heard else size > 1 / _SUCCESSOR_RANGE
        lag = fixed_lag(plan, model, pool, pattern, source)
        if is_part or (lag < math.inf and not (alike and lag > plan.refractory)):
            return REFUSED
        if known.gated < min(_YOUNG, pattern.count) and not heard:  # An artifact at the start.
            place = main
            continue
        for template in model.templates:
            age = max(age, template.gated * heard * belongs(template, source))
        collider, before, after = count_collisions(plan, model, pool, pattern, source)
        if twin != NOBODY:
            if min(before, after) and collider != twin:  # These two do not take turns after all.
                return _set_apart(plan, model, max(twin, collider), pattern.pace)
            if heard or not is_present:
                return REFUSED
            place, home = twin, source
        elif alike and plan.merge and home == REFUSED and not min(before, after):
            if (before + after) * _FEWEST > pattern.count:  # The start or tail of a broad event.
                return REFUSED
            home = source
        elif plan.merge and not (heard or alike) and silence < plan.memory:  # A trace that it left.
            return REFUSED
    if age >= 0 and not _is_credible(plan, model, tracker, pattern, home, age):
        return REFUSED
    if place == REFUSED:
        place = _weakest(model, pattern.recent)
    return REFUSED if place == REFUSED else _install(plan, model, pattern, place, home)


@kernel
def _is_heard(plan: Plan, model: Model, follower: Follower) -> bool:
    return not has_lapsed(plan, model, follower, follower.last_familiar)


@kernel
def _is_credible(
    plan: Plan, model: Model, tracker: Tracker, pattern: Pattern, home: int, age: int
) -> bool:
    """Is the pattern sure enough to join the source `home`, or with REFUSED to be a new one?"""
    if pattern.count < _FEWEST and (home == REFUSED or count_sources(model) > 1):
        return False
    if home == REFUSED:
        goes_on = _count_since(pattern, tracker.clock - _FEWEST * max(plan.window, pattern.pace))
        least = _SHAPE_FIDELITY if age < _SETTLED else _NEWCOMER_FIDELITY
        return goes_on > 0 and (pattern.fidelity >= least or not plan.merge)
    follower = tracker.followers[home]
    if _is_heard(plan, model, follower):
        return pattern.fidelity >= _SHAPE_FIDELITY
    power = energy(pattern.waveform, 0, plan.window) / plan.window
    least = _SUCCESSOR_FIDELITY[int(power > 0.7 * follower.bank.power)]
    return pattern.fidelity >= least or pattern.steadiness >= _SUCCESSOR_FIDELITY[1]


@kernel
def _count_since(pattern: Pattern, start: float) -> int:
    count = 0
    for time in pattern.times:
        count += time > start
    return count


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
def _install(plan: Plan, model: Model, pattern: Pattern, place: int, home: int) -> int:
    template = model.templates[place]
    template.active = False
    source = _free_source(model) if home == REFUSED else home
    if main_template(model, source) < 0:
        restart(model.rhythms[source], pattern.pace)
    _share_out(plan, model)
    for channel in range(plan.channels):
        copy(template.waveform[channel], pattern.waveform[channel])
    copy(template.scatter, pattern.scatter)
    template.active, template.source, template.share = True, source, 0.5
    template.weight, template.level = min(pattern.weight, _FIRST_WEIGHT), 1.0
    template.strength, template.recent, template.gated = 0.0, 0.0, 0
    template.period, template.learned_until = measure_period(plan, template.waveform), -math.inf
    forget(template.estimator)
    _share_out(plan, model)
    return place


@kernel
def _set_apart(plan: Plan, model: Model, place: int, pace: float) -> int:
    """Give a template a source of its own, or drop it if it has only been following noise."""
    template, source = model.templates[place], _free_source(model)
    own = scatter = 0.0
    for channel in range(plan.channels):
        core = template.waveform[channel, plan.hop - plan.core :]
        own += slope_product(core, core, 2 * plan.core + 1)
        scatter += template.scatter[channel]
    is_real = template.recent > ESTABLISHED and own > _SUCCESSOR_FIDELITY[1] * (own + scatter)
    template.source, template.active = source, is_real
    restart(model.rhythms[source], pace)
    _share_out(plan, model)
    return place


@kernel
def _free_source(model: Model) -> int:
    source = 0
    while main_template(model, source) >= 0:
        source += 1
    return source


@kernel
def _share_out(plan: Plan, model: Model) -> None:
    """Make each source's shares add up to 1."""
    for source in range(plan.components):
        total = 0.0
        for template in model.templates:
            total += template.share * belongs(template, source)
        for template in model.templates:
            if belongs(template, source):
                template.share = (template.share + 1e-30) / (total + 1e-30)
