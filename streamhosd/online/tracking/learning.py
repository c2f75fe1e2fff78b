"""What the model learns at each half window: templates from their events, noise from the residual.

An event teaches as far as it is sure and has the template's shape (the gate of Eq. 101), so a noisy
spell, a pause or a beat of another shape leaves the template as it was.
"""

import math

from streamhosd.arrays import Vector
from streamhosd.hosd.running import learn, locate, take
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.fourier import shift
from streamhosd.kernels.interpolation import REACH, read
from streamhosd.kernels.vectors import TINY, clip, dot, energy, fill
from streamhosd.model.model import Model, belongs
from streamhosd.model.noise import observe, whiten
from streamhosd.model.plan import Plan
from streamhosd.model.template import Template, hold_anchor, measure_period, slope_product
from streamhosd.online.tracking.background import CAP
from streamhosd.online.tracking.decision import CONVINCING, Peak
from streamhosd.online.tracking.reconstruction import EVERY_SOURCE, cut
from streamhosd.online.tracking.tracker import Tracker

RECENT_WINDOWS = 24.0
"""Memory of a template's count of recent events."""

_TOLERANCE = 2.0
"""An event counts fully up to this many times its usual scatter."""
_LEVEL_EVENTS = 8.0
_YOUNG = 32
_STRIDE = 16
"""Section 8.1.7: once they have seen `_YOUNG` records, spectra need only one in so many."""
_SHOWN = 0.7
_STREAK = 10
"""A channel shows an event if the template leaves at most this share of its energy. So many events
in a row that only other channels show leave it out, and so many that it shows take it back."""


@kernel
def learn_noise(plan: Plan, model: Model, tracker: Tracker) -> None:
    start = tracker.clock - plan.patience - plan.core - plan.window
    if start >= -plan.hop:
        record = model.bench.snippet
        cut(plan, model, tracker.signals, EVERY_SOURCE, start, plan.window, record)
        for channel in range(plan.channels):
            if model.health[channel].dead:
                fill(record[channel], 0.0)
        observe(model.noise, record, plan.noise_rate)


@kernel
def learn_templates(plan: Plan, model: Model, tracker: Tracker) -> None:
    """Learn from the events of the latest half window whose waveforms have wholly arrived."""
    stop = tracker.clock - max(plan.hop + REACH + 2, plan.patience + plan.core)
    for index in range(plan.components):
        template, delay, sign = model.templates[index], -1.0, 1.0
        if not template.active or stop <= template.learned_until:
            continue
        template.recent *= 1 - 0.5 / RECENT_WINDOWS
        start, template.learned_until = stop - plan.hop, stop
        for number in range(max(tracker.events - len(tracker.log) + 1, 0), tracker.events):
            event = tracker.log[number % len(tracker.log)]
            if event.component == index and start <= event.time < stop:
                _follow_event(model, template, event)
                if not plan.frozen:
                    _average(plan, model, tracker, template, event)
                if event.familiar:
                    delay, sign = event.time - start, math.copysign(1.0, event.amplitude)
        if not plan.frozen and (delay >= 0 or not plan.gate):
            _learn_spectra(plan, model, tracker, template, start, delay, sign)


@kernel
def _follow_event(model: Model, template: Template, event: Peak) -> None:
    weight = event.probability * event.familiar
    template.recent += weight * clip(event.evidence / CONVINCING - 1, 0.0, 1.0)
    template.strength += (min(event.score, 3 * template.strength + 5) - template.strength) / 8
    change = clip(math.log(abs(event.amplitude) / template.level + TINY), -0.3, 0.3)
    # A rare shape would otherwise sink to some lesser feature.
    template.level *= math.exp(weight * template.share * change / _LEVEL_EVENTS)
    for other in model.templates:
        if belongs(other, template.source):
            other.share *= 1 - weight / RECENT_WINDOWS
            other.share += 1e-30
    template.share += weight / RECENT_WINDOWS


@kernel
def _average(plan: Plan, model: Model, tracker: Tracker, template: Template, event: Peak) -> None:
    """Eq. 95, with a weight that falls as the square of the event's scatter.

    All channels in use get one weight, or the noise that they share would no longer cancel.
    """
    bench, start = model.bench, math.floor(event.time) - plan.hop - REACH
    count = plan.window + 2 * REACH + 1
    cut(plan, model, tracker.signals, template.source, start, count, bench.padded)
    pace, sure = model.rhythms[template.source].pace, event.probability * event.familiar
    lasting = min(plan.filter_rate * pace / plan.hop, 0.5)
    rate = max(lasting, 1 / (template.weight + 1))
    first, length = plan.hop - plan.core, 2 * plan.core + 1
    gain, clearest = math.copysign(template.level, event.amplitude), math.inf
    excess = used = 1e-9
    for channel in range(plan.channels):
        snippet, waveform = bench.snippet[channel, : plan.window], template.waveform[channel]
        read(bench.padded[channel], event.time - plan.hop - start, snippet)
        own = slope_product(snippet[first:], snippet[first:], length) + TINY
        known = gain**2 * slope_product(waveform[first:], waveform[first:], length)
        common = gain * slope_product(snippet[first:], waveform[first:], length)
        scatter, usual = max(own - 2 * common + known, 0.0) + TINY, template.scatter[channel]
        # A channel in which the waveform never stood out says nothing of its own health.
        bench.marks[0, channel] = scatter / own if known > 2 * usual else 0.0
        bench.marks[1, channel] = scatter / (usual + TINY)
        health = model.health[channel]
        if not health.dead:
            clearest = min(clearest, scatter / own)
            # If outliers widened a young template's tolerance, noise would soon take it over.
            change = max(lasting, rate * _trust(scatter / (usual + TINY))) * sure
            template.scatter[channel] *= math.exp(2 * change * (1 if scatter > usual else -2))
            if not health.lost:
                excess, used = excess + bench.marks[1, channel], used + 1
    weights = bench.profile[: plan.window]
    _weigh_samples(plan, model, template, gain, weights)
    for channel in range(plan.channels):
        health, waveform = model.health[channel], template.waveform[channel]
        ratio = bench.marks[1, channel] if health.lost else excess / used
        step = rate * sure * _trust(ratio) * (not health.dead)
        snippet, sign = bench.snippet[channel], math.copysign(1.0, gain)
        for t in range(len(waveform)):
            waveform[t] += step * weights[t] * (sign * snippet[t] - waveform[t])
    template.weight += sure * _trust(excess / used)
    if template.share > 0.5 and clearest < _SHOWN / 2:
        _judge_channels(plan, model, event.time)


@kernel
def _trust(scatter: float) -> float:
    return min(1.0, _TOLERANCE / scatter) ** 2


@kernel
def _weigh_samples(plan: Plan, model: Model, template: Template, gain: float, out: Vector) -> None:
    """Give less than 1 where the event departs by more than its own size, as at an artifact.

    Where it is small, the artifact is in the template, which must heal.
    """
    limit = TINY
    fill(out, 0.0)
    for channel in range(plan.channels):
        snippet, waveform = model.bench.snippet[channel], template.waveform[channel]
        core = waveform[plan.hop - plan.core : plan.hop + plan.core]
        limit += gain**2 * dot(core, core) + CAP * model.noise.covariance[channel, channel, 0]
        for t in range(len(out)):
            out[t] += min((snippet[t] - gain * waveform[t]) ** 2, snippet[t] ** 2)
    for t in range(len(out)):
        out[t] = limit / max(out[t], limit)


@kernel
def _judge_channels(plan: Plan, model: Model, time: float) -> None:
    for channel in range(plan.channels):
        health = model.health[channel]
        shown = model.bench.marks[0, channel] < _SHOWN
        health.streak = health.streak + 1 if shown == health.lost else 0
        if health.streak == 1:
            health.since = time
        if health.streak >= _STREAK:
            health.lost, health.streak = not health.lost, 0


@kernel
def _learn_spectra(
    plan: Plan,
    model: Model,
    tracker: Tracker,
    template: Template,
    start: int,
    delay: float,
    sign: float,
) -> None:
    """Update B, D and G from the record around `start`. A negative `delay` leaves it to G."""
    estimator, bench = template.estimator, model.bench
    bank = tracker.followers[template.source].bank
    template.gated += 1
    stride = _STRIDE if template.gated > _YOUNG else 1
    if template.gated % stride == 0:
        offset = hold_anchor(plan, template.waveform, bank.whitener, 1, bench)
        shift(estimator.fourier, estimator.delay_filter, offset)
        template.period = measure_period(plan, template.waveform)
    stride = stride if plan.matched else 1
    if template.gated % stride:
        return
    first, count = start - plan.hop // 2 - plan.lags, plan.window + plan.lags
    cut(plan, model, tracker.signals, template.source, first, count, bench.padded)
    whiten(bank.complete, bench.padded, plan.lags, plan.window, bench.snippet)
    gain = math.sqrt(plan.channels / (energy(bench.snippet, 0, plan.window) + TINY))
    take(estimator, bench.snippet, 0, gain)
    if delay < 0:
        delay, sign = locate(estimator)
    else:
        delay += plan.hop // 2
    spectrum_rate = 1 - (1 - plan.spectrum_rate) ** stride
    filter_rate = 1 - (1 - plan.filter_rate) ** stride
    learn(estimator, delay, math.copysign(1.0, sign), spectrum_rate, filter_rate)
