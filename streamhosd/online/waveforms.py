"""A stage's waveform: averaged from its events (Eq. 95), and subtracted at each (Eq. 76)."""

import math

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.anchors import measure_sharpness, move_earlier, sharpest
from streamhosd.online.noise import decorrelate
from streamhosd.online.plan import REACH, Plan
from streamhosd.online.ring import Ring, read
from streamhosd.online.shapes import overlap
from streamhosd.online.stages import Stages
from streamhosd.online.vectors import TINY, add_scaled, blend, clip

_TOLERANCE = 2.0
"""Events count fully up to this many times the usual misfit, or the usual size."""
_LEAST_MISFIT = 0.03
_MOST_MISFIT = 100.0
_RECENT = 0.15
_SHARPER = 1.6
_COPY = 0.4
"""A part of the waveform that holds this share of its peak is another event."""


@kernel
def cut_snippet(plan: Plan, signal: Floats, column: float, snippet: Floats) -> None:
    """Fill `snippet` with the window of `signal` whose anchor lies at `column`."""
    for channel in range(plan.channels):
        read(signal[channel], column - plan.before, snippet[channel])


@kernel
def learn_waveform(
    plan: Plan, bank: Stages, index: int, whitener: Floats, amplitude: float, interval: float
) -> float:
    """Average the bank's snippet into the waveform, and return how much it counted.

    Weights fall with the square of the misfit, so that a noisy spell or a beat of another shape
    leaves the waveform as it was.
    """
    stage, waveform, snippet = bank.stages[index], bank.waveforms[index], bank.snippet
    for channel in range(plan.channels):
        if not bank.live[channel]:
            blend(snippet[channel], 0.0, amplitude, waveform[channel])
    # Otherwise those events would fit best whose shared noise is like that left in the waveform.
    new, known, length = bank.cores[0], bank.cores[1], 2 * plan.core + 1
    decorrelate(whitener, snippet, plan.before - plan.core, new)
    decorrelate(whitener, waveform, plan.before - plan.core, known)
    common = overlap(new, 0, known, 0, length)
    gain = common / (overlap(known, 0, known, 0, length) + TINY)
    if plan.order == 3 and not (gain > 0 and amplitude > 0):
        stage.recent_misfit *= (_MOST_MISFIT / stage.recent_misfit) ** _RECENT
        return 0.0
    energy = overlap(new, 0, new, 0, length)
    misfit = clip(energy / (gain * common + TINY) - 1, 1e-3, _MOST_MISFIT)
    weight = min(1.0, _TOLERANCE * max(stage.misfit, _LEAST_MISFIT) / misfit) ** 2
    weight *= min(1.0, _TOLERANCE * stage.level / (abs(gain) + TINY)) ** 2
    rate = min(max(plan.filter_rate * interval / plan.hop, 1 / (stage.weight + 1)), 0.5)
    for channel in range(plan.channels):
        step = rate * weight
        blend(waveform[channel], 1 - step, math.copysign(step, gain), snippet[channel])
    stage.weight += weight
    stage.misfit *= math.exp(rate if misfit > stage.misfit else -4 * rate)  # Its lowest fifth.
    stage.recent_misfit *= (misfit / stage.recent_misfit) ** _RECENT
    return weight


@kernel
def hold_anchor(plan: Plan, bank: Stages, index: int, whitener: Floats) -> int:
    """Keep the anchor on its peak, or move it to a far sharper one and return by how much."""
    stage, waveform, profile = bank.stages[index], bank.waveforms[index], bank.profile[0]
    measure_sharpness(waveform, whitener, bank.snippet, bank.profile)
    held = sharpest(profile, plan.before - 1, plan.before + 1)
    reach = round(0.3 * plan.window) - 1  # A neighbouring event lies further off.
    rival = sharpest(profile, plan.before - reach, plan.before + reach)
    offset = 0
    if profile[round(rival)] > _SHARPER * profile[round(held)]:
        held, offset = rival, round(rival) - plan.before
        move_earlier(waveform, offset)
    stage.anchor, stage.period = held - offset - plan.before, measure_period(plan, waveform)
    return offset


@kernel
def measure_period(plan: Plan, waveform: Floats) -> float:
    """Return the distance back to a copy of the waveform's peak, or infinity.

    A copy after the peak may be a second hump. One before it means that the rhythm is that fast,
    even if only every other event has been found so far.
    """
    half = plan.core // 2 + 1
    start, length = plan.before - half, 2 * half + 1
    own = overlap(waveform, start, waveform, start, length)
    for lag in range(max(math.ceil(plan.refractory), plan.core), start + 1):
        if overlap(waveform, start, waveform, start - lag, length) > _COPY * own:
            return lag
    return math.inf


@kernel
def subtract(
    plan: Plan, bank: Stages, ring: Ring, index: int, time: float, amplitude: float, interval: float
) -> None:
    """Take one event out of the stage's residual and out of all later ones.

    An average over a fast rhythm includes the neighbours, so it fades out within one `interval`.
    """
    interval = min(interval, bank.stages[index].period)
    before = min(plan.lead, max(0.35 * interval, 1.5 * plan.core))
    after = min(plan.window - plan.before, max(0.65 * interval, 1.5 * plan.core))
    start = time - ring.cursor[0].origin - plan.before
    column = math.ceil(start)
    padded, placed = bank.padded, bank.snippet[0]
    for channel in range(plan.channels):
        waveform, faded = bank.waveforms[index, channel], padded[2 * REACH :]
        for t in range(plan.window):
            inside = min((t - plan.before) / before + 1, 1 - (t - plan.before) / after)
            faded[t] = waveform[t] * clip(4 * inside, 0.0, 1.0)
        read(padded, 2 * REACH + column - start, placed)
        for signal in range(index + 1, plan.stages + 1):
            row = ring.signals[signal, channel, column : column + plan.window]
            add_scaled(row, -amplitude * bank.live[channel], placed)
