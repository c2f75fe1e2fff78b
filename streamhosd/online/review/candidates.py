"""A second look at a stretch, with the whole filter, the templates as they are now, and the
background on both sides of each peak.

Near a prompt event the source is put back into the residual, so that the event and its rivals are
weighed afresh. Elsewhere the residual is read, in which the events' other parts are gone.
"""

import math

import numpy as np

from streamhosd.arrays import Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.interpolation import REACH, refine_peak
from streamhosd.kernels.structs import Scratch, Table, make_table
from streamhosd.kernels.vectors import TINY, fill
from streamhosd.model.model import Model, main_template
from streamhosd.model.noise import roughness
from streamhosd.model.plan import Plan
from streamhosd.model.template import slope_product
from streamhosd.online.intake.ring import since
from streamhosd.online.tracking.background import CAP, capped_sum, mark_background, whitened_sum
from streamhosd.online.tracking.decision import (
    Peak,
    lowest_peak,
    next_peak,
    stands_out,
    trust_in_odd_events,
    weigh,
)
from streamhosd.online.tracking.filters import Bank, Scan, design, run_filters
from streamhosd.online.tracking.reconstruction import EVERY_SOURCE, cut
from streamhosd.online.tracking.sequence import Chain, extend
from streamhosd.online.tracking.tracker import Tracker, passes

_MUTED = 0.05
"""A channel with less than this share of an event's energy has failed, if another has it all."""


class Look(Scratch):
    residual: Scan
    """It reaches a window further to each side."""
    restored: Scan
    weights: Vector
    """Per column of `residual`: is it background?"""
    near_event: Vector
    """Per column of `restored`."""
    variances: Vector
    """Per component, over the whole of `residual`."""
    present: Vector
    shown: Vector
    """Per channel: its roughness, and its slope's energy over that of an event."""
    peaks: Table[Peak]

    def __init__(self, plan: Plan) -> None:
        self.residual, self.restored = Scan(plan, 3 * plan.window), Scan(plan, 2 * plan.window)
        self.weights, self.near_event = np.zeros((2, 3 * plan.window))
        self.variances = np.zeros(plan.components)
        self.present, self.shown = np.zeros((2, plan.channels))
        self.peaks = make_table(Peak, 2)


@kernel
def gather(
    plan: Plan,
    model: Model,
    tracker: Tracker,
    look: Look,
    bank: Bank,
    chain: Chain,
    start: int,
    stop: int,
) -> float:
    """Add the peaks from `start` to `stop`, at most a window, to the chain.

    Return the score that a usual event would have had there.
    """
    follower = tracker.followers[bank.source]
    was_sure = follower.doubted < start - plan.core and follower.last_event > stop
    if was_sure and plan.lookahead == plan.ahead:
        return _adopt(plan, model, tracker, look, follower.bank, chain, start, stop)
    residual, restored, margin = look.residual, look.restored, plan.core + REACH + 2
    if plan.channels > 1:
        _measure_channels(plan, model, tracker, look, start, stop)
        _leave_out_muted(plan, model, tracker, look, bank.source, start, stop)
    design(plan, model, look.present, bank)
    residual.first, residual.count = start - plan.window, stop - start + 2 * plan.window
    restored.first, restored.count = start - margin, stop - start + 2 * margin
    run_filters(plan, model, tracker.signals, bank, False, residual)
    run_filters(plan, model, tracker.signals, bank, True, restored)
    mark_background(plan, tracker.signals, tracker.log, residual, look.weights)
    for index in range(plan.components):
        if bank.sizes[index]:
            look.variances[index] = _level(residual.outputs[index], look.weights[: residual.count])
        lowest = lowest_peak(bank, index, look.variances[index])
        residual.lowest[index] = restored.lowest[index] = lowest
    fill(look.near_event, 0.0)
    for event in tracker.log:
        if event.probability and bank.sizes[event.component]:
            first = int(event.time - plan.refractory) + 2 - start
            last = int(event.time + plan.refractory) - 1 - start
            fill(look.near_event[max(first, 0) : max(last, 0)], 1.0)

    time = start
    while time < stop:
        end, near = time + 1, look.near_event[time - start]
        while end < stop and look.near_event[end - start] == near:
            end += 1
        scan = restored if near else residual
        time = next_peak(scan, time, end)
        while time < end:
            trust = trust_in_odd_events(model, bank, follower.unrest, time - chain.convinced)
            if _examine(plan, model, tracker, look, bank, scan, time, trust):
                extend(plan, model.rhythms[bank.source], chain, look.peaks[0])
            time = next_peak(scan, time + 1, end)
    first, row = plan.hop, residual.outputs[main_template(model, bank.source)]
    variance = _level(row[first:], look.weights[first : residual.count - first])
    return math.sqrt(bank.typical / (variance + bank.faintest))


@kernel
def _adopt(
    plan: Plan,
    model: Model,
    tracker: Tracker,
    look: Look,
    bank: Bank,
    chain: Chain,
    start: int,
    stop: int,
) -> float:
    """Do the work of `gather` with the prompt events, where they left no doubt."""
    for number in range(max(tracker.events - len(tracker.log), 0), tracker.events):
        event = tracker.log[number % len(tracker.log)]
        first = max(start - 1, chain.peaks[chain.count - 1].time + 1)  # Stretches overlap a little.
        if bank.sizes[event.component] and first <= event.time < stop + 1:
            look.peaks[0] = event
            extend(plan, model.rhythms[bank.source], chain, look.peaks[0])
    main = main_template(model, bank.source)
    variance = tracker.variances[main] * bank.sizes[main] ** 2
    return math.sqrt(bank.typical / (variance + bank.faintest))


@kernel
def _measure_channels(
    plan: Plan, model: Model, tracker: Tracker, look: Look, start: int, stop: int
) -> None:
    rows, count = look.residual.plain, stop - start + 2 * plan.core
    cut(plan, model, tracker.signals, EVERY_SOURCE, start - plan.core, count + 1, rows)
    for channel in range(plan.channels):
        row, total = rows[channel], 0.0
        for t in range(count):
            total += (row[t + 1] - row[t]) ** 2
        look.present[channel] = total / count


@kernel
def _leave_out_muted(
    plan: Plan, model: Model, tracker: Tracker, look: Look, source: int, start: int, stop: int
) -> None:
    """Take a channel for noisy if it has lost the source. Saturated, it would look flawless."""
    rows, count = look.residual.plain, stop - start + 2 * plan.core
    cut(plan, model, tracker.signals, source, start - plan.core, count, rows)
    waveform = model.templates[main_template(model, source)].waveform
    shown, most = look.shown, 0.0
    for channel in range(plan.channels):
        core = waveform[channel, plan.hop - plan.core :]
        usual = slope_product(core, core, 2 * plan.core + 1) + TINY
        shown[channel] = slope_product(rows[channel], rows[channel], count) / usual
        # Noise shows no source. A slope over two samples has at most 4 times its roughness.
        noise = 4 * count * roughness(model.noise, channel, channel) / usual
        most = max(most, min(shown[channel] - noise, 1.0))
    for channel in range(plan.channels):
        if shown[channel] < _MUTED * most:
            look.present[channel] = math.inf


@kernel
def _level(row: Vector, weights: Vector) -> float:
    """Return a mean square in which a few large values count for little. No weights give 1."""
    level = math.inf
    for _ in range(3):
        total, count = capped_sum(row, weights, CAP * level)
        level = total / count if count else 1.0
    return level


@kernel
def _examine(
    plan: Plan,
    model: Model,
    tracker: Tracker,
    look: Look,
    bank: Bank,
    scan: Scan,
    time: int,
    trust: float,
) -> bool:
    """Put the best reading of the peaks at `time` into `look.peaks[0]`, if there is one."""
    if since(tracker.signals.input, plan.channels, time)[0] == plan.channels:
        return False
    best, peak = -math.inf, look.peaks[1]
    for index in range(plan.components):
        if stands_out(plan, bank, scan, index, time, time + plan.core):
            variance, power = _measure_surroundings(plan, look, bank, index, time)
            weigh(plan, model, bank, scan, index, time, variance, power, trust, peak)
            if passes(plan, tracker, peak) and peak.evidence > best:
                peak.time = refine_peak(scan.outputs[index], scan.first, peak.time)
                best, look.peaks[0] = peak.evidence, peak
    return best > -math.inf


@kernel
def _measure_surroundings(
    plan: Plan, look: Look, bank: Bank, index: int, time: int
) -> tuple[float, float]:
    """Take the background from a window to each side of the peak, less the peak's own reach."""
    scan, cap = look.residual, CAP * look.variances[index]
    variance = power = 0.0
    count = 1e-9
    for start in (time - plan.window - scan.first, time + plan.back - scan.first):
        weights = look.weights[start : start + plan.window - plan.back]
        total, counted = capped_sum(scan.outputs[index, start:], weights, cap)
        variance, count = variance + total, count + counted
        power += whitened_sum(plan, scan, start, weights, cap) / bank.whitener.rank
    return variance / count, power / count
