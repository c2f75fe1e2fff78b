"""The detection filters of one source (Eqs. 39, A.2, A.5), and their output over a stretch.

A filter is a whitened template of unit norm, applied to the whitened signal. Outputs are computed
afresh for each stretch, from the rings alone, so they never depend on where a chunk ends.
"""

import math

import numpy as np

from streamhosd.arrays import Cube, Matrix, Vector
from streamhosd.hosd.running import filter_taps
from streamhosd.kernels.algebra import strong_directions
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.lanes import WIDTH
from streamhosd.kernels.structs import Scratch, Struct
from streamhosd.kernels.vectors import (
    TINY,
    add_scaled,
    copy,
    correlate,
    energy,
    erase,
    fill,
    inner,
    put_scaled,
    scale,
)
from streamhosd.model.model import Model, belongs
from streamhosd.model.noise import Whitener, fit_colours, fit_whitener, roughness, whiten
from streamhosd.model.plan import Plan
from streamhosd.online.tracking.reconstruction import EVERY_SOURCE, Signals, cut

_FLOOR = 0.0025
"""White noise that the filters reckon with, per unit of the waveform's squared slope. Without it
they would rely on details that differ from one event to the next."""
_DYNAMIC_RANGE = 1e-5
"""Keeps scores finite where there is no noise at all."""
_DELAY_FILTER_RECORDS = 8
"""Until G has seen so many, the matched filter stands in for it."""


class Shapes(Scratch):
    """Room for the whitened templates of a source, side by side."""

    rows: Matrix
    course: Vector
    directions: Matrix


class Bank(Struct):
    source: int
    length: int
    """Taps of a filter: `plan.back` before the anchor, the anchor, and the look-ahead."""
    complete: Whitener
    whitener: Whitener
    """For all channels, and for the directions in which the source shows."""
    taps: Cube
    matched: Cube
    """(components, directions, length): the filters in use, and the matched ones if others are."""
    sizes: Vector
    """(components,): each filter's answer to its own template. 0 for those of other sources."""
    power: float
    """The mean square of a usual event over a window, not whitened."""
    typical: float
    faintest: float
    """The whitened energy of a usual event, and the least background that is reckoned with."""
    shapes: Shapes

    def __init__(self, plan: Plan, source: int, lookahead: int) -> None:
        self.source, self.length = source, plan.back + 1 + lookahead
        self.complete = self.whitener = Whitener(plan, plan.channels)
        if plan.directions < plan.channels:
            self.whitener = Whitener(plan, plan.directions)
        self.taps, self.matched = np.zeros((2, plan.components, plan.directions, self.length))
        self.sizes, self.shapes = np.zeros(plan.components), Shapes()
        self.shapes.rows = np.zeros((plan.channels, plan.components * self.length))
        self.shapes.course = np.zeros(plan.components * self.length)
        self.shapes.directions = np.zeros((plan.directions, plan.channels))


class Scan(Scratch):
    """Column i of `outputs` is for an anchor at `first + i`, as is `white[:, i : i + length]`."""

    first: int
    count: int
    plain: Matrix
    white: Matrix
    outputs: Matrix
    """(components, columns)"""
    lowest: Vector
    """(components,): the least output that is worth a look."""

    def __init__(self, plan: Plan, longest: int) -> None:
        columns = longest + plan.back + plan.ahead + plan.lags + 2 * WIDTH
        self.plain = np.zeros((plan.channels, columns))
        self.white = np.zeros((plan.directions, columns))
        self.outputs, self.lowest = np.zeros((plan.components, columns)), np.zeros(plan.components)


@kernel
def design(plan: Plan, model: Model, present: Vector, bank: Bank) -> None:
    """Fit the source's whitener to the noise as it is at `present`, and then its filters."""
    _set_floors(plan, model, bank)
    fit_whitener(model.noise, present, plan.window, bank.complete)
    if plan.directions < plan.channels:
        _focus(plan, model, bank)
    white, bank.typical, bank.power = model.bench.snippet, TINY, TINY
    for index in range(plan.components):
        template, taps = model.templates[index], bank.taps[index]
        bank.sizes[index] = 0.0
        if not belongs(template, bank.source):
            continue
        whiten(bank.whitener, template.waveform, plan.hop - plan.back, bank.length, white)
        if plan.matched or template.estimator.records < _DELAY_FILTER_RECORDS:
            for row in range(len(taps)):
                copy(taps[row], white[row])
        else:
            filter_taps(template.estimator, plan.back, taps)
        for row in range(0 if plan.matched else len(taps)):
            gain = 1 / math.sqrt(energy(white, 0, bank.length) + TINY)
            put_scaled(bank.matched[index, row], gain, white[row])
        norm = math.sqrt(energy(taps, 0, bank.length) + TINY)
        for row in range(len(taps)):
            scale(taps[row], 1 / norm)
        bank.sizes[index] = max(inner(taps, white, 0, bank.length), 1e-100)
        weight = template.share * template.level**2
        bank.power += weight * energy(template.waveform, 0, plan.window) / plan.window
        bank.typical += weight * bank.sizes[index] ** 2
    bank.faintest = _DYNAMIC_RANGE * bank.typical


@kernel
def _focus(plan: Plan, model: Model, bank: Bank) -> None:
    """Narrow the whitener to a few directions, so that the cost grows with the channels alone."""
    shapes, white, whitener = bank.shapes, model.bench.snippet, bank.whitener
    erase(shapes.rows)
    for index in range(plan.components):
        template = model.templates[index]
        if belongs(template, bank.source):
            whiten(bank.complete, template.waveform, plan.hop - plan.back, bank.length, white)
            for channel in range(plan.channels):
                row = shapes.rows[channel, index * bank.length :][: bank.length]
                add_scaled(row, math.sqrt(template.weight), white[channel])
    found = strong_directions(shapes.rows, shapes.directions, shapes.course)
    whitener.rank = min(found, bank.complete.rank)
    copy(whitener.floors, bank.complete.floors)
    copy(whitener.surplus, bank.complete.surplus)
    erase(whitener.spatial)
    for direction in range(plan.directions):
        for channel in range(plan.channels):
            weight = shapes.directions[direction, channel]
            add_scaled(whitener.spatial[direction], weight, bank.complete.spatial[channel])
    fit_colours(model.noise, whitener)


@kernel
def _set_floors(plan: Plan, model: Model, bank: Bank) -> None:
    floors = bank.complete.floors
    for channel in range(plan.channels):
        health = model.health[channel]
        floors[channel] = math.inf if health.dead or health.lost else 0.0
        for template in model.templates:
            if belongs(template, bank.source):
                row, slope = template.waveform[channel, plan.hop - plan.core :], 0.0
                for t in range(2 * plan.core):
                    slope += (row[t + 1] - row[t]) ** 2
                # A young average still holds noise.
                slope -= 4 * plan.core * roughness(model.noise, channel, channel) / template.weight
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
        for row in range(plan.directions):
            correlate(bank.taps[index, row], scan.white[row], out, row > 0)
