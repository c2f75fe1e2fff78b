"""The one compiled call per chunk.

Invariant: what happens at a working sample depends on its number alone, never on where a chunk
ends. So events do not depend on how the input is cut.
"""

from streamhosd.arrays import Floats
from streamhosd.compiled import entry, kernel
from streamhosd.online.conditioning import condition
from streamhosd.online.learning import learn
from streamhosd.online.plan import REACH, Plan
from streamhosd.online.ring import Ring, make_room
from streamhosd.online.state import State
from streamhosd.online.structs import Struct, Table
from streamhosd.online.tracking import track
from streamhosd.online.vectors import copy


class Found(Struct):
    """The fields of an `Event`."""

    sample: int
    time: float
    component: int
    label: int
    score: float
    amplitude: float


@entry
def advance(state: State, raw: Floats, padding: int, found: Table[Found], settled: Floats) -> int:
    """Run the cascade over `raw`, fill `found` with events, and return how many.

    `padding` counts the samples so far that were not the caller's.
    `settled` receives each signal's channels and then the scores as its rows. Its columns are the
    last 2 REACH working samples that had settled before the call, then those that settle in it.
    """
    plan, ring, events = state.plan[0], state.ring, state.events
    cursor = ring.cursor[0]
    first_event = reported = events.tally[0].events
    _export(plan, ring, settled, 0, 2 * REACH)
    exported, row = 2 * REACH, 0
    while row < len(raw):
        make_room(ring, plan.hop + plan.window)
        due = plan.hop - cursor.now % plan.hop
        needed = state.conditioner.channels[0].countdown + 1 + (due - 1) * plan.decimation
        part, column = raw[row : row + needed], cursor.now - cursor.origin
        row += len(part)
        count = 0
        for channel in range(plan.channels):
            fresh = ring.signals[0, channel, column:]
            count = condition(plan, state.conditioner, channel, part, fresh, ring.gaps[column:])
        track(plan, ring, state.noise, state.bank, state.rhythm, state.known, events, count)
        while reported < events.tally[0].events:
            event, out = events.log[reported % len(events.log)], found[reported - first_event]
            out.sample = round((event.anchor - plan.smoothing) * plan.decimation) - padding
            out.time, out.component = out.sample / plan.input_rate, event.stage
            out.label, out.score, out.amplitude = event.label, event.score, event.amplitude
            reported += 1
        _export(plan, ring, settled, exported, count)
        exported += count
        if count == due:
            learn(state)
    return reported - first_event


@kernel
def _export(plan: Plan, ring: Ring, settled: Floats, at: int, count: int) -> None:
    """Copy the last `count` settled working samples to column `at` and on."""
    column = ring.cursor[0].now - ring.cursor[0].origin - plan.settled - count
    row = 0
    for signal in ring.signals:
        for samples in signal:
            copy(settled[row, at : at + count], samples[column:])
            row += 1
    for scores in ring.scores:
        copy(settled[row, at : at + count], scores[column:])
        row += 1
