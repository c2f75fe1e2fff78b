"""The records of the residual in which a pattern is looked for.

An entry stands for the anchors of one half window, its *tile*, and holds all that a waveform there
would cover. Quiet entries make way for new ones in turn. Loud ones stay for `memory`, so that a
rare feature meets its last occurrence.
"""

import math

import numpy as np

from streamhosd.arrays import Cube, Matrix, Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.interpolation import REACH
from streamhosd.kernels.lanes import WIDTH
from streamhosd.kernels.structs import Record, Scratch, Struct, Table, make_table
from streamhosd.kernels.vectors import copy, energy, fill, highest
from streamhosd.model.model import Model
from streamhosd.model.noise import Whitener, whiten
from streamhosd.model.plan import Plan
from streamhosd.online.tracking.reconstruction import EVERY_SOURCE, cut
from streamhosd.online.tracking.tracker import Tracker

CAPACITY = 96
MARGIN = REACH + 2
"""Columns to spare at both ends of an entry, for fractional times."""
NEIGHBOURS = 8

_LOUD = 8.0
"""In standard deviations of the background's power."""
LEAST_LEVEL = 0.1
"""Noise whitens to a power of 1. What whitens to far less is predictable, as hum is."""
_REMAINS = 0.05
"""The share of a known event's power that its subtraction may leave behind."""


class Entry(Record):
    time: int
    """Of the tile's start."""
    gain: float
    """What its whitened part was multiplied by."""
    loudness: float
    loudest: int
    """Where in the tile."""
    tries: int
    """How often it has been a seed."""


class Whitened(Scratch):
    rows: Cube
    """(entries, channels, columns), in units of the entry's own background. A filter whose anchor
    is at place t of the tile begins at column MARGIN + t."""
    power: Vector


class Pool(Struct):
    count: int
    length: int
    """Of an entry's whitened part."""
    entries: Table[Entry]
    samples: Cube
    """(entries, channels, columns). A waveform anchored at place t begins at column MARGIN + t."""
    gates: Matrix
    """Per whitened column: from 1, down to 0 where a known event hides all else."""
    neighbours: Cube
    """(entries, NEIGHBOURS, 2): time and component of the known events nearby; NaN for none."""
    whitener: Whitener
    white: Whitened

    def __init__(self, plan: Plan) -> None:
        places = CAPACITY + 1  # The last is for a newcomer.
        self.length = plan.hop + plan.back + plan.ahead + 2 * MARGIN
        self.entries, self.whitener = make_table(Entry, places), Whitener(plan, plan.channels)
        self.samples = np.zeros((places, plan.channels, 3 * plan.hop + 2 * MARGIN + WIDTH))
        self.gates = np.zeros((places, self.length))
        self.neighbours = np.zeros((places, NEIGHBOURS, 2))
        self.white = Whitened()
        self.white.rows = np.zeros((places, plan.channels, self.length + 2 * WIDTH))
        self.white.power = np.zeros(self.length)


@kernel
def offer(plan: Plan, model: Model, tracker: Tracker, pool: Pool, time: int) -> float:
    """Make the tile at `time` the newcomer. Return its novelty: 0 unless it is loud, then bits."""
    new, start, count = CAPACITY, time - plan.hop - MARGIN, 3 * plan.hop + 2 * MARGIN
    pool.entries[new].time, pool.entries[new].tries = time, 0
    cut(plan, model, tracker.signals, EVERY_SOURCE, start, count, pool.samples[new])
    fill(pool.gates[new], 1.0)
    for slot in range(len(pool.neighbours[new])):
        fill(pool.neighbours[new][slot], math.nan)
    found = 0
    for event in tracker.log:
        near = start <= event.time < start + count and found < NEIGHBOURS
        if near and event.probability and event.familiar:
            pool.neighbours[new, found, 0] = event.time
            pool.neighbours[new, found, 1] = event.component
            found += 1
    if found:
        _set_gate(plan, model, tracker, pool, start, count)
    whiten_entry(plan, pool, new)
    loudness = pool.entries[new].loudness / _LOUD
    return math.log2(1 + loudness) if loudness > 1 else 0.0


@kernel
def _set_gate(
    plan: Plan, model: Model, tracker: Tracker, pool: Pool, start: int, count: int
) -> None:
    known, white, ring = model.bench.padded, pool.white.rows[CAPACITY], tracker.signals.input
    for channel in range(plan.channels):
        given, left = ring.rows[channel, start - ring.origin :], pool.samples[CAPACITY, channel]
        for t in range(count):
            known[channel, t] = given[t] - left[t]
    whiten(pool.whitener, known, plan.hop - plan.back, pool.length, white)
    _smooth_power(white, pool.white.power)
    power, gate = pool.white.power, pool.gates[CAPACITY]
    for t in range(len(gate)):
        gate[t] = 1 / math.sqrt(1 + _REMAINS * power[t])


@kernel
def _smooth_power(rows: Matrix, out: Vector) -> None:
    """Fill `out` with the power of all rows, as a mean over five columns."""
    fill(out, 0.0)
    middle = out[2:-2]
    for channel in range(len(rows)):
        row = rows[channel]
        for t in range(len(middle)):
            squares = row[t] ** 2 + row[t + 1] ** 2 + row[t + 2] ** 2
            middle[t] += (squares + row[t + 3] ** 2 + row[t + 4] ** 2) / 5


@kernel
def whiten_entry(plan: Plan, pool: Pool, index: int) -> None:
    """Renew an entry's whitened part and its loudness, with the whitener as it is now."""
    white, gate, quarter = pool.white.rows[index], pool.gates[index], pool.length // 4
    whiten(pool.whitener, pool.samples[index], plan.hop - plan.back, pool.length, white)
    lowest, second, rank = math.inf, math.inf, pool.whitener.rank
    for start in range(0, 4 * quarter, quarter):  # An occurrence fills at most two quarters.
        level = energy(white, start, quarter) / (quarter * rank)
        lowest, second = min(lowest, level), max(lowest, min(second, level)) if start else second
    gain = 1 / math.sqrt(max(second * (1 + 0.3 / math.sqrt(rank)), LEAST_LEVEL))
    for channel in range(len(white)):
        row = white[channel]
        for t in range(len(gate)):
            row[t] *= gain * gate[t]
    _smooth_power(white, pool.white.power)
    tile = pool.white.power[MARGIN + plan.back :][: plan.hop]
    entry = pool.entries[index]
    entry.gain, entry.loudest = gain, highest(tile, False)
    entry.loudness = (tile[entry.loudest] - rank) / math.sqrt(0.4 * rank)


@kernel
def keep(plan: Plan, pool: Pool) -> None:
    """Give the newcomer a place."""
    place, least = pool.count, math.inf
    for index in range(CAPACITY if pool.count == CAPACITY else 0):
        entry = pool.entries[index]
        claim = entry.time + plan.memory * (entry.loudness > _LOUD)
        if claim < least:
            place, least = index, claim
    pool.count = min(pool.count + 1, CAPACITY)
    pool.entries[place] = pool.entries[CAPACITY]
    copy(pool.gates[place], pool.gates[CAPACITY])
    for channel in range(plan.channels):
        copy(pool.samples[place, channel], pool.samples[CAPACITY, channel])
    for index in range(NEIGHBOURS):
        copy(pool.neighbours[place, index], pool.neighbours[CAPACITY, index])
