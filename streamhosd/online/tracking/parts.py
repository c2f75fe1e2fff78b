"""How well a stretch is explained by a known waveform that is not an event of this source here.

That is a part of one of its own waveforms without the rest, such as a P wave that no beat follows,
or any part of another source's.
"""

import math

from streamhosd.arrays import Matrix
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.vectors import TINY, clip, correlate, fill, highest, vertex
from streamhosd.model.model import Model
from streamhosd.model.noise import Whitener, whiten
from streamhosd.model.plan import Plan
from streamhosd.model.template import isolate

_GAIN_RANGE = 2.0
"""A part is recognized from this many times less than its size, to this many times more."""


@kernel
def explain_by_part(
    plan: Plan,
    model: Model,
    whitener: Whitener,
    index: int,
    without_core: bool,
    white: Matrix,
    start: int,
    length: int,
) -> tuple[float, int]:
    """Slide a template along `length` columns of `white`, whose anchor is `plan.back` from `start`.

    Return the most energy that it explains, and how far behind its own anchor that part lies.
    """
    template, bench = model.templates[index], model.bench
    isolate(plan, template, model.rhythms[template.source].pace, bench)
    places, part = plan.window, bench.snippet
    whiten(whitener, bench.padded, plan.hop - plan.back, places + length, part)
    gains, power = bench.profile[:places], bench.padded[0, : places + length]
    fill(power, 0.0)
    for channel in range(plan.directions):
        row = part[channel]
        if without_core:
            anchor = plan.hop + plan.back
            fill(row[anchor - (plan.core + 1) // 2 : anchor + plan.core], 0.0)
        correlate(white[channel, start : start + length], row, gains, channel > 0)
        for t in range(len(power)):
            power[t] += row[t] ** 2
    total = 0.0
    for t in range(len(power)):
        power[t], total = total, total + power[t]
    least, most = template.level / _GAIN_RANGE, template.level * _GAIN_RANGE
    later, signed = power[length:], plan.order == 4
    for place in range(places):
        own, common = later[place] - power[place], abs(gains[place]) if signed else gains[place]
        gain = clip(common / (own + TINY), least, most)
        gains[place] = gain * (2 * common - gain * own)
    best = 1 + highest(gains[1:-1], False)
    left, right = math.sqrt(max(gains[best - 1], 0.0)), math.sqrt(max(gains[best + 1], 0.0))
    middle = math.sqrt(max(gains[best], 0.0))
    return (middle + vertex(left, middle, right) * (right - left) / 4) ** 2, best - plan.hop
