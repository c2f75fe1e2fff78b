"""Shape classes (section 10.2), found as events arrive and with no count given.

An event joins the nearest class of its source, or else starts a trial one. A trial class that
recurs gets the next label. Where no class is near, shapes are compared again after whitening and
net of the noise, which so splits no class. Invariant: a label never passes to another shape.
"""

import math

import numpy as np

from streamhosd.arrays import Cube, Matrix, Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.interpolation import read
from streamhosd.kernels.lanes import WIDTH
from streamhosd.kernels.structs import Record, Scratch, Struct, Table, make_table
from streamhosd.kernels.vectors import TINY, blend, clip, copy, correlate, dot, fill
from streamhosd.model.noise import Whitener, whiten
from streamhosd.model.plan import Plan

MOST_LABELS = 8
"""Two leads tell more shapes apart: with six labels, ventricular F1 is .92 and not .96."""
SLACK = 4
"""Different templates anchor one shape differently, so shifts up to this are tried."""

_TRIALS = 6
_SIZE_RANGE = 1.3
"""By this factor an event may differ in size from its class for free, as with breathing."""
_RADIUS = 0.04
"""Squared distance, over the sum of the two energies, up to which an event joins a class."""
_FOREIGN = 0.6
"""Beyond this distance from the nearest class, an event gets no label."""
_WIDENING = 0.35
"""Each label in use widens the classes by this share, to keep the last for what differs most."""
_RECURRENCES = 3.0
_DEVIATIONS = 3.0
"""Of the noise's energy, that a whitened distance may hold and still count as none."""
_WHITE_WEIGHT = 2.0
"""Whitening also magnifies harmless variation, so that distance decides only in heavy noise."""
_MEMORY_EVENTS = 500.0
"""Long, so that a run of another shape cannot drag a class, and its label, along."""
_ABANDONED = 30
"""After this many memories without an event, a class makes way for a new one with a new label."""


class ShapeClass(Record):
    count: int
    label: int
    """-1 for a trial class."""
    source: int
    last_event: float


class Specimen(Scratch):
    """The event at hand, with SLACK on both sides."""

    length: int
    """How much of a class's mean it covers."""
    plain: Matrix
    white: Matrix
    mean: Matrix
    products: Vector
    energies: Vector
    shift: int
    """At which the last comparison was best."""


class Classes(Struct):
    before: int
    """A mean has `plan.lags` columns for the whitener, and then this many before its anchor."""
    length: int
    table: Table[ShapeClass]
    means: Cube
    """(classes, channels, columns)"""
    specimen: Specimen

    def __init__(self, plan: Plan) -> None:
        self.before = round(0.1 * plan.window)
        self.length = max(self.before + plan.back - SLACK + 1, 4)
        count = max(MOST_LABELS, 0 if plan.merge else plan.components) + _TRIALS
        self.table = make_table(ShapeClass, count)
        for shape in self.table:
            shape.label = -1
        self.means = np.zeros((count, plan.channels, plan.lags + self.length + WIDTH))
        self.specimen = specimen = Specimen()
        shape3 = (3, plan.channels, plan.lags + self.length + 2 * WIDTH)
        specimen.plain, specimen.white, specimen.mean = np.zeros(shape3)
        specimen.products, specimen.energies = np.zeros(WIDTH), np.zeros(2 * SLACK + 1)


@kernel
def take_specimen(plan: Plan, classes: Classes, signal: Matrix, anchor: float, known: int) -> None:
    """Cut out the event at the column `anchor`, of which `known` further columns may be read."""
    specimen = classes.specimen
    specimen.length = max(min(classes.length, classes.before + known - SLACK + 1), 0)
    for channel in range(plan.channels):
        row = specimen.plain[channel, : plan.lags + specimen.length + 2 * SLACK]
        read(signal[channel], anchor - classes.before - SLACK - plan.lags, row)
        _remove_mean(row)


@kernel
def recognize(
    plan: Plan, classes: Classes, whitener: Whitener, noise: float, source: int, time: float
) -> int:
    """Return the specimen's label, or -1. `noise` is the whitened power around it.

    Learn from it unless `time` is NaN.
    """
    if classes.specimen.length < 4:
        return -1
    labels = 0
    for shape in classes.table:
        labels += shape.label >= 0 and shape.source == source
    radius = _RADIUS * (1 + _WIDENING * labels)
    nearest, distance, shift = _nearest(plan, classes, whitener, noise, source, True, radius)
    least = distance
    if distance <= radius and not math.isnan(time):
        _join(plan, classes, nearest, shift, time)
    elif not math.isnan(time):
        trial, distance, shift = _nearest(plan, classes, whitener, noise, source, False, radius)
        if distance > radius:
            trial, shift = _open_trial(classes, source, time), SLACK
        _join(plan, classes, trial, shift, time)
        recurs = classes.table[trial].count >= _RECURRENCES
        if (recurs or not labels) and _give_label(plan, classes, trial, time):
            nearest, least = trial, 0.0
    return classes.table[nearest].label if nearest >= 0 and least < _FOREIGN else -1


@kernel
def _nearest(
    plan: Plan,
    classes: Classes,
    whitener: Whitener,
    noise: float,
    source: int,
    labelled: bool,
    radius: float,
) -> tuple[int, float, int]:
    """Return the nearest of the labelled or the trial classes, its distance and its shift."""
    specimen, nearest, least, shift = classes.specimen, -1, math.inf, SLACK
    length = specimen.length
    for whitened in range(2):
        if whitened:
            whiten(whitener, specimen.plain, plan.lags, length + 2 * SLACK, specimen.white)
        rows, start = (
            (specimen.white[: plan.directions], 0) if whitened else (specimen.plain, plan.lags)
        )
        _measure_energies(specimen, rows, start)
        for index in range(len(classes.table)):
            shape = classes.table[index]
            if not shape.count or shape.source != source or (shape.label >= 0) != labelled:
                continue
            if whitened:
                whiten(whitener, classes.means[index], plan.lags, length, specimen.mean)
                share = min(noise, 1.0) * (1 + 1 / shape.count)
                distance = _WHITE_WEIGHT * _distance(specimen, rows, start, share)
            else:
                for channel in range(plan.channels):
                    copy(specimen.mean[channel, :length], classes.means[index, channel, start:])
                distance = _distance(specimen, rows, start, 0.0)
            if distance < least:
                nearest, least, shift = index, distance, specimen.shift
        if least <= radius:
            break
    return nearest, least, shift


@kernel
def _measure_energies(specimen: Specimen, rows: Matrix, start: int) -> None:
    """Find the specimen's energy about its mean, at each shift."""
    fill(specimen.energies, 0.0)
    length = specimen.length
    for channel in range(len(rows)):
        row, total, squares = rows[channel, start:], 0.0, 0.0
        for t in range(length):
            total, squares = total + row[t], squares + row[t] ** 2
        for shift in range(2 * SLACK + 1):
            specimen.energies[shift] += squares - total**2 / length
            total += row[shift + length] - row[shift]
            squares += row[shift + length] ** 2 - row[shift] ** 2


@kernel
def _distance(specimen: Specimen, rows: Matrix, start: int, noise_power: float) -> float:
    """Return the least distance from `specimen.mean`, beyond what noise explains."""
    own, count = 0.0, specimen.length * len(rows)
    for channel in range(len(rows)):
        mean = specimen.mean[channel, : specimen.length]
        _remove_mean(mean)
        own += dot(mean, mean)
        correlate(mean, rows[channel, start:], specimen.products, channel > 0)
    noise = noise_power * count
    doubt, least = noise * _DEVIATIONS * math.sqrt(2 / count), math.inf
    for shift in range(2 * SLACK + 1):
        gain = clip(specimen.products[shift] / (own + TINY), 1 / _SIZE_RANGE, _SIZE_RANGE)
        both = gain**2 * own + specimen.energies[shift] - noise
        distance = (both - 2 * gain * specimen.products[shift] - doubt) / (max(both, doubt) + TINY)
        if distance < least:
            least, specimen.shift = distance, shift
    return least


@kernel
def _remove_mean(row: Vector) -> None:
    total = 0.0
    for t in range(len(row)):
        total += row[t]
    for t in range(len(row)):
        row[t] -= total / len(row)


@kernel
def _open_trial(classes: Classes, source: int, time: float) -> int:
    """Empty the trial class that has least prospect of recurring."""
    chosen, longest = 0, -math.inf
    for index in range(len(classes.table)):
        shape = classes.table[index]
        wait = (abs(time - shape.last_event) + 1) / (shape.count**2 + 1e-9)
        if shape.label < 0 and wait > longest:
            chosen, longest = index, wait
    classes.table[chosen].count, classes.table[chosen].source = 0, source
    return chosen


@kernel
def _join(plan: Plan, classes: Classes, index: int, shift: int, time: float) -> None:
    shape = classes.table[index]
    shape.count, shape.last_event = shape.count + 1, time
    rate = 1 / min(shape.count, _MEMORY_EVENTS)
    for channel in range(plan.channels):
        mean = classes.means[index, channel, : plan.lags + classes.length]
        blend(mean, 1 - rate, rate, classes.specimen.plain[channel, shift:])


@kernel
def _give_label(plan: Plan, classes: Classes, index: int, time: float) -> bool:
    """Label a trial class, if a label is to be had. A source without any takes the stalest."""
    table, labels, own, highest, oldest = classes.table, 0, 0, -1, -1
    for other in range(len(table)):
        if table[other].label >= 0:
            labels, highest = labels + 1, max(highest, table[other].label)
            own += table[other].source == table[index].source
            if oldest < 0 or table[other].last_event < table[oldest].last_event:
                oldest = other
    if labels == len(table) - _TRIALS:
        if own and time - table[oldest].last_event < _ABANDONED * plan.memory:
            return False
        table[oldest].label, table[oldest].count = -1, 0
    table[index].label = highest + 1
    return True
