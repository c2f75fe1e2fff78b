"""The decision: what else could explain this peak? Section 6.2 asks for a model and leaves it open.

The whitened signal under a filter has a part *along* the template and a mean power *across* it.
Each explanation predicts both, under a Student distribution, since real backgrounds come in bursts:

    for an event   the template at its usual size
                   the template at some other size
                   a shape of this source that is not yet learned, about as large as its events
    against one    the background, at its level nearby
                   an artifact, which is the rarer the larger it is
                   a part of a known waveform, or another source

The log of their ratio is the peak's *evidence*. `sequence.py` adds the rhythm, which makes it a
probability. The decision, `confidence` and the episodes all come from that.
"""

import math

import numpy as np

from streamhosd.arrays import Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Record
from streamhosd.kernels.vectors import TINY, energy, inner, vertex
from streamhosd.model.model import Model, count_sources
from streamhosd.model.plan import Plan
from streamhosd.online.tracking.filters import Bank, Scan
from streamhosd.online.tracking.parts import explain_by_part

_LOWEST_SCORE = 1.5
"""Lower peaks are not looked at, and neither are those below this share of a usual event:"""
_LOWEST_HEIGHT = 0.1
_SIDE_LOBE = 0.4
"""Nor those that explain less than this share of what a close neighbour does."""
NEGLIGIBLE = -1.0
"""Evidence that no rhythm could make up for."""
CONVINCING = 4.0
"""Evidence that needs no help from it."""

_FAINT = 2.2
"""Where a usual event would have this score, half of the belief in any peak is gone."""
_PRESENCE = 3.0
"""Paces for which a convincing event shows that its source is there."""
_FREEDOM = 8.0
"""Independent values that the power across a template counts as."""
_TAIL = 12.0
"""Student's degrees of freedom."""
_VARIATION = 0.15
_MISFIT = 0.07
"""Events of a learned shape vary by this in size, and leave this share of their energy."""
_RESIZED = 0.02
_NOVEL = 0.35
_SIZE_SPREAD = 1.2
"""The shares of events of another size and of an unlearned shape, and the spread of log size."""
_NOVEL_SIZE = 0.5
_NOVEL_ALONG = 0.35
"""An unlearned shape's energy over the usual one, and how much of it lies along a template."""
_PEAK_RATE = 0.5
_ARTIFACT_RATE = 2.5e-3
"""Per working sample: of the background's peaks, and of artifacts or parts."""
_ARTIFACT_SIZE = 0.06
_ARTIFACT_NOISE = 2.0
"""Artifacts grow rare beyond these multiples of an event's energy and of the noise's."""
_LEAST_SHARE = 0.02
"""Or a template that has been absent for long could never return."""
_BEYOND_DOUBT = 0.9
"""If the template at its usual size is so much of the explanation, no part of it is looked for."""


class Peak(Record):
    """A peak of a filter's output, and what is known of it so far."""

    time: float
    component: int
    amplitude: float
    score: float
    energy: float
    """Its whitened energy beyond the noise, over that of a usual event."""
    noise: float
    """The whitened power around it."""
    evidence: float
    familiar: bool
    """Whether, as an event, it more likely has the template's shape than an unlearned one."""
    convincing: bool
    """Whether the template at its usual size would suffice to convince."""
    probability: float
    forward: float
    pace: float
    before: int
    """These three belong to `sequence.py`."""


@kernel
def lowest_peak(bank: Bank, index: int, variance: float) -> float:
    """Return what `Scan.lowest` should hold for a filter with this background."""
    if not bank.sizes[index]:
        return math.inf
    return math.sqrt(max(_LOWEST_SCORE**2 * variance, _LOWEST_HEIGHT**2 * bank.typical))


@kernel
def next_peak(scan: Scan, start: int, stop: int) -> int:
    """Return the first time from `start` at which a filter's output peaks either way, or `stop`."""
    for index in range(len(scan.lowest)):
        row, lowest = scan.outputs[index, start - 1 - scan.first :], scan.lowest[index]
        for t in range(stop - start if lowest < math.inf else 0):
            if _is_top(row, t + 1, lowest):
                stop = start + t
                break
    return stop


@kernel
def _is_top(row: Vector, column: int, lowest: float) -> bool:
    value = row[np.uintp(column)]
    if not abs(value) > lowest:
        return False
    return bool(value * (value - row[column - 1]) > 0 <= value * (value - row[column + 1]))


@kernel
def stands_out(plan: Plan, bank: Bank, scan: Scan, index: int, time: int, known: int) -> bool:
    """Has this filter a peak here that is no side lobe? Outputs may be read up to `known`."""
    if not _is_top(scan.outputs[index], time - scan.first, scan.lowest[index]):
        return False
    reach = min(plan.core, int(plan.refractory))
    start, stop = time - reach - scan.first, min(time + reach, known) + 1 - scan.first
    bar, higher = scan.outputs[index, time - scan.first] ** 2 / _SIDE_LOBE, 0
    for other in range(plan.components):
        row = scan.outputs[other, start : stop if bank.sizes[other] else start]
        for t in range(len(row)):
            higher += row[t] ** 2 > bar
    return higher == 0


@kernel
def trust_in_odd_events(model: Model, bank: Bank, unrest: float, elapsed: float) -> float:
    """Return the prior share that is left to events of a rare shape or size.

    Motion can mimic any of them. So beside an `unrest` as strong as the source itself, they are
    believed only while little time has `elapsed` since a convincing event.
    """
    presence = math.exp(-((elapsed / (_PRESENCE * model.rhythms[bank.source].pace)) ** 2))
    return presence + (1 - presence) / (1 + (2 * unrest) ** 2)


@kernel
def weigh(
    plan: Plan,
    model: Model,
    bank: Bank,
    scan: Scan,
    index: int,
    time: int,
    variance: float,
    power: float,
    trust: float,
    peak: Peak,
) -> None:
    """Fill `peak` for the peak of a filter's output at `time`.

    `variance` and `power` are the background's nearby: in that output, and in the whitened signal.
    `trust` is from `trust_in_odd_events`.
    """
    template, column, length = model.templates[index], time - scan.first, bank.length
    row = scan.outputs[index, column - 1 :]
    offset = vertex(row[0], row[1], row[2])
    height, typical = row[1] + offset * (row[2] - row[0]) / 4, bank.typical
    along = abs(height) if plan.order == 4 else height
    power, variance = power + bank.faintest / length, variance + bank.faintest
    peak.time, peak.component, peak.noise = time + offset, index, power
    peak.amplitude, peak.score = height / bank.sizes[index], abs(height) / math.sqrt(variance)

    total = max(energy(scan.white, column, length), height**2)
    # Of many channels' noise, only as much may count as would fluctuate in one channel's.
    noise, spread = power * length * bank.whitener.rank, length * math.sqrt(bank.whitener.rank)
    fitted = height if plan.matched else _fit_template(bank, scan, index, column)
    across = max(power + (total - fitted**2 + power - noise) / spread, 0.0)
    excess = max(height**2 + (across - power) * length, bank.faintest)
    peak.energy = excess / typical

    usual = template.level * bank.sizes[index]
    exact = _density(
        along - usual,
        variance + (_VARIATION * usual) ** 2,
        across,
        power + _MISFIT * usual**2 / length,
    )
    resized = 0.0
    if along > 0:
        resized = _density(0.0, variance + along**2, across, power + _MISFIT * along**2 / length)
        resized *= _RESIZED * math.exp(-0.5 * (math.log(along / usual) / _SIZE_SPREAD) ** 2)
    spilled = power + (1 - _NOVEL_ALONG) * excess / length
    burst = _density(along, variance + _NOVEL_ALONG * excess, across, spilled)
    deviation = math.log(peak.energy / _NOVEL_SIZE) / _SIZE_SPREAD
    # Like a template, an unlearned shape has its energy near its anchor.
    first = plan.back - plan.core // 2
    central = energy(scan.white, column + first, min(plan.core + 1, length - first)) / total
    novel = _NOVEL * plan.merge * math.exp(-0.5 * deviation**2) * central**2
    exact, resized = exact * trust ** (1 - template.share), resized * trust
    event = exact + resized + trust * novel * burst + TINY
    common = _ARTIFACT_SIZE * typical + _ARTIFACT_NOISE * power * length
    other = _PEAK_RATE * _density(along, variance, across, power) + TINY
    other += _ARTIFACT_RATE / (1 + excess / common) * burst
    share = max(template.share, _LEAST_SHARE) / (1 + (_FAINT**2 * variance / typical) ** 4)
    if share * event > other and (exact < _BEYOND_DOUBT * event or count_sources(model) > 1):
        explained = _best_part(plan, model, bank, scan, column)
        left = max(power + (total - explained - noise) / spread, 0.0)
        allowed = power + _MISFIT * explained / length
        other += _ARTIFACT_RATE * _density(0.0, variance + _VARIATION**2 * explained, left, allowed)
    peak.convincing = math.log(share * exact / other + TINY) > CONVINCING
    peak.evidence, peak.familiar = math.log(share * event / other), 2 * (exact + resized) > event
    # At the usual size, a misfit is more likely another source's event, not yet subtracted.
    peak.familiar |= count_sources(model) > 1 and abs(along - usual) < 2 * _VARIATION * usual


@kernel
def _fit_template(bank: Bank, scan: Scan, index: int, column: int) -> float:
    """Return the matched filter's peak here. The delay filter says too little of the shape."""
    left = inner(bank.matched[index], scan.white, column - 1, bank.length)
    middle = inner(bank.matched[index], scan.white, column, bank.length)
    right = inner(bank.matched[index], scan.white, column + 1, bank.length)
    return middle + vertex(left, middle, right) * (right - left) / 4


@kernel
def _density(along: float, along_variance: float, across: float, across_variance: float) -> float:
    distance = along**2 / along_variance + _FREEDOM * across / across_variance
    exponent = _FREEDOM * math.log(across_variance)
    exponent += (_TAIL + _FREEDOM + 1) * math.log(1 + distance / _TAIL)
    return math.exp(min(-0.5 * exponent, 600.0)) / math.sqrt(along_variance)


@kernel
def _best_part(plan: Plan, model: Model, bank: Bank, scan: Scan, column: int) -> float:
    most = 0.0
    for index in range(plan.components):
        template = model.templates[index]
        if template.active:
            own = template.source == bank.source
            explained, _ = explain_by_part(
                plan, model, bank.whitener, index, own, scan.white, column, bank.length
            )
            most = max(most, explained)
    return most


@kernel
def even_score(model: Model, bank: Bank, index: int, variance: float) -> float:
    """Return about the score at which the template's shape is as likely an event as not."""
    template = model.templates[index]
    usual: float = template.level * bank.sizes[index] / math.sqrt(variance + bank.faintest)
    rarity = _PEAK_RATE * model.rhythms[bank.source].pace / max(template.share, _LEAST_SHARE)
    return usual / 2 + math.log(rarity) / usual
