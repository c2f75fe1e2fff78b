"""The search for a pattern that no template explains.

Eq. 101 cannot start from an empty filter, so one estimator runs ungated on the residual. Its delay
filter G tends to the matched filter of whatever recurs there, however faint, and seeds the proof.
Averaged spectra need dozens of occurrences, so the loudest moments of the pool are seeds too.

The search does little while the templates explain the signal: it then keeps loud records only, and
each proof that fails puts off the next.
"""

import math

from streamhosd.hosd.domain import Domain
from streamhosd.hosd.running import Running, filter_taps, forget, learn, locate, take
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.fourier import shift
from streamhosd.kernels.structs import Struct
from streamhosd.kernels.vectors import TINY, copy, energy
from streamhosd.model.model import Model, count_sources
from streamhosd.model.noise import fit_whitener, whiten
from streamhosd.model.plan import Plan
from streamhosd.online.discovery.admission import REFUSED, admit, has_lapsed
from streamhosd.online.discovery.pattern import Pattern, describe
from streamhosd.online.discovery.pool import CAPACITY, MARGIN, Pool, keep, offer, whiten_entry
from streamhosd.online.discovery.proof import Trial, prove
from streamhosd.online.tracking.tracker import Tracker

_SIGNIFICANT = 12.0
_STRICTER = 2.5
"""The evidence that proves a pattern: the first, plus the second times the log of the records seen,
since a longer search has more chances to be wrong."""
_ESTABLISHED = 4.0
_URGENCY = 2.0
_LOUD_SEEDS = 3
_FILTER_RATE = 0.05
"""The search's alpha: G must be able to let go of a bad start."""
_BACK_OFF = 0.12
"""The wait for the next proof, per record since the last success."""
_EAGER_WAIT, _ROOMY_WAIT, _FULL_WAIT = 8, 48, 256
"""The longest wait in records: while a source is wanted, while there is room, and otherwise."""


class Search(Struct):
    records: int
    """That have passed, and since the last pattern was admitted:"""
    fruitless: int
    waited: int
    pool: Pool
    estimator: Running
    trial: Trial
    pattern: Pattern

    def __init__(self, plan: Plan, domain: Domain) -> None:
        self.pool, self.estimator = Pool(plan), Running(domain, plan.window)
        self.trial, self.pattern = Trial(plan), Pattern(plan)


@kernel
def tile_start(plan: Plan, model: Model, tracker: Tracker) -> int:
    """Return the start of the latest tile that has wholly arrived, and whose events are decided."""
    lag = plan.trail + plan.ahead if count_sources(model) else 0
    return tracker.clock - max(lag, plan.hop + MARGIN) - plan.hop


@kernel
def explore(
    plan: Plan, model: Model, tracker: Tracker, search: Search, is_new: bool, last_chance: bool
) -> int:
    """Look at the latest record. Return the place of a new template, or REFUSED."""
    any_heard = any_free = False
    for index in range(plan.components):
        follower = tracker.followers[index]
        any_heard |= not has_lapsed(plan, model, follower, follower.last_familiar)
        template = model.templates[index]
        any_free |= not template.active or template.recent < _ESTABLISHED
    eager = not any_heard or (any_free and not plan.merge)
    roomy = any_free or (plan.merge and plan.components > 1)
    longest = _EAGER_WAIT if eager else _ROOMY_WAIT if roomy else _FULL_WAIT
    if is_new:
        search.records, search.fruitless = search.records + 1, search.fruitless + 1
        search.waited += 1
    left = min(search.fruitless * (_BACK_OFF if eager else 1 - _BACK_OFF), longest) - search.waited
    if left < _ROOMY_WAIT and _collect(plan, model, tracker, search, eager or not roomy):
        search.waited += int(_URGENCY) * is_new * roomy
    if not is_new or (left > 0 and not last_chance) or search.pool.count < 2:
        return REFUSED
    search.waited = 0
    if not _find_pattern(plan, model, search, tracker.clock):
        return REFUSED
    sources = count_sources(model)
    place = admit(plan, model, tracker, search.pool, search.pattern)
    if place != REFUSED:
        search.pool.count = 0
        search.fruitless *= count_sources(model) <= sources
        forget(search.estimator)
        return place
    for index in range(search.pool.count):  # Or it would stand in the way of weaker patterns.
        if not math.isnan(search.pattern.times[index]):
            search.pool.entries[index].tries += 1
    return REFUSED


@kernel
def _collect(plan: Plan, model: Model, tracker: Tracker, search: Search, all_kept: bool) -> bool:
    """Keep the latest record if it is loud, or if all are to be kept. Return whether it is loud."""
    pool, estimator, record = search.pool, search.estimator, model.bench.snippet
    for channel in range(plan.channels):
        pool.whitener.floors[channel] = math.inf if model.health[channel].dead else 0.0
    fit_whitener(model.noise, model.noise.latest, plan.window, pool.whitener)
    loud = offer(plan, model, tracker, pool, tile_start(plan, model, tracker))
    if not (loud or all_kept):
        return False
    keep(plan, pool)
    whiten(pool.whitener, pool.samples[CAPACITY], MARGIN + plan.hop // 2, plan.window, record)
    gate, first = pool.gates[CAPACITY], plan.hop // 2 - plan.back - MARGIN
    for channel in range(len(record)):
        row = record[channel]
        for t in range(max(first, 0), min(first + len(gate), plan.window)):
            row[t] *= gate[t - first]
    take(estimator, record, 0, math.sqrt(plan.channels / (energy(record, 0, plan.window) + TINY)))
    delay, peak = locate(estimator)
    learn(estimator, delay, math.copysign(1.0, peak), plan.spectrum_rate, _FILTER_RATE)
    return loud


@kernel
def _find_pattern(plan: Plan, model: Model, search: Search, now: int) -> bool:
    """Try the seeds, and describe the best pattern if it is proven."""
    pool, trial = search.pool, search.trial
    for index in range(pool.count):
        whiten_entry(plan, pool, index)
    best = bar = _SIGNIFICANT + _STRICTER * math.log(search.records)
    for seed in range(1 + min(_LOUD_SEEDS, pool.count)):
        if seed:
            _seed_from_loudest(plan, pool, trial)
        else:
            _seed_from_estimator(plan, model, search.estimator, trial)
        evidence = prove(plan, pool, trial)
        if evidence > best:
            best = search.pattern.evidence = evidence
            describe(plan, pool, trial, model.bench, now, search.pattern)
    return best > bar


@kernel
def _seed_from_estimator(plan: Plan, model: Model, estimator: Running, trial: Trial) -> None:
    """G's time origin is arbitrary, so it is first moved to where G is largest."""
    response, peak, most = model.bench.snippet, 0, 0.0
    filter_taps(estimator, 0, response)
    for t in range(plan.window):
        power = energy(response, t, 5)
        if power > most:
            peak, most = t + 2, power
    shift(estimator.fourier, estimator.delay_filter, float(peak))
    filter_taps(estimator, plan.back, trial.taps)


@kernel
def _seed_from_loudest(plan: Plan, pool: Pool, trial: Trial) -> None:
    chosen, most = 0, -math.inf
    for index in range(pool.count):
        claim = pool.entries[index].loudness / (1 + pool.entries[index].tries) ** 4
        if claim > most:
            chosen, most = index, claim
    entry = pool.entries[chosen]
    entry.tries += 1
    for channel in range(plan.channels):
        copy(trial.taps[channel], pool.white.rows[chosen, channel, MARGIN + entry.loudest :])
