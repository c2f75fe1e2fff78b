"""Shape classes (section 10.2), found as events arrive and with no count given.

An event joins the nearest class, or else starts a trial one. A trial class that recurs gets the
next label. Distances are scaled by the background, so that noise does not split a class.
"""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.plan import Plan
from streamhosd.online.ring import REACH, read
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.vectors import TINY, blend, dot

MOST_LABELS = 6
_TRIALS = 6
_RECURRENCES = 4.0
_WIDEN = 0.2
_RADIUS = 0.06
"""Squared distance from a class, relative to the two energies, up to which an event belongs."""
_NOISE_RADIUS = 2.0
_MEMORY_EVENTS = 30.0
_SLACK = 3
"""Different stages anchor one shape differently, so shifts up to this are tried."""
_ABANDONED = 30
"""After this many memories without an event, a class makes way for a new one with a new label."""
_EARLY = 0.1
_LATE = 0.15


class ShapeClass(Struct):
    count: float
    label: int
    """Plus one, so that 0 is a trial class."""
    source: int
    last_event: float
    scatter: float
    """Usual distance of its events."""


class Classes(NamedTuple):
    classes: Table[ShapeClass]
    means: Floats
    """(classes, channels x length)"""
    views: Floats
    """Scratch: the event at each shift."""
    stretch: Floats


def make_classes(plan: Plan) -> Classes:
    late = min(round(0.15 * plan.window), plan.patience - _SLACK - REACH - 1)
    length = round(0.1 * plan.window) + max(late, 0) + 1
    count = max(MOST_LABELS, 0 if plan.merge else plan.stages) + _TRIALS
    return Classes(
        make_table(ShapeClass, count),
        np.zeros((count, plan.channels * length)),
        np.zeros((2 * _SLACK + 1, plan.channels * length)),
        np.zeros(length + 2 * _SLACK),
    )


@kernel
def classify(
    plan: Plan, known: Classes, signal: Floats, column: float, time: float, source: int
) -> int:
    """Return the label of the event at `column` of `signal`, or -1, and learn from it."""
    _take_views(plan, known, signal, column)
    nearest, distance, view = -1, math.inf, _SLACK
    labelled, labelled_distance = -1, math.inf
    scatter, largest, labels = 0.0, 0.0, 0
    for index in range(len(known.classes)):
        shape = known.classes[index]
        if shape.count == 0 or shape.source != source:
            continue
        if shape.count > largest:
            scatter, largest = shape.scatter, shape.count
        labels += shape.label > 0
        gap, shift = _distance(known.means[index], known.views)
        if gap < distance:
            nearest, distance, view = index, gap, shift
        if shape.label and gap < labelled_distance:
            labelled, labelled_distance, labelled_view = index, gap, shift
    radius = max(_RADIUS * (1 + _WIDEN * labels), _NOISE_RADIUS * scatter)
    if labelled_distance <= radius:
        nearest, distance, view = labelled, labelled_distance, labelled_view
    if not plan.frozen:
        if labelled >= 0:
            shape = known.classes[labelled]
            shape.scatter += (labelled_distance - shape.scatter) / min(shape.count, 10.0)
        if distance > radius:
            nearest, view = _open_trial(known, source), _SLACK
        _join(plan, known, nearest, view, time)
        if known.classes[nearest].label:
            labelled = nearest
    return known.classes[labelled].label - 1 if labelled >= 0 else -1


@kernel
def _take_views(plan: Plan, known: Classes, signal: Floats, column: float) -> None:
    stretch = known.stretch
    length = len(stretch) - 2 * _SLACK
    for channel in range(plan.channels):
        read(signal[channel], column - round(0.1 * plan.window) - _SLACK, stretch)
        for shift in range(len(known.views)):
            view, part = known.views[shift, channel * length :], stretch[shift : shift + length]
            mean = 0.0
            for t in range(length):
                mean += part[t]
            for t in range(length):
                view[t] = part[t] - mean / length


@kernel
def _distance(mean: Floats, views: Floats) -> tuple[float, int]:
    energy = dot(mean, mean)
    least, best = math.inf, 0
    for shift in range(len(views)):
        view = views[shift]
        gap = 1 - 2 * dot(mean, view) / (energy + dot(view, view) + TINY)
        if gap < least:
            least, best = gap, shift
    return least, best


@kernel
def _open_trial(known: Classes, source: int) -> int:
    """Empty the trial class that has waited longest per event."""
    chosen, newest = 0, 0.0
    for index in range(len(known.classes)):
        newest = max(newest, known.classes[index].last_event)
    worst = -1.0
    for index in range(len(known.classes)):
        shape = known.classes[index]
        wait = (newest - shape.last_event + 1) / (shape.count**2 + 1e-9)
        if not shape.label and wait > worst:
            chosen, worst = index, wait
    shape = known.classes[chosen]
    shape.count, shape.source, shape.scatter = 0.0, source, 0.0
    return chosen


@kernel
def _join(plan: Plan, known: Classes, index: int, view: int, time: float) -> None:
    shape = known.classes[index]
    shape.count, shape.last_event = shape.count + 1, time
    rate = 1 / min(shape.count, _MEMORY_EVENTS)
    blend(known.means[index], 1 - rate, rate, known.views[view])
    labels, highest, oldest = 0, 0, index
    for other in range(len(known.classes)):
        rival = known.classes[other]
        if rival.label:
            labels, highest = labels + 1, max(highest, rival.label)
            if rival.last_event < known.classes[oldest].last_event:
                oldest = other
    if shape.label or shape.count < _RECURRENCES * (1 + labels * _GREED):
        return
    if labels == len(known.classes) - _TRIALS:
        if time - known.classes[oldest].last_event < _ABANDONED * plan.memory:
            return
        known.classes[oldest].label, known.classes[oldest].count = 0, 0.0
    shape.label = highest + 1


_GREED = 0.5
