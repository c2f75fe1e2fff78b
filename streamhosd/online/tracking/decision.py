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

from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Record
from streamhosd.kernels.vectors import TINY, energy, vertex
from streamhosd.model.model import Model, count_sources
from streamhosd.model.plan import Plan
from streamhosd.online.tracking.filters import Bank, Scan
from streamhosd.online.tracking.parts import explain_by_part

LOWEST_SCORE = 1.5
"""Lower peaks are not looked at, and neither are those below this share of a usual event:"""
_LOWEST_HEIGHT = 0.04
_SIDE_LOBE = 0.4
"""Nor those that explain less than this share of what a close neighbour does."""
NEGLIGIBLE = -1.0
"""Evidence that no rhythm could make up for."""

_FREEDOM = 8.0
"""Independent values that the power across a template counts as."""
_TAIL = 12.0
"""Student's degrees of freedom."""
_VARIATION = 0.2
_MISFIT = 0.08
"""Events of a learned shape vary by this in size, and leave this share of their energy."""
_RESIZED = 0.02
_RESIZED_SPREAD = 0.8
"""The share of events that have a learned shape at another size, and the spread of its log."""
_NOVEL = 0.1
_NOVEL_SIZE = 0.5
_NOVEL_SPREAD = 1.2
_NOVEL_ALONG = 0.3
"""The share of events of unlearned shapes; their energy over the usual one, and the spread of its
log; and how much of it lies along a template."""
_PEAK_RATE = 0.5
_ARTIFACT_RATE = 1e-3
_PART_RATE = 3e-3
"""Per working sample."""
_ARTIFACT_SIZE = 0.02
_ARTIFACT_NOISE = 0.5
_ARTIFACT_DECAY = 1.0
"""Artifacts grow rare beyond these shares of an event's energy and the noise's, by this power."""
_WAKE = 0.01
_WAKE_TIME = 0.7
"""An event leaves this share of its energy as doubt, which fades in so many refractory times."""
_LEAST_SHARE = 0.02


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
    probability: float
    forward: float
    pace: float
    before: int
    """These three belong to `sequence.py`."""


class Surroundings(Record):
    variance: float
    power: float
    """Of a filter's output and of the whitened signal, in the background nearby."""
    elapsed: float
    earlier_energy: float
    """Time since the source's last event, and that one's `energy`."""


@kernel
def lowest_peak(bank: Bank, variance: float) -> float:
    return max(LOWEST_SCORE * math.sqrt(variance), _LOWEST_HEIGHT * math.sqrt(bank.typical))


@kernel
def next_peak(scan: Scan, index: int, lowest: float, start: int, stop: int) -> int:
    """Return the first time from `start` at which a filter's output peaks either way, or `stop`."""
    row = scan.outputs[index, start - 1 - scan.first :]
    for t in range(stop - start):
        value = row[t + 1]
        if abs(value) > lowest and value * (value - row[t]) > 0 <= value * (value - row[t + 2]):
            return start + t
    return stop


@kernel
def is_side_lobe(plan: Plan, bank: Bank, scan: Scan, index: int, time: int, known: int) -> bool:
    """Is the peak far outdone by a neighbour? Outputs may be read up to the time `known`."""
    reach = min(plan.core, int(plan.refractory))
    start, stop = time - reach - scan.first, min(time + reach, known) + 1 - scan.first
    bar, higher = scan.outputs[index, time - scan.first] ** 2 / _SIDE_LOBE, 0
    for other in range(plan.components):
        row = scan.outputs[other, start : stop if bank.sizes[other] else start]
        for t in range(len(row)):
            higher += row[t] ** 2 > bar
    return higher > 0


@kernel
def weigh(
    plan: Plan,
    model: Model,
    bank: Bank,
    scan: Scan,
    index: int,
    time: int,
    around: Surroundings,
    peak: Peak,
) -> None:
    """Fill `peak` for the peak of a filter's output at `time`."""
    template, column, length = model.templates[index], time - scan.first, bank.length
    row = scan.outputs[index, column - 1 :]
    offset = vertex(row[0], row[1], row[2])
    height, typical = row[1] + offset * (row[2] - row[0]) / 4, bank.typical
    along = abs(height) if plan.order == 4 else height
    power, variance = around.power + 1e-5 * typical / length, around.variance + 1e-5 * typical
    peak.time, peak.component, peak.noise = time + offset, index, power
    peak.amplitude, peak.score = height / bank.sizes[index], abs(height) / math.sqrt(variance)

    total = max(energy(scan.white, column, length), height**2)
    # Of many channels' noise, only as much may count as would fluctuate in one channel's.
    noise, spread = power * length * bank.whitener.rank, length * math.sqrt(bank.whitener.rank)
    across = max(power + (total - height**2 + power - noise) / spread, 0.0)
    excess = max(height**2 + (across - power) * length, 1e-5 * typical)
    peak.energy = excess / typical
    fading = math.exp(-2 * max(around.elapsed / plan.refractory - 1, 0.0) / _WAKE_TIME)
    wake = _WAKE * around.earlier_energy * typical * fading
    variance, power = variance + wake, power + wake / length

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
        resized *= _RESIZED * math.exp(-0.5 * (math.log(along / usual) / _RESIZED_SPREAD) ** 2)
    spilled = power + (1 - _NOVEL_ALONG) * excess / length
    burst = _density(along, variance + _NOVEL_ALONG * excess, across, spilled)
    deviation = math.log(peak.energy / _NOVEL_SIZE) / _NOVEL_SPREAD
    event = exact + resized + _NOVEL * math.exp(-0.5 * deviation**2) * burst + TINY
    common = _ARTIFACT_SIZE * typical + _ARTIFACT_NOISE * power * length
    other = _PEAK_RATE * _density(along, variance, across, power) + TINY
    other += _ARTIFACT_RATE * (1 + excess / common) ** -_ARTIFACT_DECAY * burst
    share = max(template.share, _LEAST_SHARE)
    if share * event > other and (exact < 0.9 * event or count_sources(model) > 1):
        explained = _best_part(plan, model, bank, scan, column)
        left = max(power + (total - explained - noise) / spread, 0.0)
        allowed = power + _MISFIT * explained / length
        other += _PART_RATE * _density(0.0, variance + _VARIATION**2 * explained, left, allowed)
    peak.evidence, peak.familiar = math.log(share * event / other), 2 * (exact + resized) > event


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
    usual: float = template.level * bank.sizes[index] / math.sqrt(variance + 1e-5 * bank.typical)
    rarity = _PEAK_RATE * model.rhythms[bank.source].pace / max(template.share, _LEAST_SHARE)
    return usual / 2 + math.log(rarity) / usual
