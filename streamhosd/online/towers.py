"""Shapes that tower over the background: where a record has one, and whether it is a repeat."""

import math
from typing import NamedTuple

from streamhosd.arrays import Floats, Singles
from streamhosd.compiled import kernel
from streamhosd.online.noise import prominence, whiten
from streamhosd.online.plan import Plan
from streamhosd.online.vectors import TINY, blend, dot

_WIDTH = 5.2
"""The sum of the weights with which `loudest` adds neighbouring samples."""


class Comparison(NamedTuple):
    likeness: float
    """Correlation of the whitened shapes, at the best offset."""
    offset: int
    energy: float
    background: float
    """The snippet's whitened energy, and how much of it is usual."""


@kernel
def loudest(record: Singles, taper: Floats, power: float) -> tuple[int, float]:
    """Return where in its middle half a tapered record is loudest, and the excess energy there."""
    channels, window = record.shape
    # Summed over many channels, a slightly louder background would pass for a tower.
    others = (channels - 1) * max(power, 1.0)
    best, most = window // 2, -math.inf
    for t in range(window // 4, window - window // 4):
        energy = -_WIDTH * others * taper[t] ** 2 / window
        for channel in range(channels):
            row = record[channel, t - 2 :]
            energy += row[0] ** 2 + row[1] ** 2 + 1.2 * row[2] ** 2 + row[3] ** 2 + row[4] ** 2
        if energy > most:
            best, most = t, energy
    return best, window * most / taper[best] ** 2 - _WIDTH - 6 * math.sqrt(others)


@kernel
def compare(
    plan: Plan, whitener: Floats, snippet: Floats, waveform: Floats, usual: float, scratch: Floats
) -> Comparison:
    """Compare the two around their anchors, on the channels where `snippet` exceeds `usual`."""
    new, known, slack = scratch[0], scratch[1], plan.core // 2
    length, background = 2 * plan.core + 1, 0.0
    for channel in range(plan.channels):
        whiten(whitener, channel, snippet, plan.before - plan.core - slack, new[channel])
        whiten(whitener, channel, waveform, plan.before - plan.core, known[channel])
        middle = new[channel, slack : slack + length]
        weight = prominence(dot(middle, middle), length * usual, plan.channels)
        background += weight * length * usual
        blend(new[channel], math.sqrt(weight), 0.0, new[channel])
        blend(known[channel], math.sqrt(weight), 0.0, known[channel])
    best, best_offset = 0.0, 0
    for offset in range(2 * slack + 1):
        common = 0.0
        for channel in range(plan.channels):
            common += dot(new[channel, offset : offset + length], known[channel])
        if (abs(common) if plan.order == 4 else common) > abs(best):
            best, best_offset = common, offset
    energy = known_energy = 0.0
    for channel in range(plan.channels):
        part = new[channel, best_offset : best_offset + length]
        energy += dot(part, part)
        known_energy += dot(known[channel, :length], known[channel])
    likeness = best / (math.sqrt(energy * known_energy) + TINY)
    return Comparison(likeness, best_offset - slack, energy, background)
