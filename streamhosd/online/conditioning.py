"""From raw samples to the band: repair, low-pass, decimation, high-pass.

Each channel is rebuilt from its differences. That drops the offset, lets a missing sample hold the
level, and lets a step that no signal could make (a pinned or popping electrode) be left out.
"""

from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.plan import Plan
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.vectors import copy, dot

_LARGEST = 1e60
"""Beyond this a sample counts as missing: its fourth power would come near overflow."""
_SMALLEST = 1e-100
_STEP = 4.0
"""A difference this many times the steepest one in memory is a step."""
_SPARE = 256


class Channel(Struct):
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
    filled: int
    countdown: int
    """Raw samples before the one that completes the next working sample."""


class Conditioner(NamedTuple):
    channels: Table[Channel]
    levels: Floats
    """(channels, taps + spare): the low-pass filter's memory."""
    low_pass: Floats
    high_pass: Floats
    """Gain and two feedback coefficients of a Butterworth section."""


def make_conditioner(plan: Plan) -> Conditioner:
    half = plan.smoothing * plan.decimation
    cutoff = min(1.25 * plan.high / plan.rate, 0.5) / plan.decimation
    taps = np.sinc(2 * cutoff * np.arange(-half, half + 1))
    taps *= np.kaiser(len(taps), 1.1 * plan.smoothing)
    # Nothing slower than a tenth of a cycle per record can be told from drift.
    warped = np.tan(np.pi * max(plan.low / plan.rate, 0.1 / plan.window))
    section = np.array([1, 2 * (warped**2 - 1), 1 - 2**0.5 * warped + warped**2])
    return Conditioner(
        make_table(Channel, plan.channels),
        np.zeros((plan.channels, 2 * len(taps) + _SPARE)),
        taps / taps.sum(),
        section / (1 + 2**0.5 * warped + warped**2),
    )


@kernel
def condition(
    plan: Plan, conditioner: Conditioner, index: int, raw: Floats, out: Floats, gaps: Floats
) -> int:
    """Condition column `index` of `raw`, and return how many working samples that gives.

    They are added to `out`. Where the channel is missing, one is added to `gaps`.
    """
    channel, levels, taps = (
        conditioner.channels[index],
        conditioner.levels[index],
        conditioner.low_pass,
    )
    gain, feedback_1, feedback_2 = (
        conditioner.high_pass[0],
        conditioner.high_pass[1],
        conditioner.high_pass[2],
    )
    last, level, steepest = channel.last, channel.level, channel.steepest
    changes, idle, missing = channel.changes, channel.idle, channel.missing
    state_1, state_2 = channel.state_1, channel.state_2
    filled, countdown = max(channel.filled, len(taps)), channel.countdown
    trusting = 2 * plan.window * plan.decimation
    fading = 1 - 1 / plan.memory
    if channel.filled == 0:
        missing = plan.decimation + 1  # The first sample sets the offset, as one after a gap does.
    count = 0
    for row in range(len(raw)):
        value = raw[row, index]
        idle += 1
        if not abs(value) < _LARGEST:
            missing += 1
            channel.bad_samples += 1
        else:
            change = value - last if missing <= plan.decimation else 0.0
            last, missing = value, 0
            if abs(change) > steepest:
                if changes > trusting and abs(change) > _STEP * steepest:
                    steepest = max(1.25 * steepest, abs(change) / 64)
                    change = 0.0
                else:
                    steepest = abs(change)
            level += change
            changes += change != 0
            idle = 0 if change != 0 else idle
        if filled == len(levels):
            copy(levels[: len(taps)], levels[filled - len(taps) :])
            filled = len(taps)
        levels[np.uintp(filled)] = level
        filled += 1
        countdown -= 1
        if countdown < 0:
            countdown = plan.decimation - 1
            smooth = gain * dot(taps, levels[filled - len(taps) : filled])
            result = smooth + state_1
            if abs(result) < _SMALLEST:  # Silence would otherwise decay into slow denormals.
                result = 0.0
            state_1 = state_2 - 2 * smooth - feedback_1 * result
            state_2 = smooth - feedback_2 * result
            out[count] += result
            gaps[count] += missing > plan.decimation
            steepest = steepest * fading if steepest > _SMALLEST else 0.0
            count += 1
    channel.last, channel.level, channel.steepest = last, level, steepest
    channel.changes, channel.idle, channel.missing = changes, idle, missing
    channel.state_1, channel.state_2 = state_1, state_2
    channel.filled, channel.countdown = filled, countdown
    return count


@kernel
def is_dead(plan: Plan, channel: Channel) -> bool:
    """Has the channel been missing for half a window, or constant for two?"""
    window = plan.window * plan.decimation
    return 2 * channel.missing >= window or channel.idle >= 2 * window
