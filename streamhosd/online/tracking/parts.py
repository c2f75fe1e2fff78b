"""How well a stretch is explained by a known waveform that is not an event of this source here.

That is a part of one of its own waveforms without the rest, such as a P wave that no beat follows,
or any part of another source's.
"""

import math

from streamhosd.arrays import Matrix
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.vectors import TINY, clip, correlate, fill, vertex
from streamhosd.model.model import Model
from streamhosd.model.noise import Whitener, whiten
from streamhosd.model.plan import Plan
from streamhosd.model.template import isolate

_WIDER = 1.2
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
    isolate(plan, template, _WIDER * model.rhythms[template.source].pace, bench)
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
    own, best = 0.0, 1
    for t in range(length - 1):
        own += power[t]
    for place in range(places):
        own += power[place + length - 1]
        common = abs(gains[place]) if plan.order == 4 else gains[place]
        gain = common / (max(own, 0.0) + TINY)
        gain = clip(gain, template.level / _GAIN_RANGE, template.level * _GAIN_RANGE)
        gains[place] = math.sqrt(max(gain * (2 * common - gain * own), 0.0))
        own -= power[place]
        if 1 <= place < places - 1 and gains[place] > gains[best]:
            best = place
    offset = vertex(gains[best - 1], gains[best], gains[best + 1])
    top = gains[best] + offset * (gains[best + 1] - gains[best - 1]) / 4
    return top**2, best - plan.hop
