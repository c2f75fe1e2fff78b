"""Episodes: stretches in which a source pauses, nothing can be known, or a channel is left out.

Silence is a pause only where an event would have been plain to see. Invariant: each episode is
posted once without an end and once with it, with the same start, and those of one source do not
overlap.
"""

import math

import numpy as np

from streamhosd.arrays import Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Record, Struct, Table, make_table
from streamhosd.kernels.vectors import clip
from streamhosd.model.model import Model
from streamhosd.model.plan import Plan
from streamhosd.online.outbox import BAD_CHANNEL, NONE, PAUSE, UNREADABLE, Outbox, post_episode

_VISIBLE = 3.0
"""Where a usual event has this score, half of the quality is gone."""
_POOR = 0.4
_CAUTION = 1.5
"""Below this quality a stretch turns unreadable. To end that, each bar is so many times higher."""
_PLAIN = 8.0
_FAMILIAR = 0.5
"""For its absence to be called a pause, an event would need this score, and this share of the one
that it had. Events that vanish just as the background rises may have gone with the contact."""
_USUAL_WINDOWS = 16.0


class Watch(Record):
    """The state of one source."""

    kind: int
    start: float
    """Of the open episode; if there is none, the end of the last."""
    latest: float
    """Time of the last likely event."""
    silent: bool
    visibility: float
    usual: float
    """The score that a usual event would have now, and that which it had while events came."""
    quality: float
    blind_start: float
    blind_end: float
    """They enclose all that was unreadable since the last settled event."""


class Episodes(Struct):
    watches: Table[Watch]
    outages: Vector
    """Since when each channel has been left out, and then the whole input; NaN if it is not."""

    def __init__(self, plan: Plan) -> None:
        self.watches = make_table(Watch, plan.components)
        for watch in self.watches:
            watch.kind, watch.latest, watch.start = NONE, math.inf, -math.inf
            watch.blind_start = watch.blind_end = -math.inf
        self.outages = np.full(plan.channels + 1, math.nan)


@kernel
def rate_quality(watch: Watch, visibility: float, doubt: float) -> None:
    """`doubt` is the share of decisions that are expected to be wrong."""
    watch.visibility = visibility
    if not watch.silent:
        watch.usual += (min(visibility, 2 * watch.usual + _PLAIN) - watch.usual) / _USUAL_WINDOWS
    watch.quality = max(1 - 2 * doubt, 0.0) / (1 + (_VISIBLE / (visibility + 1e-9)) ** 4)


@kernel
def quality_of(watch: Watch) -> float:
    """What has hidden the events may look like none of them, and so leave no doubt."""
    return min(watch.quality, _POOR) if watch.kind == UNREADABLE else watch.quality


@kernel
def note_event(plan: Plan, outbox: Outbox, watch: Watch, source: int, time: float) -> None:
    """End the silence, which may have lasted too long between two looks."""
    note_silence(plan, outbox, watch, source, time, time)
    watch.latest = time
    if watch.silent:
        watch.silent = False
        judge(plan, outbox, watch, source, time)


@kernel
def note_silence(
    plan: Plan, outbox: Outbox, watch: Watch, source: int, until: float, stretch: float
) -> None:
    if until - watch.latest > plan.pause and not watch.silent:
        watch.silent = True
        judge(plan, outbox, watch, source, watch.latest if watch.kind == NONE else stretch)


@kernel
def judge(plan: Plan, outbox: Outbox, watch: Watch, source: int, time: float) -> None:
    """Open or close an episode at `time`, as the source's state now demands."""
    was_unreadable = watch.kind == UNREADABLE
    kind = PAUSE if watch.silent else NONE
    caution = _CAUTION if was_unreadable else 1.0
    needed = caution * clip(_FAMILIAR * watch.usual, _PLAIN, 3 * _PLAIN)
    if watch.quality < caution * _POOR or (watch.silent and watch.visibility < needed):
        kind = UNREADABLE
    change(plan, outbox, watch, source, kind, time)


@kernel
def change(plan: Plan, outbox: Outbox, watch: Watch, source: int, kind: int, time: float) -> None:
    if kind == watch.kind:
        return
    time = max(time, watch.start)
    if watch.kind != NONE:
        post_episode(plan, outbox, watch.kind, watch.start, time, NONE, source)
    if watch.kind == UNREADABLE:
        watch.blind_end = time
    if kind != NONE:
        post_episode(plan, outbox, kind, time, math.nan, NONE, source)
    if kind == UNREADABLE:
        watch.blind_start = time if watch.blind_end == -math.inf else watch.blind_start
        watch.blind_end = math.inf
    watch.kind, watch.start = kind, time


@kernel
def was_blind(watch: Watch, start: float, end: float) -> bool:
    """Was any of the time between two settled events unreadable?"""
    blind = watch.blind_start < end and watch.blind_end > start
    if watch.blind_end <= end:
        watch.blind_start = watch.blind_end = -math.inf
    return blind


@kernel
def note_outage(
    plan: Plan, outbox: Outbox, episodes: Episodes, channel: int, out: bool, time: float
) -> None:
    """Say that a channel, or with NONE the whole input, has been `out` or not since `time`."""
    start, kind = episodes.outages[channel], UNREADABLE if channel == NONE else BAD_CHANNEL
    if out and math.isnan(start):
        episodes.outages[channel] = time
        post_episode(plan, outbox, kind, time, math.nan, channel, NONE)
    elif not out and not math.isnan(start):
        episodes.outages[channel] = math.nan
        post_episode(plan, outbox, kind, start, time, channel, NONE)


@kernel
def close_all(plan: Plan, model: Model, outbox: Outbox, episodes: Episodes, time: float) -> None:
    for channel in range(NONE, plan.channels):
        note_outage(plan, outbox, episodes, channel, False, time)
    for source in range(plan.components):
        watch = episodes.watches[source]
        change(plan, outbox, watch, source, NONE, time)
        watch.latest, watch.silent = math.inf, False
