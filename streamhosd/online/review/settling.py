"""Settled events: each window, the chain of peaks grows, is smoothed, and is decided in part.

Invariant: a source's events are settled once and in order of time, at most LAG windows after them,
unless their pattern was proven later than that.
"""

import math

from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Struct
from streamhosd.model.model import Model
from streamhosd.model.plan import Plan
from streamhosd.model.rhythm import UNKNOWN, count_interval
from streamhosd.online.intake.ring import since
from streamhosd.online.outbox import NONE, SETTLED, UNREADABLE, Outbox, post_event
from streamhosd.online.review.candidates import Look, gather
from streamhosd.online.review.episodes import (
    Episodes,
    Watch,
    change,
    judge,
    note_event,
    note_silence,
    rate_quality,
    was_blind,
)
from streamhosd.online.tracking.decision import Peak
from streamhosd.online.tracking.filters import Bank
from streamhosd.online.tracking.sequence import Chain, begin, calibrate, prune, smooth
from streamhosd.online.tracking.tracker import Tracker, is_high_enough, label_of

LAG = 5

_LIKELY = 0.5
_DOUBT_WINDOWS = 3


class Reviewer(Struct):
    """The review of one source."""

    scanned: int
    """The first time whose peaks are not in the chain."""
    decided: int
    """The first time that is not settled."""
    watched: int
    """The highest that `scanned` has been."""
    last_event: float
    last_confidence: float
    before: int
    """The kind of the last interval."""
    broken: bool
    """Whether the last event is no start for an interval."""
    bank: Bank
    chain: Chain

    def __init__(self, plan: Plan, source: int) -> None:
        self.bank, self.chain = Bank(plan, source, plan.ahead), Chain()
        self.last_event, self.before, self.broken = -math.inf, UNKNOWN, True


class Review(Struct):
    reviewers: list[Reviewer]
    episodes: Episodes
    look: Look

    def __init__(self, plan: Plan) -> None:
        self.reviewers = [Reviewer(plan, source) for source in range(plan.components)]
        self.episodes, self.look = Episodes(plan), Look(plan)


@kernel
def reopen(plan: Plan, model: Model, review: Review, source: int, time: int) -> None:
    """Review the source anew from `time`, or from its last settled event if that is later."""
    reviewer, pace = review.reviewers[source], model.rhythms[source].pace
    reviewer.scanned = reviewer.decided = int(max(time, reviewer.last_event + plan.refractory + 1))
    if reviewer.decided - reviewer.last_event > LAG * max(plan.window, pace):
        reviewer.before = UNKNOWN
    if reviewer.before == UNKNOWN:
        begin(reviewer.chain, reviewer.decided - plan.refractory - 1, UNKNOWN, pace)
    else:
        begin(reviewer.chain, reviewer.last_event, reviewer.before, pace)


@kernel
def look_back(
    plan: Plan,
    model: Model,
    tracker: Tracker,
    review: Review,
    outbox: Outbox,
    is_new: bool,
    end: int,
) -> None:
    """Do the work of this half window. The input ends at `end`, which may lie far ahead."""
    front = min(tracker.clock - plan.patience - plan.core - plan.window, end)
    due = tracker.clock - (LAG - 1) * plan.window + plan.smoothing + 2
    for source in range(plan.components):
        reviewer, watch = review.reviewers[source], review.episodes.watches[source]
        follower, stretch = tracker.followers[source], reviewer.scanned
        if not follower.active:
            change(plan, outbox, watch, source, NONE, stretch)
            watch.latest, watch.silent, watch.quality = math.inf, False, 0.0
            continue
        if front > stretch and (tracker.clock % plan.window == 0 or front == end):
            visibility = 0.0
            while reviewer.scanned < front:
                start, reviewer.scanned = (
                    reviewer.scanned,
                    min(reviewer.scanned + plan.window, front),
                )
                bank, chain = reviewer.bank, reviewer.chain
                visibility = gather(
                    plan, model, tracker, review.look, bank, chain, start, reviewer.scanned
                )
            smooth(plan, model.rhythms[source], reviewer.chain, reviewer.decided - plan.core, front)
            if front > reviewer.watched:
                _watch(plan, model, tracker, outbox, reviewer, watch, visibility, stretch)
            _settle(plan, model, tracker, outbox, reviewer, watch, end if front == end else due)
        # The tracker can vouch for the rest of a silence, so that a pause is reported in time.
        until, last = min(follower.undecided, end), follower.last_event
        if is_new and not _has_gap(plan, tracker, reviewer.scanned, until):
            if last > reviewer.scanned and until - last > plan.pause and not watch.silent:
                watch.latest = last
            if last <= max(reviewer.scanned, watch.latest):
                note_silence(plan, outbox, watch, source, until, reviewer.scanned)


@kernel
def _has_gap(plan: Plan, tracker: Tracker, start: int, stop: int) -> bool:
    missing, gaps = 0, since(tracker.signals.input, plan.channels, start)
    for t in range(stop - start):
        missing += gaps[t] == plan.channels
    return missing > 0


@kernel
def confidence_of(plan: Plan, chain: Chain, index: int) -> float:
    """Return the probability of an event at about this peak, or 0 if a rival is likelier."""
    peak, total = chain.peaks[index], 0.0
    for other in range(chain.count if peak.probability > 0.02 else 0):
        rival, distance = chain.peaks[other], abs(chain.peaks[other].time - peak.time)
        if distance < plan.refractory and rival.probability > peak.probability:
            return 0.0
        total += rival.probability * (distance < min(plan.core, plan.refractory))
    return min(total, 1.0)


@kernel
def _watch(
    plan: Plan,
    model: Model,
    tracker: Tracker,
    outbox: Outbox,
    reviewer: Reviewer,
    watch: Watch,
    visibility: float,
    stretch: int,
) -> None:
    chain, source, doubt = reviewer.chain, reviewer.bank.source, 0.0
    reviewer.watched, span = reviewer.scanned, _DOUBT_WINDOWS * plan.window
    for index in range(1, chain.count):
        if chain.peaks[index].time > reviewer.scanned - span:
            confidence = confidence_of(plan, chain, index)
            doubt += min(confidence, 1 - confidence)
    rate_quality(watch, visibility, doubt / max(span / model.rhythms[source].pace, _DOUBT_WINDOWS))
    if _has_gap(plan, tracker, stretch, reviewer.scanned):  # That has an episode of its own.
        change(plan, outbox, watch, source, NONE, stretch)
        watch.latest, watch.silent = reviewer.scanned, False
        return
    if watch.kind != UNREADABLE:  # Or the return of events would first be taken for a pause.
        judge(plan, outbox, watch, source, stretch)
    for index in range(1, chain.count):
        time = chain.peaks[index].time
        is_new = watch.latest == math.inf or time - watch.latest > plan.refractory
        # What has silenced the source may mimic it too, so a likely event does not end that.
        is_lost = watch.silent and watch.kind == UNREADABLE and not chain.peaks[index].convincing
        if is_new and not is_lost and confidence_of(plan, chain, index) > _LIKELY:
            note_event(plan, outbox, watch, source, time)
    note_silence(plan, outbox, watch, source, reviewer.scanned, stretch)
    judge(plan, outbox, watch, source, stretch)


@kernel
def _settle(
    plan: Plan,
    model: Model,
    tracker: Tracker,
    outbox: Outbox,
    reviewer: Reviewer,
    watch: Watch,
    due: int,
) -> None:
    chain, checked = reviewer.chain, reviewer.decided
    due = min(due, reviewer.scanned)
    for index in range(chain.count):
        peak = chain.peaks[index]
        if (
            reviewer.decided <= peak.time < due
            and peak.time - reviewer.last_event >= plan.refractory
        ):
            confidence = confidence_of(plan, chain, index)
            if confidence > _LIKELY and is_high_enough(plan, tracker, peak):
                reviewer.broken |= _has_gap(plan, tracker, checked, int(peak.time))
                checked = int(peak.time)
                _report(plan, model, tracker, outbox, reviewer, watch, peak, confidence)
    reviewer.broken |= _has_gap(plan, tracker, checked, due)
    reviewer.decided = max(reviewer.decided, due)
    prune(plan, model.rhythms[reviewer.bank.source], chain, reviewer.decided - plan.core)


@kernel
def _report(
    plan: Plan,
    model: Model,
    tracker: Tracker,
    outbox: Outbox,
    reviewer: Reviewer,
    watch: Watch,
    peak: Peak,
    confidence: float,
) -> None:
    """Post an event, and let its source's rhythm and classes learn from it."""
    source, elapsed = reviewer.bank.source, peak.time - reviewer.last_event
    known = not (was_blind(watch, reviewer.last_event, peak.time) or reviewer.broken)
    row = post_event(plan, outbox, SETTLED, peak.time, elapsed if known else math.nan)
    row.component, row.score, row.amplitude = peak.component, peak.score, peak.amplitude
    row.source, row.confidence = source, calibrate(confidence)
    row.label = label_of(
        plan, model, tracker.signals, reviewer.bank, peak, plan.back, not plan.frozen
    )
    if reviewer.broken:
        reviewer.before = UNKNOWN
    else:
        weight = (confidence * reviewer.last_confidence) ** 2
        reviewer.before = count_interval(model.rhythms[source], reviewer.before, elapsed, weight)
    reviewer.last_event, reviewer.last_confidence, reviewer.broken = peak.time, confidence, False
