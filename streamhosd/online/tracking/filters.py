"""The detection filters of one source (Eqs. 39, A.2, A.5), and their output over a stretch.

A filter is a whitened template of unit norm, applied to the whitened signal. Outputs are computed
afresh for each stretch, from the rings alone, so they never depend on where a chunk ends.
"""

import math

import numpy as np

from streamhosd.arrays import Cube, Matrix, Vector
from streamhosd.hosd.running import filter_taps
from streamhosd.kernels.algebra import keep_strong_directions
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.lanes import WIDTH
from streamhosd.kernels.structs import Scratch, Struct
from streamhosd.kernels.vectors import TINY, copy, correlate, energy, fill, inner, scale
from streamhosd.model.model import Model, belongs
from streamhosd.model.noise import Whitener, fit_whitener, whiten
from streamhosd.model.plan import Plan
from streamhosd.online.tracking.reconstruction import EVERY_SOURCE, Signals, cut

_FLOOR = 0.005
"""White noise that the filters reckon with, per unit of the waveform's squared slope. Without it
they would rely on details that differ from one event to the next."""
_DIRECTIONS = 3
"""A source shows in few mixtures of many channels; in the others, its average is mostly noise."""
_DELAY_FILTER_RECORDS = 8
"""Until G has seen so many, the matched filter stands in for it."""


class Directions(Scratch):
    weights: Matrix
    courses: Matrix


class Bank(Struct):
    source: int
    length: int
    """Taps of a filter: `plan.back` before the anchor, the anchor, and the look-ahead."""
    whitener: Whitener
    taps: Cube
    """(components, channels, length)"""
    sizes: Vector
    """(components,): each filter's answer to its own template. 0 for those of other sources."""
    typical: float
    """The whitened energy of a usual event."""
    directions: Directions

    def __init__(self, plan: Plan, source: int, lookahead: int) -> None:
        self.source, self.length, self.whitener = source, plan.back + 1 + lookahead, Whitener(plan)
        self.taps = np.zeros((plan.components, plan.channels, self.length))
        self.sizes, self.directions = np.zeros(plan.components), Directions()
        self.directions.weights = np.zeros((_DIRECTIONS, plan.channels))
        self.directions.courses = np.zeros((_DIRECTIONS, self.length))


class Scan(Scratch):
    """Column i of `outputs` is for an anchor at `first + i`, as is `white[:, i : i + length]`."""

    first: int
    count: int
    plain: Matrix
    white: Matrix
    outputs: Matrix
    """(components, columns)"""

    def __init__(self, plan: Plan, longest: int) -> None:
        columns = longest + plan.back + plan.ahead + plan.lags + 2 * WIDTH
        self.plain, self.white = np.zeros((2, plan.channels, columns))
        self.outputs = np.zeros((plan.components, columns))


@kernel
def design(plan: Plan, model: Model, present: Vector, bank: Bank) -> None:
    """Fit the source's whitener to the noise as it is at `present`, and then its filters."""
    _set_floors(plan, model, bank)
    fit_whitener(model.noise, present, plan.window, bank.whitener)
    white, bank.typical = model.bench.snippet, TINY
    for index in range(plan.components):
        template, taps = model.templates[index], bank.taps[index]
        bank.sizes[index] = 0.0
        if not belongs(template, bank.source):
            continue
        whiten(bank.whitener, template.waveform, plan.hop - plan.back, bank.length, white)
        if plan.matched or template.estimator.records < _DELAY_FILTER_RECORDS:
            for channel in range(plan.channels):
                copy(taps[channel], white[channel])
            if plan.channels > _DIRECTIONS:
                room = bank.directions
                keep_strong_directions(taps, 1 / template.weight, room.weights, room.courses)
        else:
            filter_taps(template.estimator, plan.back, taps)
        norm = math.sqrt(energy(taps, 0, bank.length) + TINY)
        for channel in range(len(taps)):
            scale(taps[channel], 1 / norm)
        bank.sizes[index] = max(inner(taps, white, 0, bank.length), 1e-100)
        bank.typical += template.share * (template.level * bank.sizes[index]) ** 2


@kernel
def _set_floors(plan: Plan, model: Model, bank: Bank) -> None:
    floors = bank.whitener.floors
    for channel in range(plan.channels):
        health = model.health[channel]
        floors[channel] = math.inf if health.dead or health.lost else 0.0
        for template in model.templates:
            if belongs(template, bank.source):
                row, slope = template.waveform[channel, plan.hop - plan.core :], 0.0
                for t in range(2 * plan.core):
                    slope += (row[t + 1] - row[t]) ** 2
                # A young average still holds noise.
                slope -= 4 * plan.core * model.noise.covariance[channel, channel] / template.weight
                floors[channel] += _FLOOR * template.share * template.level**2 * max(slope, 0.0)


@kernel
def run_filters(
    plan: Plan, model: Model, signals: Signals, bank: Bank, restored: bool, scan: Scan
) -> None:
    """Fill the scan's stretch: from the residual, or with the source `restored`."""
    count, kept = scan.count + bank.length - 1, bank.source if restored else EVERY_SOURCE
    start = scan.first - plan.back - plan.lags
    cut(plan, model, signals, kept, start, count + plan.lags, scan.plain)
    whiten(bank.whitener, scan.plain, plan.lags, count, scan.white)
    for index in range(plan.components):
        out = scan.outputs[index, : scan.count]
        if not bank.sizes[index]:
            fill(out, 0.0)
            continue
        for channel in range(plan.channels):
            correlate(bank.taps[index, channel], scan.white[channel], out, channel > 0)
