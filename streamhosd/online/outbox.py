"""Where the steps leave their reports, in the caller's units, until Python fetches it."""

import math
from typing import Any

from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Record, Scratch, Table, make_table
from streamhosd.model.plan import SHORTEST_INTERVAL, Plan

PROMPT, SETTLED = range(2)
PAUSE, UNREADABLE, BAD_CHANNEL = range(3)
NONE = -1

Reports = tuple[list[tuple[Any, ...]], list[tuple[Any, ...]], list[tuple[Any, ...]]]
"""The rows of prompt events, of settled events, and of notices."""


class Occurrence(Record):
    """The fields of `Settled`."""

    sample: int
    time: float
    component: int
    label: int
    score: float
    amplitude: float
    source: int
    confidence: float
    interval: float


class Notice(Record):
    """The fields of `Episode`, with NaN and NONE for None."""

    kind: int
    start: float
    end: float
    channel: int
    source: int


class Tray(Scratch):
    count: int
    rows: Table[Occurrence]

    def fetch(self) -> list[tuple[Any, ...]]:
        if not (count := self.count):
            return []
        table: Any = self.rows
        self.count = 0
        rows: list[tuple[Any, ...]] = table[:count].tolist()
        return rows


class Outbox(Scratch):
    """It holds twice what one half window can add, and is fetched when it is half full."""

    padding: int
    """Raw samples so far that were not the caller's."""
    position: int
    """Those that were."""
    trays: list[Tray]
    notice_count: int
    notices: Table[Notice]

    def __init__(self, plan: Plan) -> None:
        most = plan.components * (3 * plan.window // SHORTEST_INTERVAL + 2)
        self.trays = [Tray(), Tray()]
        for tray in self.trays:
            tray.rows = make_table(Occurrence, 2 * most)
        self.notices = make_table(Notice, 2 * (2 * most + 2 * plan.channels + 2))

    def fetch(self) -> Reports:
        """Return all that it holds, and empty it."""
        (prompt, settled), notices = self.trays, []
        if count := self.notice_count:
            table: Any = self.notices
            notices, self.notice_count = table[:count].tolist(), 0
        return prompt.fetch(), settled.fetch(), notices


@kernel
def is_half_full(outbox: Outbox) -> bool:
    fullest = max(outbox.trays[PROMPT].count, outbox.trays[SETTLED].count)
    return 2 * fullest > len(outbox.trays[0].rows) or 2 * outbox.notice_count > len(outbox.notices)


@kernel
def input_index(plan: Plan, outbox: Outbox, time: float) -> float:
    return (time - plan.smoothing) * plan.decimation - outbox.padding


@kernel
def post_event(plan: Plan, outbox: Outbox, kind: int, time: float, interval: float) -> Occurrence:
    """Return the row for an event, with its times filled in. One outside the input is dropped."""
    tray, index = outbox.trays[kind], input_index(plan, outbox, time)
    row = tray.rows[min(tray.count, len(tray.rows) - 1)]
    row.sample, row.time, row.interval = round(index), index / plan.input_rate, interval / plan.rate
    tray.count += 0 <= row.sample < outbox.position and tray.count < len(tray.rows)
    return row


@kernel
def post_episode(
    plan: Plan, outbox: Outbox, kind: int, start: float, end: float, channel: int, source: int
) -> None:
    notice = outbox.notices[min(outbox.notice_count, len(outbox.notices) - 1)]
    outbox.notice_count += outbox.notice_count < len(outbox.notices)
    notice.kind, notice.channel, notice.source = kind, channel, source
    notice.start = max(input_index(plan, outbox, start), 0.0) / plan.input_rate
    notice.end = math.nan
    if not math.isnan(end):
        last = min(input_index(plan, outbox, end), float(outbox.position))
        notice.end = max(last / plan.input_rate, notice.start)
