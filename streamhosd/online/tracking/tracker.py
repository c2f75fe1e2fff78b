"""The path of each new sample: weigh each peak when its time is up, and release the events.

Invariant: what is decided at a time depends on the samples up to that time alone, however many more
the ring holds. So chunks change nothing, and the past can be replayed. Sources share one residual.
The strongest decides first, so that the others see the signal without it.
"""

import math

import numpy as np

from streamhosd.arrays import Vector
from streamhosd.hosd.threshold import window_weight
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.interpolation import REACH, refine_peak
from streamhosd.kernels.structs import Struct, Table, make_table
from streamhosd.kernels.vectors import put_scaled
from streamhosd.model.classes import recognize, take_specimen
from streamhosd.model.model import Model, main_template
from streamhosd.model.plan import ADAPTIVE, CUMULANT, SHORTEST_INTERVAL, Plan
from streamhosd.model.rhythm import UNKNOWN
from streamhosd.online.intake.ring import Ring, empty, make_room, since
from streamhosd.online.outbox import PROMPT, Outbox, post_event
from streamhosd.online.tracking.decision import (
    CONVINCING,
    NEGLIGIBLE,
    Peak,
    even_score,
    lowest_peak,
    next_peak,
    stands_out,
    trust_in_odd_events,
    weigh,
)
from streamhosd.online.tracking.filters import Bank, Scan, run_filters
from streamhosd.online.tracking.reconstruction import SCORE, Signals, cut, draw, row_of
from streamhosd.online.tracking.sequence import Chain, begin, calibrate, extend, odds_of

_HOLE = 1.5
"""An interval of so many paces may hide an event."""
_CERTAIN = 20.0
"""Evidence that no rhythm could outweigh."""
_LAPSE = 4.0
"""Windows, or paces if those are longer, after which events count as having stopped."""


class Follower(Struct):
    """The tracking of one source."""

    active: bool
    patience: int
    """A peak is decided this long after its time."""
    undecided: int
    """The first time that has not been."""
    scored: int
    """The first time whose score has not been written."""
    started: bool
    """Whether `last_event` was one."""
    last_event: float
    last_familiar: float
    """Time of the last event that had a learned shape."""
    last_reported: float
    unrest: float
    """The residual's recent power, over that of the source."""
    doubted: float
    """Time of the last peak or interval that hindsight could judge otherwise."""
    bank: Bank
    chain: Chain
    scan: Scan

    def __init__(self, plan: Plan, source: int) -> None:
        self.bank, self.chain = Bank(plan, source, plan.lookahead), Chain()
        self.scan = Scan(plan, plan.window + plan.patience + plan.core + REACH)
        self.last_reported = -math.inf


class Tracker(Struct):
    clock: int
    """The time of the next sample to be tracked."""
    seen: int
    """The highest that the clock has been. Below it, the past is being replayed."""
    followers: list[Follower]
    variances: Vector
    powers: Vector
    """Per component: the background in its output and in the whitened signal, over
    the squared size of its template."""
    measured: Vector
    """How many half windows those rest on."""
    thresholds: Vector
    """From Eqs. 78-80."""
    signals: Signals
    events: int
    log: Table[Peak]
    """Recent events; number n is at n modulo the length."""
    peaks: Table[Peak]
    """The peak at hand, a rival, and one being weighed."""

    def __init__(self, plan: Plan, conditioned: Ring) -> None:
        self.followers = [Follower(plan, source) for source in range(plan.components)]
        self.variances, self.powers, self.measured = np.zeros((3, plan.components))
        self.thresholds = np.full(plan.components, math.inf)
        self.signals = Signals(plan, conditioned)
        most = plan.components * (3 * plan.window + plan.trail) // SHORTEST_INTERVAL
        self.log = make_table(Peak, min(most, 16 * plan.components + 16))
        self.peaks = make_table(Peak, 3)


@kernel
def set_clock(plan: Plan, model: Model, tracker: Tracker, time: int) -> None:
    """Forget all events, and go on from `time` with the sources that the model has now."""
    tracker.clock, tracker.events = time, 0
    empty(tracker.signals.components, time)
    for event in tracker.log:
        event.probability = 0.0
    for source in range(plan.components):
        follower = tracker.followers[source]
        follower.active = main_template(model, source) >= 0
        follower.undecided, follower.scored = time - plan.patience, time - plan.lookahead
        follower.last_event = time - plan.patience - plan.refractory - 1
        follower.last_familiar, follower.started = follower.last_event, False
        follower.doubted = time + plan.window
        begin(follower.chain, follower.last_event, UNKNOWN, model.rhythms[source].pace)


@kernel
def has_lapsed(plan: Plan, model: Model, follower: Follower, time: float) -> bool:
    """Should another of the source's events have followed the one at `time` by now?"""
    pace = model.rhythms[follower.bank.source].pace
    return not follower.active or follower.undecided - time > _LAPSE * max(plan.window, pace)


@kernel
def is_in_doubt(plan: Plan, tracker: Tracker) -> bool:
    """Has any source lately had other than sure events on time? If none has, less work will do."""
    doubt, since_when = False, tracker.clock - plan.trail - 2 * plan.window
    for follower in tracker.followers:
        doubt |= follower.active and not follower.doubted < since_when < follower.last_event
    return doubt


@kernel
def track(plan: Plan, model: Model, tracker: Tracker, outbox: Outbox, end: int) -> None:
    """Move the clock to `end`, which lies within the present half window."""
    make_room(tracker.signals.components, tracker.clock)
    _rescan(plan, model, tracker, end)
    while True:
        source, time, due = -1, 0, end
        for other in range(plan.components):
            follower = tracker.followers[other]
            if follower.active:
                stop = due - follower.patience
                found = next_peak(follower.scan, follower.undecided, stop)
                if found < stop:
                    source, time, due = other, found, found + follower.patience
        for follower in tracker.followers:
            follower.undecided = max(follower.undecided, due - follower.patience)
        if source < 0:
            break
        follower, now = tracker.followers[source], max(due, tracker.clock)
        follower.undecided = time + 1
        if _decide(plan, model, tracker, follower, time):
            _write_scores(plan, tracker, now + 1)
            _release(plan, model, tracker, outbox, follower, now)
            _rescan(plan, model, tracker, end)
    _write_scores(plan, tracker, end)
    tracker.clock, tracker.seen = end, max(tracker.seen, end)


@kernel
def _rescan(plan: Plan, model: Model, tracker: Tracker, end: int) -> None:
    for follower in tracker.followers:
        if follower.active:
            scan = follower.scan
            scan.first = follower.undecided - max(plan.core, REACH + 2)
            scan.count = end - plan.lookahead - scan.first
            run_filters(plan, model, tracker.signals, follower.bank, False, scan)
            for index in range(plan.components):
                variance = tracker.variances[index] * follower.bank.sizes[index] ** 2
                scan.lowest[index] = lowest_peak(follower.bank, index, variance)


@kernel
def _write_scores(plan: Plan, tracker: Tracker, end: int) -> None:
    """Keep the filters' outputs as they were before any event at their time was subtracted."""
    for follower in tracker.followers:
        start, stop, scan = follower.scored, end - plan.lookahead, follower.scan
        for index in range(plan.components if follower.active else 0):
            size = follower.bank.sizes[index]
            if size:
                row = row_of(plan, tracker.signals, index, plan.channels + SCORE, start)
                variance = tracker.variances[index] * size**2 + follower.bank.faintest
                outputs = scan.outputs[index, start - scan.first :]
                put_scaled(row[: stop - start], 1 / math.sqrt(variance), outputs)
        follower.scored = stop


@kernel
def _examine(
    plan: Plan, model: Model, tracker: Tracker, follower: Follower, time: int, known: int, slot: int
) -> bool:
    """Put the best reading of the peaks at `time` into `tracker.peaks[slot]`, if there is one."""
    bank, scan = follower.bank, follower.scan
    if since(tracker.signals.input, plan.channels, time)[0] == plan.channels:
        return False
    best, peak = -math.inf, tracker.peaks[2]
    trust = trust_in_odd_events(model, bank, follower.unrest, time - follower.chain.convinced)
    for index in range(plan.components):
        if stands_out(plan, bank, scan, index, time, known):
            square = bank.sizes[index] ** 2
            variance, power = tracker.variances[index] * square, tracker.powers[index] * square
            weigh(plan, model, bank, scan, index, time, variance, power, trust, peak)
            if passes(plan, tracker, peak) and peak.evidence > best:
                best, tracker.peaks[slot] = peak.evidence, peak
    return best > -math.inf


@kernel
def passes(plan: Plan, tracker: Tracker, peak: Peak) -> bool:
    """Is the peak worth keeping? One above a threshold that the user has set needs no evidence."""
    upright = peak.amplitude > 0 or plan.order == 4
    if plan.threshold_kind != ADAPTIVE and upright and is_high_enough(plan, tracker, peak):
        peak.evidence = max(peak.evidence, 0.0) + _CERTAIN + math.log(peak.score)
    return peak.evidence > NEGLIGIBLE


@kernel
def is_high_enough(plan: Plan, tracker: Tracker, peak: Peak) -> bool:
    """An event below a set threshold is not reported, but neither is it taken for background."""
    if plan.threshold_kind == ADAPTIVE:
        return True
    return peak.score > _set_threshold(plan, tracker, peak.component)


@kernel
def _set_threshold(plan: Plan, tracker: Tracker, index: int) -> float:
    return tracker.thresholds[index] if plan.threshold_kind == CUMULANT else plan.threshold


@kernel
def threshold_of(plan: Plan, model: Model, tracker: Tracker, index: int) -> float:
    """Return a component's threshold as a score."""
    if plan.threshold_kind != ADAPTIVE:
        return _set_threshold(plan, tracker, index)
    bank = tracker.followers[model.templates[index].source].bank
    return even_score(model, bank, index, tracker.variances[index] * bank.sizes[index] ** 2)


@kernel
def _decide(plan: Plan, model: Model, tracker: Tracker, follower: Follower, time: int) -> bool:
    """Is the peak at `time` more likely an event than not, and than any rival that has followed?"""
    known = time + follower.patience - plan.lookahead
    if not _examine(plan, model, tracker, follower, time, known, 0):
        return False
    peak, rhythm = tracker.peaks[0], model.rhythms[follower.bank.source]
    odds = extend(plan, rhythm, follower.chain, peak)
    is_due = plan.refractory <= peak.time - follower.last_event < _HOLE * rhythm.pace
    if not (is_due and peak.familiar and peak.evidence > CONVINCING + 1):
        follower.doubted = peak.time
    # With little time to wait, the onset of an event may have passed for an unlearned shape.
    corrects = peak.familiar and follower.last_familiar < follower.last_event
    if not odds > 0 or (peak.time - follower.last_event < plan.refractory and not corrects):
        return False
    rivals, stop = 0.0, min(known, time + math.ceil(plan.refractory))
    later = next_peak(follower.scan, time + 1, stop)
    while later < stop:
        if _examine(plan, model, tracker, follower, later, known, 1):
            rival = odds_of(plan, rhythm, follower.chain, tracker.peaks[1])
            if rival > odds:
                follower.doubted = peak.time
                return False
            rivals += math.exp(rival - odds) * (later - time > plan.core)
        later = next_peak(follower.scan, later + 1, stop)
    if known - time > REACH + 1:
        scan = follower.scan
        peak.time = refine_peak(scan.outputs[peak.component], scan.first, peak.time)
    peak.probability = 1 / (1 + math.exp(-odds) + rivals)
    return True


@kernel
def _release(
    plan: Plan, model: Model, tracker: Tracker, outbox: Outbox, follower: Follower, now: int
) -> None:
    """Report the peak at hand as an event, unless it is being replayed; subtract it, and log it."""
    event, source = tracker.peaks[0], follower.bank.source
    is_high, is_new = is_high_enough(plan, tracker, event), now >= tracker.seen
    if is_high and is_new and event.time - follower.last_reported >= plan.refractory:
        interval = event.time - follower.last_event if follower.started else math.nan
        row = post_event(plan, outbox, PROMPT, event.time, interval)
        row.time, row.source = row.sample / plan.input_rate, source
        row.component, row.score, row.amplitude = event.component, event.score, event.amplitude
        row.confidence, follower.last_reported = calibrate(event.probability), event.time
        known = now - math.ceil(event.time) - REACH
        row.label = label_of(plan, model, tracker.signals, follower.bank, event, known, False)
    gain = event.amplitude * event.familiar * (is_high or plan.soft)
    if plan.soft:
        threshold = threshold_of(plan, model, tracker, event.component)
        gain *= window_weight(event.score, threshold, True)
    size = math.sqrt(event.energy * follower.bank.typical) / follower.bank.sizes[event.component]
    size, known = size * (is_high and not event.familiar), now - math.ceil(event.time)
    draw(plan, model, tracker.signals, event.component, event.time, gain, size, known)
    for earlier in tracker.log:
        if follower.bank.sizes[earlier.component] and event.time - earlier.time < plan.refractory:
            earlier.probability = 0.0
    follower.last_event, follower.started = event.time, True
    if event.familiar:
        follower.last_familiar = event.time
    event.familiar &= is_high
    tracker.log[tracker.events % len(tracker.log)] = event
    tracker.events += 1


@kernel
def label_of(
    plan: Plan, model: Model, signals: Signals, bank: Bank, event: Peak, known: int, learn: bool
) -> int:
    """Return the label of an event, of which `known` samples after the anchor may be read."""
    before = model.classes.before + plan.lags + 3 * REACH
    start, snippet = math.floor(event.time) - before, model.bench.snippet
    cut(plan, model, signals, bank.source, start, before + plan.back + 3 * REACH, snippet)
    take_specimen(plan, model.classes, snippet, event.time - start, known)
    time = event.time if learn else math.nan
    return recognize(plan, model.classes, bank.whitener, event.noise, bank.source, time)
