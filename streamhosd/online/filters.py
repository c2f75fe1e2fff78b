"""The detection filters, made anew at each record."""

import math

from streamhosd.arrays import Floats
from streamhosd.compiled import kernel
from streamhosd.online.learner import Learner
from streamhosd.online.noise import Noise, fit_whitener, match, prominence
from streamhosd.online.plan import Plan
from streamhosd.online.stages import Stages, source_of
from streamhosd.online.vectors import blend, dot, fill
from streamhosd.spectra.fourier import inverse

_FLOOR = 0.005
"""White noise that the filters reckon with, per unit of the waveform's squared slope. Without it
they would rely on details that differ from one event to the next."""
_FLOOR_MARGIN = 3.0
_COMMON = 0.1


@kernel
def design(plan: Plan, bank: Stages, noise: Noise, learner: Learner, source: int) -> None:
    """Fit the source's whitener, and with it the filter of each of its stages."""
    _set_floors(plan, bank, noise, source)
    fit_whitener(noise, source)
    first = plan.before + plan.lookahead + 1 - plan.taps
    for index in range(plan.stages):
        stage, waveform, taps = bank.stages[index], bank.waveforms[index], bank.filters[index]
        if not stage.active or source_of(plan, index) != source:
            continue
        spurious = 0.0
        if plan.matched:
            spurious = match(noise, source, waveform, first, stage.weight, taps)
        else:
            _cut_delay_filter(plan, learner, stage.spectra, noise.whiteners[source], taps)
        energy = 0.0
        for channel in range(plan.channels):
            energy += dot(taps[channel], waveform[channel, first:])
        energy = max(energy - spurious, energy / 4)
        stage.energy = max(energy, 1e-100)
        for row in taps:
            blend(row, 1 / energy if energy > 1e-100 else 0.0, 0.0, row)
        if plan.patience - plan.lookahead < plan.refractory:
            _measure_precursors(plan, bank, index)


@kernel
def _measure_precursors(plan: Plan, bank: Stages, index: int) -> None:
    """Find what the stage's filter gives while a common event of its source is on its way."""
    stage, low, high = bank.stages[index], 0.0, 0.0
    for other in range(plan.stages):
        rival = bank.stages[other]
        if (
            rival.heard
            and rival.share > _COMMON
            and source_of(plan, other) == source_of(plan, index)
        ):
            for newest in range(
                plan.taps - 1, plan.before + 2 * plan.lookahead + 2 - plan.patience
            ):
                output = rival.level * apply(bank.filters[index], bank.waveforms[other], newest)
                low, high = min(low, output), max(high, output)
    stage.early_low, stage.early_high = low, high


@kernel
def apply(taps: Floats, signal: Floats, newest: int) -> float:
    """Eq. A.2: return the sum of each channel's filter output at the column `newest`."""
    output = 0.0
    for channel in range(len(taps)):
        output += dot(taps[channel], signal[channel, newest + 1 - taps.shape[1] :])
    return output


@kernel
def _set_floors(plan: Plan, bank: Stages, noise: Noise, source: int) -> None:
    floors = noise.floors
    length, last = 2 * plan.core, plan.window - 2 * plan.core - 1
    for channel in range(plan.channels):
        floors[channel] = 0.0 if bank.live[channel] else math.inf
        covariance = noise.covariances[source, channel, channel]
        noise_slope = 2 * length * (covariance[0] - covariance[min(plan.lags, 1)])
        for index in range(plan.stages):
            stage, row = bank.stages[index], bank.waveforms[index, channel]
            if stage.heard and source_of(plan, index) == source:
                slope = _squared_slope(row, plan.before - plan.core, length)
                # A young average still holds noise, of which its ends give a measure.
                ends = min(_squared_slope(row, 0, length), _squared_slope(row, last, length))
                slope = max(slope - ends, slope / 10)
                # A floor made of shared noise would keep the channels from cancelling it.
                slope *= prominence(
                    slope, _FLOOR_MARGIN * noise_slope / stage.weight, plan.channels
                )
                floors[channel] += _FLOOR * stage.share * stage.level**2 * slope


@kernel
def _squared_slope(row: Floats, start: int, length: int) -> float:
    earlier, later, total = row[start:], row[start + 1 :], 0.0
    for t in range(length):
        total += (later[t] - earlier[t]) ** 2
    return total


@kernel
def _cut_delay_filter(
    plan: Plan, learner: Learner, which: int, mixing: Floats, taps: Floats
) -> None:
    """Fill `taps` with G, as far as it fits the look-ahead. G expects `mixing` of the channels."""
    for row in taps:
        fill(row, 0.0)
    response = learner.record[0]
    for i in range(plan.channels):
        inverse(learner.fourier, learner.delay_filters[which, i], response)
        for j in range(plan.channels):
            for tap in range(plan.taps):
                lag = plan.taps - 1 - tap - plan.lookahead
                taps[j, tap] += mixing[i, j, 0] * response[lag % plan.window]
