"""The path of each new sample: filter it, weigh the peaks, and release events in time."""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.compiled import kernel
from streamhosd.online.background import STRIDE, follow_background, trust_of
from streamhosd.online.classes import Classes, classify, take_event
from streamhosd.online.decision import SHORTEST_INTERVAL, Peak, is_side_lobe, propose, threshold_of
from streamhosd.online.filters import apply
from streamhosd.online.noise import Noise, whitened_energy
from streamhosd.online.odds import LOWEST_SCORE
from streamhosd.online.plan import Plan
from streamhosd.online.rhythm import Rhythm, count_event
from streamhosd.online.ring import Ring
from streamhosd.online.stages import Stages, follow_event, residual_of, source_of
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.vectors import vertex
from streamhosd.online.waveforms import subtract
from streamhosd.spectra.threshold import window_weight

_SMALLEST_HEIGHT = 0.08
"""Relative to recent events; lower peaks are not looked at."""


class Tally(Struct):
    events: int


class Events(NamedTuple):
    candidates: Table[Peak]
    """Per source."""
    log: Table[Peak]
    """The events that may still be learned from; number n is at n modulo the length."""
    tally: Table[Tally]


def make_events(plan: Plan) -> Events:
    sources = 1 if plan.merge else plan.stages
    kept = sources * (plan.settled + 3 * plan.window) // SHORTEST_INTERVAL
    return Events(make_table(Peak, sources), make_table(Peak, kept), make_table(Tally))


@kernel
def track(
    plan: Plan,
    ring: Ring,
    noise: Noise,
    bank: Stages,
    rhythm: Rhythm,
    known: Classes,
    events: Events,
    count: int,
) -> None:
    """Advance over the `count` samples that follow the present in the ring."""
    cursor = ring.cursor[0]
    for now in range(cursor.now, cursor.now + count):
        # One sample at a time, so that the order of these sums never depends on the chunks.
        present = np.uintp(now - cursor.origin)
        for index in range(1, plan.stages + 1):
            for channel in range(plan.channels):
                ring.signals[index, channel, present] += ring.signals[0, channel, present]
        for index in range(plan.stages):
            stage, source = bank.stages[index], source_of(plan, index)
            newest, candidate = now - index * plan.stagger, events.candidates[source]
            if stage.active:
                signal, taps = ring.signals[residual_of(plan, index)], bank.filters[index]
                column, spread = newest - cursor.origin, math.sqrt(stage.background)
                output, peak, earlier = apply(taps, signal, column), stage.output_1, stage.output_2
                stage.output_1, stage.output_2 = output, peak
                ring.scores[index, column - plan.lookahead] = output / spread
                if (
                    abs(peak) > max(LOWEST_SCORE * spread, _SMALLEST_HEIGHT * stage.level)
                    and peak * (peak - earlier) > 0
                    and peak * (peak - output) >= 0
                    and ring.gaps[column - plan.lookahead] < plan.channels
                    and not is_side_lobe(plan, stage, candidate, newest - plan.lookahead, peak)
                ):
                    offset = vertex(earlier, peak, output)
                    time = newest - plan.lookahead - 1 + offset
                    amplitude = peak + offset * (output - earlier) / 4
                    length = plan.taps - plan.lags
                    energy = whitened_energy(noise, source, signal, column - length, length)
                    energy += (amplitude**2 - peak**2) * stage.energy
                    propose(plan, stage, rhythm, candidate, index, time, amplitude, energy)
                past = column - plan.patience - plan.core  # Events there have been subtracted.
                if now % STRIDE == 0 and ring.gaps[past] < plan.channels:
                    follow_background(plan, stage, apply(taps, signal, past))
            last_of_source = not plan.merge or index == plan.stages - 1
            if (
                last_of_source
                and candidate.waiting
                and newest + 1 > candidate.anchor + plan.patience
            ):
                _release(plan, ring, noise, bank, rhythm, known, candidate, newest)
                tally = events.tally[0]
                events.log[tally.events % len(events.log)] = candidate
                tally.events += 1
    cursor.now += count


@kernel
def _release(
    plan: Plan,
    ring: Ring,
    noise: Noise,
    bank: Stages,
    rhythm: Rhythm,
    known: Classes,
    event: Peak,
    newest: int,
) -> None:
    """Make a candidate an event: label it, subtract it, and count it."""
    event.waiting, event.earlier_energy = False, event.energy
    stage, source = bank.stages[event.stage], source_of(plan, event.stage)
    origin, interval = ring.cursor[0].origin, rhythm.paces[source].interval
    take_event(plan, known, noise.whiteners[source], ring.signals[source], event.anchor - origin)
    residual = ring.signals[residual_of(plan, event.stage)]
    lull = int(event.anchor - origin) - plan.core - plan.hop
    noise_power = whitened_energy(noise, source, residual, lull, plan.hop)
    noise_power = min(noise_power / (plan.hop * plan.channels), 1.0)
    event.label = classify(plan, known, noise.whiteners[source], noise_power, event.anchor, source)
    weight = 1.0
    if plan.soft:
        weight = window_weight(event.score, threshold_of(plan, stage, interval), plan.soft)
    subtract(plan, bank, ring, event.stage, event.time, weight * event.amplitude, interval)
    follow_event(stage, event.anchor, event.amplitude, event.score, trust_of(stage))
    count_event(rhythm, source, event.anchor, trust_of(stage))
    # Subtraction makes the outputs jump, which must not be taken for a peak.
    for index in range(plan.stages):
        if source_of(plan, index) == source:
            signal, taps = ring.signals[residual_of(plan, index)], bank.filters[index]
            bank.stages[index].output_1 = apply(taps, signal, newest - origin)
            bank.stages[index].output_2 = apply(taps, signal, newest - origin - 1)
