"""What tracking does at each half window: it measures the background, and renews its filters."""

import math

import numpy as np

from streamhosd.arrays import Vector
from streamhosd.hosd.threshold import cumulant_threshold
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Scratch
from streamhosd.kernels.vectors import energy
from streamhosd.model.model import Model, belongs, count_sources
from streamhosd.model.noise import roughness
from streamhosd.model.plan import CUMULANT, Plan
from streamhosd.model.template import slope_product
from streamhosd.online.tracking.background import CAP, capped_sum, mark_background, whitened_sum
from streamhosd.online.tracking.filters import design, run_filters
from streamhosd.online.tracking.reconstruction import SCORE, row_of
from streamhosd.online.tracking.sequence import prune
from streamhosd.online.tracking.tracker import Follower, Tracker

_LEVEL_RATE = 0.25
"""Per half window. Motion noise comes and goes within seconds."""
_CUMULANT_WINDOWS = 4


class Workspace(Scratch):
    values: Vector

    def __init__(self, plan: Plan) -> None:
        self.values = np.zeros(_CUMULANT_WINDOWS * plan.window)


@kernel
def adapt(plan: Plan, model: Model, tracker: Tracker, room: Workspace) -> None:
    for source in range(plan.components):
        follower = tracker.followers[source]
        if follower.active:
            _measure_background(plan, model, tracker, follower, room.values)
            prune(plan, model.rhythms[source], follower.chain, follower.undecided)
    for index in range(plan.components if plan.threshold_kind == CUMULANT else 0):
        start = tracker.clock - plan.lookahead - len(room.values)
        scores = row_of(plan, tracker.signals, index, plan.channels + SCORE, start)
        if scores[len(room.values) // 2]:
            recent = scores[: len(room.values)]
            tracker.thresholds[index] = cumulant_threshold(recent, room.values, plan.order)


@kernel
def renew_filters(plan: Plan, model: Model, tracker: Tracker) -> None:
    """Design each source's filters, and share out the time that `max_delay` leaves for waiting."""
    sources = count_sources(model)
    for source in range(plan.components):
        follower = tracker.followers[source]
        if not follower.active:
            continue
        design(plan, model, model.noise.latest, follower.bank)
        weaker = 0
        for other in range(plan.components if sources > 1 else 0):
            weaker += 0 < _steepness(plan, model, other) < _steepness(plan, model, source)
        least = min(plan.patience, plan.lookahead + plan.core // 2)
        step = min(2 * plan.core, (plan.patience - least) // max(sources - 1, 1))
        enough = plan.lookahead + math.ceil(plan.refractory) + 1 + (sources - 1) * step
        follower.patience = max(min(plan.patience, enough) - weaker * step, plan.lookahead + 1)
        for index in range(plan.components):
            if follower.bank.sizes[index] and not tracker.measured[index]:
                tracker.variances[index] = tracker.powers[index] = follower.bank.sizes[index] ** -2


@kernel
def _steepness(plan: Plan, model: Model, source: int) -> float:
    total = 0.0
    for template in model.templates:
        for channel in range(plan.channels if belongs(template, source) else 0):
            core = template.waveform[channel, plan.hop - plan.core :]
            slope = slope_product(core, core, 2 * plan.core + 1)
            total += template.share * slope / (roughness(model.noise, channel, channel) + 1e-200)
    return total


@kernel
def _measure_background(
    plan: Plan, model: Model, tracker: Tracker, follower: Follower, weights: Vector
) -> None:
    """Look at the latest half window from which the source's events have been subtracted."""
    scan, bank = follower.scan, follower.bank
    scan.first, scan.count = follower.undecided - plan.core - plan.hop, plan.hop
    run_filters(plan, model, tracker.signals, bank, False, scan)
    mark_background(plan, tracker.signals, tracker.log, scan, weights)
    weights = weights[: plan.hop]
    unrest = energy(scan.plain, plan.lags + plan.back, plan.hop) / plan.hop / bank.power
    follower.unrest += _LEVEL_RATE * (min(unrest, 3 * follower.unrest + 1) - follower.unrest)
    for index in range(plan.components):
        square = bank.sizes[index] ** 2
        if not square:
            continue
        variance = tracker.variances[index] * square + bank.faintest
        power = tracker.powers[index] * square + bank.faintest / bank.length
        total, count = capped_sum(scan.outputs[index], weights, CAP * variance)
        if count and total:
            tracker.measured[index] += count / plan.hop
            rate = max(_LEVEL_RATE, 1 / (tracker.measured[index] + 0.5)) / plan.hop
            if CAP * total < count * variance:  # A burst has ended.
                rate = (1 - _LEVEL_RATE) / plan.hop
            tracker.variances[index] += rate * (total - count * variance) / square
            total = whitened_sum(plan, scan, 0, weights, CAP * power) / bank.whitener.rank
            tracker.powers[index] += rate * (total - count * power) / square
            tracker.variances[index] = max(tracker.variances[index], 0.0)
            tracker.powers[index] = max(tracker.powers[index], 0.0)
