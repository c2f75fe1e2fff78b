"""The components: templates, placed and scaled at their events (Eq. 76). The rest is residual.

A reconstruction is no surer than the data. A template is drawn only as far as the event is known to
have its shape. And each occurrence departs from its template, so where the background is too faint
to explain the residual, a share of it is credited to the event (a Wiener gain). Only the output has
that share; the steps see the whole residual.
"""

import math

from streamhosd.arrays import Matrix, Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.interpolation import read
from streamhosd.kernels.lanes import WIDTH
from streamhosd.kernels.structs import Struct
from streamhosd.kernels.vectors import TINY, add_scaled, clip, copy, fill
from streamhosd.model.model import Model
from streamhosd.model.plan import Plan
from streamhosd.model.template import isolate, slope_product
from streamhosd.online.intake.ring import Ring, since

EVERY_SOURCE = -1
CREDIT, SCORE = range(2)
"""Each component has a row per channel, and then these."""

_TURNING = 0.1
"""By this share, an event's size in one channel departs from that in the others."""
_NOISE_SCATTER = 0.6
"""Noise alone gives a template this scatter, over the noise's: the running value is a low one."""


class Signals(Struct):
    input: Ring
    """The intake's, which is only read here."""
    components: Ring
    """Beyond the present, it holds the tails of the events so far."""

    def __init__(self, plan: Plan, conditioned: Ring) -> None:
        rows, future = plan.components * (plan.channels + 2), 2 * plan.window + WIDTH
        self.input, self.components = conditioned, Ring(rows, 6 * plan.window + plan.trail, future)


@kernel
def row_of(plan: Plan, signals: Signals, component: int, row: int, time: int) -> Vector:
    return since(signals.components, component * (plan.channels + 2) + row, time)


@kernel
def cut(
    plan: Plan, model: Model, signals: Signals, kept: int, start: int, count: int, out: Matrix
) -> None:
    """Fill `count` columns of `out` with the input from `start` on, less all sources but `kept`."""
    for channel in range(plan.channels):
        row = out[channel, :count]
        copy(row, since(signals.input, channel, start))
        for index in range(plan.components):
            template = model.templates[index]
            if template.active and template.source != kept:
                add_scaled(row, -1.0, row_of(plan, signals, index, channel, start))


@kernel
def draw(
    plan: Plan,
    model: Model,
    signals: Signals,
    index: int,
    time: float,
    gain: float,
    size: float,
    known: int,
) -> None:
    """Add `gain` times a template at `time`, after which `known` samples may be read.

    An event of an unlearned shape has no gain, and `size` instead.
    """
    template, bench = model.templates[index], model.bench
    isolate(plan, template, model.rhythms[template.source].pace, bench)
    start, placed = math.ceil(time) - plan.hop, bench.snippet[0, : plan.window]
    power, background, scatter = bench.profile[: plan.window], TINY, 0.0
    fill(power, 0.0)
    for channel in range(plan.channels):
        if model.health[channel].dead or model.health[channel].lost:
            continue
        read(bench.padded[channel], plan.hop + math.ceil(time) - time, placed)
        own = gain
        if gain and plan.channels > 1:
            own = _fit_gain(plan, model, signals, channel, start, min(known, plan.core), gain)
        add_scaled(row_of(plan, signals, index, channel, start)[: plan.window], own, placed)
        background += model.noise.covariance[channel, channel, 0]
        scatter += template.scatter[channel] / (2 * plan.core * _slope_noise(model, channel))
        for t in range(len(power)):
            power[t] += placed[t] ** 2
    # Squared, so that the scatter's own fluctuation does not let noise in.
    variation = clip(scatter / plan.channels - _NOISE_SCATTER, 0.0, 1.0) ** 2
    _credit(plan, power, (gain**2 * variation + size**2) / background, placed)
    credit = row_of(plan, signals, index, plan.channels + CREDIT, start)
    add_scaled(credit[plan.hop - plan.lead : plan.window], 1.0, placed[plan.hop - plan.lead :])


@kernel
def _slope_noise(model: Model, channel: int) -> float:
    lagged = model.noise.covariance[channel, channel]
    return float(2 * (lagged[0] - lagged[2]) + 1e-200)


@kernel
def _fit_gain(
    plan: Plan, model: Model, signals: Signals, channel: int, start: int, known: int, gain: float
) -> float:
    """Return one channel's own gain for the placed template: a source turns, as with breathing."""
    first, length, row = plan.hop - plan.core, plan.core + known, model.bench.snippet[0]
    placed, left = row[first:], row[plan.window :][:length]
    copy(left, since(signals.input, channel, start + first))
    for index in range(plan.components):
        add_scaled(left, -1.0, row_of(plan, signals, index, channel, start + first))
    prior = _slope_noise(model, channel) / _TURNING**2
    common, own = slope_product(left, placed, length), slope_product(placed, placed, length)
    return (common + prior * gain) / (own + prior)


@kernel
def _credit(plan: Plan, power: Vector, factor: float, out: Vector) -> None:
    """Fill `out` with `factor` times the power within a core's reach."""
    reach, total = plan.core, 0.0
    for t in range(-reach, len(out)):
        total += power[t + reach] if t + reach < len(out) else 0.0
        if t >= 0:
            out[t] = max(factor * total / (2 * reach + 1), 0.0)
        total -= power[t - reach] if t >= reach else 0.0
