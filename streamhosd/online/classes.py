"""Shape classes (section 10.2), found as events arrive and with no count given.

An event joins the nearest class, or else starts a trial one. A trial class that recurs gets the
next label. In noise, shapes are compared after whitening and net of the noise, which so splits no
class.
"""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel, step
from streamhosd.online.noise import whiten
from streamhosd.online.plan import Plan
from streamhosd.online.ring import read
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.vectors import TINY, blend, dot

_MOST_LABELS = 6
_TRIALS = 6
_RADIUS = 0.045
"""Squared distance, over the sum of the two energies, up to which an event joins a class."""
_WIDENING = 0.2
_RECURRENCES = 4.0
_RELUCTANCE = 0.5
"""Each label in use widens the classes, and asks more recurrences of the next, by these shares."""
_DEVIATIONS = 3.0
"""Of the noise's energy, that a whitened distance may hold and still count as none."""
_WHITE_BIAS = 0.1
_WHITE_WEIGHT = 2.0
"""Whitening also magnifies harmless variation, so that distance decides only in heavy noise."""
_MEMORY_EVENTS = 500.0
"""Long, so that a run of another shape cannot drag a class, and its label, along."""
_SLACK = 4
"""Different stages anchor one shape differently, so shifts up to this are tried."""
_ABANDONED = 30
"""After this many memories without an event, a class makes way for a new one with a new label."""


class ShapeClass(Struct):
    count: int
    label: int
    """Plus one, so that 0 is a trial class."""
    source: int
    last_event: float


class Classes(NamedTuple):
    classes: Table[ShapeClass]
    means: Floats
    """(classes, channels, samples)"""
    stretch: Floats
    """Scratch, as are the rest: the event, with slack on both sides."""
    white_stretch: Floats
    white_mean: Floats


def make_classes(plan: Plan) -> Classes:
    length = max(round(0.1 * plan.window) + plan.aftermath - _SLACK + 1, 4)
    count = max(_MOST_LABELS, 0 if plan.merge else plan.stages) + _TRIALS
    return Classes(
        make_table(ShapeClass, count),
        np.zeros((count, plan.channels, plan.lags + length)),
        np.zeros((plan.channels, plan.lags + length + 2 * _SLACK)),
        np.zeros((plan.channels, length + 2 * _SLACK)),
        np.zeros((plan.channels, length)),
    )


@kernel
def take_event(plan: Plan, known: Classes, whitener: Floats, signal: Floats, column: float) -> None:
    """Cut out the event whose anchor lies at `column` of `signal`."""
    for channel in range(plan.channels):
        row = known.stretch[channel]
        read(signal[channel], column + plan.aftermath + 1 - len(row), row)
        mean = 0.0
        for t in range(len(row)):
            mean += row[t] / len(row)
        for t in range(len(row)):
            row[t] -= mean
    for channel in range(plan.channels):
        whiten(whitener, channel, known.stretch, plan.lags, known.white_stretch[channel])


@kernel
def classify(
    plan: Plan, known: Classes, whitener: Floats, noise_power: float, time: float, source: int
) -> int:
    """Return the label of the event that was cut out, or -1, and learn from it."""
    labels = 0
    for index in range(len(known.classes)):
        labels += known.classes[index].label > 0 and known.classes[index].source == source
    radius = _RADIUS * (1 + _WIDENING * labels)
    labelled, distance, shift = _nearest(plan, known, whitener, noise_power, source, True)
    if distance <= radius and not plan.frozen:
        _join(known, labelled, shift, time)
    elif not plan.frozen:
        trial, distance, shift = _nearest(plan, known, whitener, noise_power, source, False)
        if distance > radius:
            trial, shift = _open_trial(known, source, time), _SLACK
        _join(known, trial, shift, time)
        if _give_label(plan, known, trial, time):
            labelled = trial
    return known.classes[labelled].label - 1 if labelled >= 0 else -1


@step
def _nearest(
    plan: Plan, known: Classes, whitener: Floats, noise_power: float, source: int, labelled: bool
) -> tuple[int, float, int]:
    """Return the nearest of the labelled or the trial classes, its distance and its shift."""
    nearest, least, best_shift = -1, math.inf, _SLACK
    for index in range(len(known.classes)):
        shape = known.classes[index]
        if shape.count > 0 and shape.source == source and (shape.label > 0) == labelled:
            distance, shift = _distance(plan, known, index, whitener, noise_power)
            if distance < least:
                nearest, least, best_shift = index, distance, shift
    return nearest, least, best_shift


@kernel
def _distance(
    plan: Plan, known: Classes, index: int, whitener: Floats, noise_power: float
) -> tuple[float, int]:
    """Return how far the event lies from a class, beyond what noise explains, and at what shift."""
    mean, energy = known.white_mean, 0.0
    for channel in range(plan.channels):
        whiten(whitener, channel, known.means[index], plan.lags, mean[channel])
        energy += dot(mean[channel], mean[channel])
    noise = noise_power * mean.size * (1 + 1 / known.classes[index].count)
    doubt = noise * _DEVIATIONS * math.sqrt(2 / mean.size)
    least, best = math.inf, 0
    for shift in range(2 * _SLACK + 1):
        both, common = energy, 0.0
        for channel in range(plan.channels):
            event = known.white_stretch[channel, shift : shift + mean.shape[1]]
            both += dot(event, event)
            common += dot(event, mean[channel])
        distance = (both - 2 * common - noise - doubt) / (max(both - noise, doubt) + TINY)
        plain = _plain_distance(known.means[index], plan.lags, known.stretch, plan.lags + shift)
        distance = min(plain, _WHITE_BIAS + _WHITE_WEIGHT * distance)
        if distance < least:
            least, best = distance, shift
    return least, best


@kernel
def _plain_distance(mean: Floats, start: int, stretch: Floats, stretch_start: int) -> float:
    """Return the squared distance over the sum of the energies, each row less its average."""
    both = common = 0.0
    for channel in range(len(mean)):
        left, right = mean[channel, start:], stretch[channel, stretch_start:]
        left_sum = right_sum = 0.0
        for t in range(len(left)):
            left_sum, right_sum = left_sum + left[t], right_sum + right[t]
            both, common = both + left[t] ** 2 + right[t] ** 2, common + left[t] * right[t]
        both -= (left_sum**2 + right_sum**2) / len(left)
        common -= left_sum * right_sum / len(left)
    return 1 - 2 * common / (both + TINY)


@kernel
def _open_trial(known: Classes, source: int, time: float) -> int:
    """Empty the trial class that has least prospect of recurring."""
    chosen, longest = 0, -math.inf
    for index in range(len(known.classes)):
        shape = known.classes[index]
        wait = (abs(time - shape.last_event) + 1) / (shape.count**2 + 1e-9)
        if not shape.label and wait > longest:
            chosen, longest = index, wait
    known.classes[chosen].count, known.classes[chosen].source = 0, source
    return chosen


@kernel
def _join(known: Classes, index: int, shift: int, time: float) -> None:
    shape = known.classes[index]
    shape.count, shape.last_event = shape.count + 1, time
    rate = 1 / min(shape.count, _MEMORY_EVENTS)
    for channel in range(len(known.stretch)):
        blend(known.means[index, channel], 1 - rate, rate, known.stretch[channel, shift:])


@kernel
def _give_label(plan: Plan, known: Classes, index: int, time: float) -> bool:
    """Label the trial class if it has recurred enough and a label is to be had."""
    labels, highest, oldest = 0, 0, index
    for other in range(len(known.classes)):
        rival = known.classes[other]
        if rival.label:
            labels, highest = labels + 1, max(highest, rival.label)
            if rival.last_event < known.classes[oldest].last_event:
                oldest = other
    if known.classes[index].count < _RECURRENCES * (1 + _RELUCTANCE * labels):
        return False
    if labels == len(known.classes) - _TRIALS:
        if time - known.classes[oldest].last_event < _ABANDONED * plan.memory:
            return False
        known.classes[oldest].label = known.classes[oldest].count = 0
    known.classes[index].label = highest + 1
    return True
