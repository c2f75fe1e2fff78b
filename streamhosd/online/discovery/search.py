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
from streamhosd.online.discovery.admission import ESTABLISHED, REFUSED, admit
from streamhosd.online.discovery.pattern import Pattern, describe
from streamhosd.online.discovery.pool import CAPACITY, MARGIN, Pool, keep, offer, whiten_entry
from streamhosd.online.discovery.proof import Trial, prove
from streamhosd.online.tracking.tracker import Tracker, has_lapsed, is_in_doubt

_SIGNIFICANT = 12.0
_STRICTER = 2.5
"""The evidence that proves a pattern: the first, plus the second times the log of the records seen,
since a longer search has more chances to be wrong."""
_SEEDS = 4
"""G, and then the loudest moments. Once a source is being followed, half as many are tried."""
_FILTER_RATE = 0.05
"""The search's alpha: G must be able to let go of a bad start."""
_BACK_OFF = 0.12
"""The wait for the next proof, per record since the last source was found."""
_KEEN_WAIT = 24.0
_LONGEST_WAIT = 1024.0
"""Its limit in records: while there is room or a source is wanted, and otherwise."""
_DROWSY = 120
_GLANCE = 4
"""After so many fruitless records, and while no event is in doubt, one in so many is looked at."""


class Search(Struct):
    records: int
    """That have passed, and since the last pattern was admitted:"""
    fruitless: int
    waited: float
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
        any_free |= not template.active or template.recent < ESTABLISHED
    eager = not any_heard or (any_free and not plan.merge)
    roomy = any_free or (plan.merge and plan.components > 1)
    wait = min(search.fruitless, _LONGEST_WAIT)
    if eager or roomy:
        wait = min(search.fruitless * _BACK_OFF, _KEEN_WAIT)
    all_kept, novelty = eager or not roomy, 0.0
    awake = search.fruitless <= _DROWSY or is_in_doubt(plan, tracker)
    if eager or (
        awake or search.records % _GLANCE == 0 if roomy else wait - search.waited < CAPACITY
    ):
        novelty = _collect(plan, model, tracker, search, all_kept)
    if not is_new:
        return REFUSED
    search.records, search.fruitless = search.records + 1, search.fruitless + 1
    search.waited += all_kept + novelty * (roomy or eager)
    if (search.waited <= wait and not last_chance) or search.pool.count < 2:
        return REFUSED
    search.waited, sources = 0.0, count_sources(model)
    place = _try_seeds(plan, model, tracker, search, _SEEDS if eager else _SEEDS // 2)
    if place != REFUSED:
        search.pool.count = 0
        search.fruitless *= count_sources(model) <= sources
        forget(search.estimator)
    return place


@kernel
def _collect(plan: Plan, model: Model, tracker: Tracker, search: Search, all_kept: bool) -> float:
    """Keep the latest record if it is loud, or if all are to be kept. Return its novelty."""
    pool, estimator, record = search.pool, search.estimator, model.bench.snippet
    for channel in range(plan.channels):
        pool.whitener.floors[channel] = math.inf if model.health[channel].dead else 0.0
    fit_whitener(model.noise, model.noise.latest, plan.window, pool.whitener)
    novelty = offer(plan, model, tracker, pool, tile_start(plan, model, tracker))
    if not (novelty or all_kept):
        return 0.0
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
    return novelty


@kernel
def _try_seeds(plan: Plan, model: Model, tracker: Tracker, search: Search, seeds: int) -> int:
    """Admit a proven pattern: the best if it is the first, or else any that the model accepts."""
    pool, trial, pattern = search.pool, search.trial, search.pattern
    for index in range(pool.count):
        whiten_entry(plan, pool, index)
    best = bar = _SIGNIFICANT + _STRICTER * math.log(search.records)
    for seed in range(min(seeds, 1 + pool.count)):
        if seed:
            _seed_from_loudest(plan, pool, trial)
        else:
            _seed_from_estimator(plan, model, search.estimator, trial)
        evidence = prove(plan, pool, trial)
        if evidence <= best:
            continue
        pattern.evidence = evidence
        describe(plan, pool, trial, model.bench, tracker.clock, pattern)
        if not count_sources(model):
            best = evidence
            continue
        place = admit(plan, model, tracker, pool, pattern)
        if place != REFUSED:
            return place
        for index in range(pool.count):  # Or it would stand in the way of weaker patterns.
            pool.entries[index].tries += not math.isnan(pattern.times[index])
    return admit(plan, model, tracker, pool, pattern) if best > bar else REFUSED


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
