"""`decompose`: learn from the whole recording, then analyse it from its first sample."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal as sp

from streamhosd.arrays import Floats, Signal
from streamhosd.batch.inputs import Input, read_input
from streamhosd.batch.occurrences import significance
from streamhosd.batch.passes import Pass, Task, learn
from streamhosd.batch.results import Component, Decomposition
from streamhosd.events import Episode, Event, Settled
from streamhosd.online.choosing import choose_settings
from streamhosd.settings import Settings, parse_settings

COMPONENTS = 4
"""The most components, where neither a preset nor the caller says."""


def decompose(
    signal: Any,
    rate: float | None = None,
    preset: str | None = None,
    *,
    progress: Callable[[float], object] | None = None,
    **settings: object,
) -> Decomposition:
    """Split a whole recording into its recurring waveforms and a residual.

    `signal` is (samples,) or (samples, channels), real or complex; NaN and infinity are missing
    samples. It can also be a `Recording`, or what `open_recording` opens, and then needs no `rate`.
    `settings` are those of `Detector`; `components` is the most that are returned. `progress` is
    called with the share of the work done. A wrong argument raises `ValueError`.

    >>> from streamhosd.simulate import ecg
    >>> truth = ecg(60, noise=0.1)
    >>> result = decompose(truth.signal, truth.rate)
    >>> len(result.components), len(result.events), len(truth.samples)
    (1, 69, 69)
    """
    defaults = {"components": COMPONENTS} if preset is None else {"preset": preset}
    chosen = parse_settings({**defaults, **settings})
    given = read_input(signal, rate, chosen.window)
    progress = progress or (lambda share: None)
    if chosen.undecided:
        chosen = choose_settings(given.signal, given.rate, **chosen.model_dump()) or chosen
    if chosen.undecided:
        residual = given.signal[given.own_rows].copy()
        result = Decomposition((), (), residual, given.rate, chosen)
    else:
        given.check(chosen)
        task = Task(given.signal, given.rate, chosen, _over_all_passes(progress))
        result = _analyse(learn(task), given, chosen)
    progress(1.0)
    return result


def _over_all_passes(progress: Callable[[float], object]) -> Callable[[float], None]:
    """How many passes there will be is not known, so each counts as half of what is left."""
    left = 2.0

    def report(share: float) -> None:
        nonlocal left
        left /= 1 if share else 2
        progress(1 - left * (1 - share / 2))

    return report


def _analyse(last: Pass, given: Input, settings: Settings) -> Decomposition:
    """Make the last pass, and put what it finds into the caller's terms."""
    found: list[Settled] = []
    episodes: list[Episode] = []
    signals: dict[int, Signal] = defaultdict(lambda: np.zeros_like(given.signal))
    scores = []
    for output in last.run():
        found += output.settled
        episodes += [given.place(each) for each in output.episodes if each.end is not None]
        drawn = output.components
        for place in np.flatnonzero(drawn.any(axis=(0, 2))).tolist():
            signals[place][output.start : output.start + len(drawn)] = drawn[:, place]
        scores.append(output.filtered[:: last.plan.decimation].astype(np.float32))

    found.sort(key=lambda each: each.time)
    counts = Counter((each.source, each.component) for each in found)
    places = [*dict.fromkeys(key[1] for key in sorted(counts, key=lambda k: (k[0], -counts[k])))]
    rows, components = given.own_rows, []
    residual = given.signal[rows].copy()
    for place in places:
        signals[place] = _restored(signals[place], last)[rows]
        residual -= signals[place]
        own = [each for each in found if each.component == place]
        score = np.concatenate([part[:, place] for part in scores], dtype=float)
        components.append(_describe(last, own, score, signals[place]))

    events, settled = _number(found, places, given)
    ended = tuple(sorted(episodes, key=lambda each: each.start))
    return Decomposition(events, tuple(components), residual, given.rate, settings, settled, ended)


def _number(
    found: list[Settled], places: list[int], given: Input
) -> tuple[tuple[Event, ...], tuple[Settled, ...]]:
    """Give events the caller's rows and times, and components and labels that count from 0."""
    common = Counter(each.label for each in found if each.label >= 0).most_common()
    labels = {label: rank for rank, (label, _) in enumerate(common)}
    events, settled = [], []
    for each, row, time in zip(found, *given.locate([e.sample for e in found]), strict=True):
        names = places.index(each.component), labels.get(each.label, -1)
        events.append(Event(row, time, *names, each.score, each.amplitude))
        finer = time + each.time - each.sample / given.rate
        settled.append(Settled._make((row, finer, *names, *each[4:])))
    return tuple(events), tuple(settled)


def _describe(last: Pass, events: list[Settled], score: Floats, signal: Signal) -> Component:
    model, plan = last.model()[events[0].component], last.plan

    def centred(taps: Signal) -> Signal:
        """At the input's rate, with the anchor in the middle row."""
        fine = sp.resample_poly(taps, plan.decimation, 1, axis=0, padtype="edge")
        return np.asarray(fine[plan.decimation : 1 - plan.decimation or None])

    gain = np.median([each.score / abs(each.amplitude) for each in events]) / plan.decimation
    taps = _restored(centred(model.filter), last)[::-1].conj() / last.unit
    return Component(
        waveform := _restored(centred(model.waveform), last),
        len(waveform) // 2,
        (taps - taps.mean(axis=0)) * (gain / last.unit),
        model.threshold,
        significance(score, plan.window, last.domain),
        model.frequencies,
        model.bicoherence,
        signal,
    )


def _restored(signal: Signal, last: Pass) -> Signal:
    """Return to the input's units. The intake's high-pass, run backwards, undoes its own delay."""
    low = max(last.plan.low, 0.1 / last.settings.window)
    backwards = sp.sosfilt(sp.butter(2, low, "high", fs=last.rate, output="sos"), signal[::-1], 0)
    restored: Signal = backwards[::-1] * last.unit
    return restored
