"""From raw samples to the band: repair, low-pass, decimation, high-pass.

Each channel is rebuilt from its differences. That drops the offset, lets a missing sample hold the
level, and lets a step that no signal could make (a pinned or popping electrode) be left out.
"""

import numpy as np

from streamhosd.arrays import Matrix, Vector
from streamhosd.kernels.compiling import exact, kernel
from streamhosd.kernels.lanes import WIDTH
from streamhosd.kernels.structs import Record, Scratch, Struct, Table, make_table
from streamhosd.kernels.vectors import copy, dot
from streamhosd.model.plan import Plan
from streamhosd.online.intake.ring import Ring, make_room, since

LOOKBACK = 64
"""Windows of the past in which a newly proven pattern is still found."""

_LARGEST = 1e60
"""Beyond this a sample counts as missing: its fourth power would come near overflow."""
_SMALLEST = 1e-100
_FLAT_WINDOWS = 2
"""A channel that is constant for so long counts as missing."""
_STEP = 4.0
"""A difference this many times the steepest one in memory is a step."""


class Channel(Record):
    last: float
    """The latest valid raw sample."""
    level: float
    steepest: float
    changes: int
    idle: int
    """Raw samples since the value last changed."""
    missing: int
    """Raw samples since the last valid one."""
    bad_samples: int
    state_1: float
    state_2: float
    """The high-pass filter's memory."""


class Filters(Scratch):
    low_pass: Vector
    high_pass: Vector
    """Gain and two feedback coefficients of a Butterworth section."""
    levels: Vector


class Intake(Struct):
    front: int
    """Time of the next working sample."""
    countdown: int
    """Raw samples before the one that completes it."""
    channels: Table[Channel]
    memories: Matrix
    """(channels, taps): the low-pass filter's memory."""
    ring: Ring
    """The channels, and then a row that counts those which were missing or flat."""
    filters: Filters

    def __init__(self, plan: Plan) -> None:
        half = plan.smoothing * plan.decimation
        cutoff = min(1.25 * plan.high / plan.rate, 0.5) / plan.decimation
        taps = np.sinc(2 * cutoff * np.arange(-half, half + 1))
        taps *= np.kaiser(len(taps), 1.1 * plan.smoothing)
        # Nothing slower than a tenth of a cycle per record can be told from drift.
        warped = np.tan(np.pi * max(plan.low / plan.rate, 0.1 / plan.window))
        section = np.array([1, 2 * (warped**2 - 1), 1 - 2**0.5 * warped + warped**2])
        self.filters = filters = Filters()
        filters.low_pass = taps / taps.sum()
        filters.high_pass = section / (1 + 2**0.5 * warped + warped**2)
        filters.levels = np.zeros(len(taps) + plan.hop * plan.decimation)
        self.channels = make_table(Channel, plan.channels)
        for channel in self.channels:  # The first sample sets the offset, as one after a gap does.
            channel.missing = plan.decimation + 1
        self.memories = np.zeros((plan.channels, len(taps)))
        history = (LOOKBACK + 6) * plan.window + plan.trail
        self.ring = Ring(plan.channels + 1, history, 2 * plan.window + WIDTH)


@kernel
def take_in(plan: Plan, intake: Intake, raw: Matrix) -> int:
    """Condition `raw` up to the end of the present half window, and return the count of rows."""
    make_room(intake.ring, intake.front)
    due = plan.hop - intake.front % plan.hop
    raw = raw[: intake.countdown + 1 + (due - 1) * plan.decimation]
    count = (len(raw) - intake.countdown + plan.decimation - 1) // plan.decimation
    levels = intake.filters.levels
    for index in range(plan.channels):
        memory = intake.memories[index]
        copy(levels[: len(memory)], memory)
        _repair(plan, intake, index, raw, levels[len(memory) :])
        out = since(intake.ring, index, intake.front)[:count]
        _filter(plan, intake.filters, intake.channels[index], levels[intake.countdown + 1 :], out)
        copy(memory, levels[len(raw) :])
    intake.front += count
    intake.countdown += count * plan.decimation - len(raw)
    return len(raw)


@exact
def _repair(plan: Plan, intake: Intake, index: int, raw: Matrix, levels: Vector) -> None:
    channel, gaps = intake.channels[index], since(intake.ring, plan.channels, intake.front)
    last, level, steepest = channel.last, channel.level, channel.steepest
    changes, idle, missing = channel.changes, channel.idle, channel.missing
    step, flat = plan.decimation, _FLAT_WINDOWS * plan.window * plan.decimation
    for row in range(len(raw)):
        value, change = raw[row, index], 0.0
        if not abs(value) < _LARGEST:
            missing += 1
            channel.bad_samples += 1
        else:
            change = value - last if missing <= step else 0.0
            last, missing = value, 0
        if abs(change) > steepest:
            if changes > 2 * plan.window * step and abs(change) > _STEP * steepest:
                steepest, change = max(1.25 * steepest, abs(change) / 64), 0.0
            else:
                steepest = abs(change)
        level += change
        levels[row] = level
        changes += change != 0
        idle = (idle + 1) * (change == 0)
        if (missing > step or idle >= flat) and (row - intake.countdown) % step == 0:
            gaps[(row - intake.countdown) // step] += 1
    channel.last, channel.level, channel.steepest = last, level, steepest
    channel.changes, channel.idle, channel.missing = changes, idle, missing
    if len(raw) == intake.countdown + 1 + (plan.hop - intake.front % plan.hop - 1) * step:
        channel.steepest *= (1 - plan.hop / plan.memory) * (steepest > _SMALLEST)


@exact
def _filter(plan: Plan, filters: Filters, channel: Channel, levels: Vector, out: Vector) -> None:
    taps, section, step = filters.low_pass, filters.high_pass, plan.decimation
    gain, feedback_1, feedback_2 = section[0], section[1], section[2]
    state_1, state_2 = channel.state_1, channel.state_2
    for t in range(len(out)):
        out[t] = gain * dot(taps, levels[np.uintp(t * step) :])
    for t in range(len(out)):
        smooth = out[t]
        result = smooth + state_1
        if abs(result) < _SMALLEST:  # Silence would otherwise decay into slow denormals.
            result = 0.0
        state_1 = state_2 - 2 * smooth - feedback_1 * result
        state_2 = smooth - feedback_2 * result
        out[t] = result
    channel.state_1, channel.state_2 = state_1, state_2


@kernel
def is_dead(plan: Plan, channel: Channel) -> bool:
    """Has the channel been missing for half a window, or constant for long?"""
    window = plan.window * plan.decimation
    return 2 * channel.missing >= window or channel.idle >= _FLAT_WINDOWS * window
