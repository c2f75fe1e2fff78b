"""From raw samples to the band: repair, low-pass, decimation, high-pass.

A missing sample holds the level. The first value, a jump across a gap, and a step that no signal
could make (a pinned or popping electrode) are left out, by moving the base.
"""

import numpy as np

from streamhosd.arrays import Matrix, Vector
from streamhosd.kernels.compiling import exact, kernel
from streamhosd.kernels.lanes import WIDTH, load, padded, spread, total
from streamhosd.kernels.structs import Record, Scratch, Struct, Table, make_table
from streamhosd.kernels.vectors import copy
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
    raw_base: float
    new_base: float
    """A raw value, and the level that it is repaired to. Their difference could lose digits."""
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
        filters.low_pass = np.pad(taps / taps.sum(), (0, padded(len(taps)) - len(taps)))
        filters.high_pass = section / (1 + 2**0.5 * warped + warped**2)
        filters.levels = np.zeros(len(taps) + plan.hop * plan.decimation + WIDTH)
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
        channel, fresh = intake.channels[index], levels[len(memory) - 1 :][: len(raw) + 1]
        if not _pass_if_sound(plan, channel, raw, index, fresh):
            _repair(plan, intake, index, raw, fresh[1:])
        fresh[0] = memory[-1]
        if count == due:
            channel.steepest *= (1 - plan.hop / plan.memory) * (channel.steepest > _SMALLEST)
        out = since(intake.ring, index, intake.front)[:count]
        _filter(plan, intake.filters, channel, levels[intake.countdown + 1 :], out)
        copy(memory, levels[len(raw) :])
    intake.front += count
    intake.countdown += count * plan.decimation - len(raw)
    return len(raw)


@exact
def _pass_if_sound(plan: Plan, channel: Channel, raw: Matrix, index: int, levels: Vector) -> bool:
    """Do what `_repair` would, from `levels[1]` on, if it has nothing to mend. This vectorizes."""
    flat = _FLAT_WINDOWS * plan.window * plan.decimation
    if channel.missing or channel.idle + len(raw) >= flat:
        return False
    levels[0], later, steepest = channel.last, levels[1:], channel.steepest
    for row in range(len(raw)):
        later[row] = raw[row, index]
    changes = sound = idle = 0
    for row in range(len(raw)):
        change = later[row] - levels[row]
        changes += change != 0
        sound += (abs(change) <= steepest) & (abs(later[row]) < _LARGEST)
    if sound < len(raw):
        return False
    while idle < len(raw) and levels[len(raw) - idle] == levels[len(raw) - idle - 1]:
        idle += 1
    channel.last, channel.changes = levels[len(raw)], channel.changes + changes
    channel.idle = idle if changes else channel.idle + idle
    raw_base, new_base = channel.raw_base, channel.new_base
    for row in range(len(raw)):
        later[row] = later[row] - raw_base + new_base
    return True


@exact
def _repair(plan: Plan, intake: Intake, index: int, raw: Matrix, levels: Vector) -> None:
    channel, gaps = intake.channels[index], since(intake.ring, plan.channels, intake.front)
    last, steepest = channel.last, channel.steepest
    raw_base, new_base = channel.raw_base, channel.new_base
    changes, idle, missing = channel.changes, channel.idle, channel.missing
    step, flat = plan.decimation, _FLAT_WINDOWS * plan.window * plan.decimation
    level = last - raw_base + new_base
    for row in range(len(raw)):
        value, change = raw[row, index], 0.0
        if not abs(value) < _LARGEST:
            missing += 1
            channel.bad_samples += 1
        else:
            change = value - last
            if missing > step:
                raw_base, new_base, change = value, level, 0.0
            last, missing = value, 0
        if abs(change) > steepest:
            if changes > 2 * plan.window * step and abs(change) > _STEP * steepest:
                steepest = max(1.25 * steepest, abs(change) / 64)
                raw_base, new_base, change = last, level, 0.0
            else:
                steepest = abs(change)
        levels[row] = level = last - raw_base + new_base
        changes += change != 0
        idle = (idle + 1) * (change == 0)
        if (missing > step or idle >= flat) and (row - intake.countdown) % step == 0:
            gaps[(row - intake.countdown) // step] += 1
    channel.last, channel.steepest = last, steepest
    channel.raw_base, channel.new_base = raw_base, new_base
    channel.changes, channel.idle, channel.missing = changes, idle, missing


@exact
def _filter(plan: Plan, filters: Filters, channel: Channel, levels: Vector, out: Vector) -> None:
    taps, section, step = filters.low_pass, filters.high_pass, plan.decimation
    gain, feedback_1, feedback_2 = section[0], section[1], section[2]
    state_1, state_2 = channel.state_1, channel.state_2
    for t in range(len(out)):
        sums = spread(0.0)
        for tap in range(0, len(taps), WIDTH):
            sums = sums + load(taps, tap) * load(levels, t * step + tap)
        out[t] = gain * total(sums)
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
