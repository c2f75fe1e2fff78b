"""The work on a chunk, which takes each half window through the steps.

Invariant: what happens at a working sample depends on its number alone, never on where a chunk
ends. When discovery admits a pattern, the clock is set back and the ring is replayed with it. The
steps report nothing twice, so a replay only adds the occurrences that had been missed.
"""

import math

import numpy as np

from streamhosd.arrays import Matrix
from streamhosd.kernels.compiling import entry, kernel
from streamhosd.kernels.interpolation import REACH
from streamhosd.kernels.structs import Struct
from streamhosd.kernels.vectors import copy
from streamhosd.model.model import Model, count_sources, domain_of
from streamhosd.model.plan import Plan
from streamhosd.online.discovery.admission import REFUSED
from streamhosd.online.discovery.search import Search, explore, tile_start
from streamhosd.online.intake.conditioning import LOOKBACK, Intake, is_dead, take_in
from streamhosd.online.intake.ring import since
from streamhosd.online.outbox import NONE, Outbox, is_half_full
from streamhosd.online.review.episodes import close_all, note_outage
from streamhosd.online.review.settling import LAG, Review, look_back, reopen
from streamhosd.online.tracking.adaptation import Workspace, adapt, renew_filters
from streamhosd.online.tracking.learning import learn_noise, learn_templates
from streamhosd.online.tracking.tracker import Tracker, has_lapsed, set_clock, track
from streamhosd.settings import Settings

NEVER = 1 << 60


class Pipeline(Struct):
    plan: Plan
    model: Model
    intake: Intake
    tracker: Tracker
    review: Review
    search: Search
    outbox: Outbox
    workspace: Workspace
    start: int
    end: int
    """Of the present recording. The end is NEVER, until `flush` pads the input."""
    blank: bool
    """Whether all channels are dead."""
    restarting: bool
    """Set this to have the steps start over at `start`, with the model as it is."""
    exported: int
    """The first time that has not been copied for the output's arrays."""
    overlap: Matrix
    """The last columns that were, which the next call needs too, to interpolate."""
    overlap_is_stale: bool
    """Whether the last call wanted no arrays."""

    def __init__(self, settings: Settings, rate: float, channels: int) -> None:
        self.plan = plan = Plan(settings, rate, channels)
        domain = domain_of(plan, settings)
        self.model, self.intake = Model(plan, domain), Intake(plan)
        self.tracker, self.review = Tracker(plan, self.intake.ring), Review(plan)
        self.search, self.outbox = Search(plan, domain), Outbox(plan)
        self.workspace, self.end, self.exported = Workspace(plan), NEVER, -plan.trail
        self.overlap = np.zeros((channels + plan.components * (channels + 2), 2 * REACH))


@kernel
def advance(pipeline: Pipeline, raw: Matrix, export: Matrix, first: int) -> int:
    """Run the steps over `raw`, and return how many rows were taken; -1 - that if it must go on.

    It stops early when the outbox needs fetching. `export` gets the rows of the input's channels
    and of the components, from the time `first` on, as far as they are final. It may have no rows.
    """
    plan, intake, tracker = pipeline.plan, pipeline.intake, pipeline.tracker
    if pipeline.restarting:
        _replay(pipeline, pipeline.start, NONE, True)
        pipeline.restarting = False
    row = 0
    while tracker.clock < intake.front or row < len(raw):
        if is_half_full(pipeline.outbox):
            return -1 - row
        if tracker.clock == intake.front:
            row += take_in(plan, intake, raw[row:])
        end = min(intake.front, (tracker.clock // plan.hop + 1) * plan.hop)
        if end > tracker.clock:
            is_new = end > tracker.seen
            track(plan, pipeline.model, tracker, pipeline.outbox, end)
            if is_new:
                _export(pipeline, export, first)
            if end % plan.hop == 0:
                _finish_half_window(pipeline, is_new)
    return row


@kernel
def _export(pipeline: Pipeline, export: Matrix, first: int) -> None:
    signals, channels = pipeline.tracker.signals, pipeline.plan.channels
    start = pipeline.exported
    stop = pipeline.exported = max(pipeline.exported, pipeline.tracker.clock - pipeline.plan.trail)
    for row in range(len(export)):
        ring, index = (
            (signals.input, row) if row < channels else (signals.components, row - channels)
        )
        if pipeline.overlap_is_stale:
            copy(pipeline.overlap[row], since(ring, index, start - 2 * REACH))
        if start == first + 2 * REACH:
            copy(export[row, : 2 * REACH], pipeline.overlap[row])
        copy(export[row, start - first : stop - first], since(ring, index, start))
        copy(pipeline.overlap[row], export[row, stop - first - 2 * REACH :])
    pipeline.overlap_is_stale = len(export) == 0


@kernel
def _finish_half_window(pipeline: Pipeline, is_new: bool) -> None:
    plan, model, tracker = pipeline.plan, pipeline.model, pipeline.tracker
    if is_new and pipeline.end == NEVER:
        _check_channels(pipeline)
    tile = tile_start(plan, model, tracker)
    gaps, missing = since(pipeline.intake.ring, plan.channels, tile), 0
    for t in range(plan.hop):
        missing += gaps[t] == plan.channels
    usable = not (pipeline.blank and is_new) and 2 * missing < plan.hop
    learn_templates(plan, model, tracker)
    if usable:
        adapt(plan, model, tracker, pipeline.workspace)
    if usable and not plan.frozen:
        learn_noise(plan, model, tracker)
        renew_filters(plan, model, tracker)
    look_back(plan, model, tracker, pipeline.review, pipeline.outbox, is_new, pipeline.end)
    if usable and not plan.frozen and model.noise.records and tile + plan.hop > pipeline.start:
        last_chance = is_new and tile + 2 * plan.hop > pipeline.end
        place = explore(plan, model, tracker, pipeline.search, is_new, last_chance)
        if place != REFUSED:
            _take_up(pipeline, place)


@kernel
def _check_channels(pipeline: Pipeline) -> None:
    """Leave out the dead channels, unless all are, and report which are not used."""
    plan, model, now = pipeline.plan, pipeline.model, pipeline.tracker.clock
    channels, episodes, outbox = pipeline.intake.channels, pipeline.review.episodes, pipeline.outbox
    pipeline.blank, idle, heard = True, NEVER, False
    for channel in channels:
        pipeline.blank &= is_dead(plan, channel)
        idle = min(idle, channel.idle)
    for follower in pipeline.tracker.followers:
        heard |= not has_lapsed(plan, model, follower, follower.last_event)
    note_outage(
        plan, outbox, episodes, NONE, pipeline.blank, now + plan.smoothing - idle / plan.decimation
    )
    for index in range(0 if pipeline.blank else plan.channels):
        health = model.health[index]
        if health.dead != is_dead(plan, channels[index]):
            health.dead = not health.dead
            health.since = now + plan.smoothing - channels[index].idle / plan.decimation
        if health.lost and not heard:  # The pattern may come back on any channel.
            health.lost, health.streak, health.since = False, 0, now
        note_outage(plan, outbox, episodes, index, health.dead or health.lost, health.since)


@kernel
def _take_up(pipeline: Pipeline, place: int) -> None:
    """Replay with a new template: far back if its source was not being heard."""
    plan, model, tracker = pipeline.plan, pipeline.model, pipeline.tracker
    source = model.templates[place].source
    follower = tracker.followers[source]
    is_main, is_new = model.templates[place].share > 0.9, not model.templates[place].gated
    unheard = is_new and (is_main or has_lapsed(plan, model, follower, follower.last_event))
    if count_sources(model) == 1 and not follower.active:  # So far, the events counted as noise.
        model.noise.records = min(model.noise.records, 1)
    tracker.measured[place], tracker.thresholds[place] = 0.0, math.inf
    windows = LOOKBACK if unheard else LAG + 2
    _replay(pipeline, tracker.clock - windows * plan.window, source, unheard)


@kernel
def _replay(pipeline: Pipeline, time: int, source: int, unheard: bool) -> None:
    """Set the clock back to `time`. An `unheard` source, or with NONE each, is settled anew."""
    plan, model, review = pipeline.plan, pipeline.model, pipeline.review
    time = max(time, pipeline.start)
    set_clock(plan, model, pipeline.tracker, time)
    renew_filters(plan, model, pipeline.tracker)
    decided = time
    for reviewer in review.reviewers:
        decided = max(decided, reviewer.decided)
    for each in range(plan.components):
        reopen(plan, model, review, each, time if unheard and source in (each, NONE) else decided)


@entry
def conclude(pipeline: Pipeline) -> None:
    """After `flush` has padded the input: close the episodes, and let later samples start anew."""
    close_all(
        pipeline.plan, pipeline.model, pipeline.outbox, pipeline.review.episodes, pipeline.end
    )
    for reviewer in pipeline.review.reviewers:
        reviewer.broken, reviewer.last_event = True, -math.inf
    for follower in pipeline.tracker.followers:  # The padding was no silence.
        follower.undecided = min(follower.undecided, pipeline.end)
    pipeline.search.pool.count = 0  # The same recording, played again, would prove itself.
    pipeline.start, pipeline.end, pipeline.restarting = pipeline.intake.front, NEVER, True
