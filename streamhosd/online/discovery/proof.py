"""The test that a pattern exists: do records of the pool predict each other?

From a seed, each record's best match is found and the matches are averaged, a few times over (the
realignment of section 8.1.3). A filter always fits the noise that it was made from, so each match
is then judged by the average of the *others*. Its gain is the log-likelihood ratio against a
background whose level is as high as what the average leaves, so a loud burst gains little unless
its shape recurs. Each match pays for the freedom to lie where it does. What is left is the
evidence.
"""

import math

import numpy as np

from streamhosd.arrays import Cube, Matrix, Vector
from streamhosd.kernels.algebra import strong_directions
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.interpolation import read
from streamhosd.kernels.lanes import WIDTH
from streamhosd.kernels.structs import Record, Scratch, Table, make_table
from streamhosd.kernels.vectors import (
    TINY,
    add_scaled,
    copy,
    correlate,
    energy,
    erase,
    highest,
    inner,
    vertex,
)
from streamhosd.model.plan import Plan
from streamhosd.online.discovery.pool import CAPACITY, LEAST_LEVEL, MARGIN, Pool

_ROUNDS = 3
_DIRECTIONS = 2
"""Among many channels, matches are found by so many mixtures, or each would match its own noise."""
_LEAST_SKEW = 0.2
"""A burst of oscillation, such as alpha, recurs too, but has no third moment."""
_FREEDOM = 32.0
"""Independent values that a match counts as."""


class Match(Record):
    """The best place for the pattern in one entry."""

    place: float
    sign: float
    energy: float
    height: float
    """Its projection on the filter, or on the average of the others."""
    level: float
    """The power that this leaves unexplained."""
    gain: float
    """Less what its place costs. It is an occurrence if this is positive."""
    weight: float


class Trial(Scratch):
    taps: Matrix
    """(channels, length): the seed, and then the whitened average."""
    matches: Table[Match]
    snippets: Cube
    outputs: Vector
    directions: Matrix
    variance: float
    """Of the outputs apart from the matches. A hum that the whitener has left shows here."""

    def __init__(self, plan: Plan) -> None:
        self.taps = np.zeros((plan.channels, plan.back + 1 + plan.ahead))
        self.matches = make_table(Match, CAPACITY)
        self.snippets = np.zeros((CAPACITY, *self.taps.shape))
        self.outputs, self.directions = (
            np.zeros(plan.hop + WIDTH),
            np.zeros((_DIRECTIONS, plan.channels)),
        )


@kernel
def prove(plan: Plan, pool: Pool, trial: Trial) -> float:
    """Refine the seed in `trial.taps`, fill `trial.matches`, and return the evidence."""
    length, count, evidence = trial.taps.shape[1], 2, 0.0
    for _ in range(_ROUNDS):
        if plan.directions < plan.channels:
            _keep_strong_directions(plan, trial)
        _find_matches(plan, pool, trial)
        _weigh_matches(plan, pool, trial, count)
        whole = energy(trial.taps, 0, length)
        for index in range(pool.count):
            match = trial.matches[index]
            common = match.sign * inner(trial.taps, trial.snippets[index], 0, length)
            own = match.weight / math.sqrt(match.energy)
            others = whole - 2 * own * common + own**2 * match.energy
            match.height = (common - own * match.energy) / math.sqrt(
                max(others, 1e-9 * whole) + TINY
            )
        count, evidence = _weigh_matches(plan, pool, trial, count)
    return evidence * (plan.order == 4 or _skew(trial) > _LEAST_SKEW)


@kernel
def _skew(trial: Trial) -> float:
    """Return how one-sided the filter's answer to its own pattern is, from -1 to 1."""
    length, cubes, sizes = trial.taps.shape[1], 0.0, TINY
    whole = energy(trial.taps, 0, length) + TINY
    for lag in range(length):
        cube = (inner(trial.taps, trial.taps, lag, length - lag) / whole) ** 3 * (2 if lag else 1)
        cubes, sizes = cubes + cube, sizes + abs(cube)
    return cubes / sizes


@kernel
def _keep_strong_directions(plan: Plan, trial: Trial) -> None:
    rest = trial.snippets[0]
    for channel in range(plan.channels):
        copy(rest[channel], trial.taps[channel])
    strong_directions(rest, trial.directions, trial.outputs[: rest.shape[1]])
    for channel in range(plan.channels):
        add_scaled(trial.taps[channel], -1.0, rest[channel])


@kernel
def _find_matches(plan: Plan, pool: Pool, trial: Trial) -> None:
    length, outputs = trial.taps.shape[1], trial.outputs[: plan.hop + 2]
    norm = math.sqrt(energy(trial.taps, 0, length) + TINY)
    size = count = 0.0
    for index in range(pool.count):
        match, white = trial.matches[index], pool.white.rows[index]
        for channel in range(plan.channels):  # Eq. A.2
            correlate(trial.taps[channel], white[channel, MARGIN - 1 :], outputs, channel > 0)
        peak = 1 + highest(outputs[1:-1], plan.order == 4)  # Eq. 73
        match.place = peak - 1 + vertex(outputs[peak - 1], outputs[peak], outputs[peak + 1])
        match.sign = -1.0 if plan.order == 4 and outputs[peak] < 0 else 1.0
        match.height = match.sign * outputs[peak] / norm
        for channel in range(plan.channels):
            read(white[channel], MARGIN + match.place, trial.snippets[index, channel])
        match.energy = energy(trial.snippets[index], 0, length) + TINY
        for t in range(len(outputs)):
            apart = abs(t - peak) > plan.core
            size, count = size + apart * abs(outputs[t]), count + apart
    trial.variance = math.pi / 2 * (size / count / norm) ** 2


@kernel
def _weigh_matches(plan: Plan, pool: Pool, trial: Trial, expected: int) -> tuple[int, float]:
    """Set gains and weights from the heights, and average. Return the count and the evidence."""
    matches, length = trial.matches, trial.taps.shape[1]
    cost = math.log(plan.hop * pool.count / max(expected, 2))
    for index in range(pool.count):
        match, square = matches[index], max(matches[index].height, 0.0) ** 2
        excess = (match.energy - square) / length - pool.whitener.rank
        match.level = max(1 + excess / math.sqrt(pool.whitener.rank), LEAST_LEVEL)
        level = max(match.level, trial.variance)
        match.gain = _FREEDOM / 2 * math.log(1 + square / (_FREEDOM * level)) - cost
        match.weight = match.gain
    for index in range(pool.count):  # Neighbouring tiles may both have matched one occurrence.
        time = pool.entries[index].time + matches[index].place
        for other in range(pool.count if matches[index].weight > 0 else 0):
            distance = abs(pool.entries[other].time + matches[other].place - time)
            if distance < plan.refractory and matches[other].weight > matches[index].weight:
                matches[index].gain = -cost
    count, evidence, best, second = 0, 0.0, -math.inf, -math.inf
    for index in range(pool.count):
        gain = matches[index].gain
        count, evidence = count + (gain > 0), evidence + max(gain, 0.0)
        best, second = max(best, gain), max(second, min(best, gain))
    erase(trial.taps)
    for index in range(pool.count):
        match = matches[index]
        match.weight = math.log(1 + math.exp(min(match.gain, second)))  # A seed matches itself.
        for channel in range(plan.channels):
            weight = match.sign * match.weight / math.sqrt(match.energy)
            add_scaled(trial.taps[channel], weight, trial.snippets[index, channel])
    return count, evidence * (count - 1) / max(count, 1)  # The first only sets the shape.
