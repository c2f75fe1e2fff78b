"""Which time scale shows a stretch of signal best, and whether it is too early to say.

A detector is tried at each rung of the ladder. It proves its patterns as any other does, so noise
gives no events. Too fine a scale sees only a piece of each event, and too coarse a one blurs it, so
the scores peak at the event's own scale. A rung's *merit* is the sum of the squared scores, which
is twice the log-likelihood ratio of its events against the background, in a form that a few huge
artifacts cannot carry.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.events import Settled
from streamhosd.online.scale.ladder import fit_to_events, rungs
from streamhosd.settings import Settings

Listener = Callable[[Floats, float, Settings], Sequence[Settled]]
"""Returns what a new detector settles in a signal of some rate."""

_FEWEST_WINDOWS, _USUAL_WINDOWS, _MOST_WINDOWS = 4, 384, 4096
"""A trial hears the end of the stretch: the usual length, or the most if it is in the lead."""
_MOST_CHANNELS = 4
_FEWEST_EVENTS = 3
_CHANCE = 9.0
"""The squared score of the background's own peaks."""
_LEAST_MERIT = 60.0

_AMPLE_EVENTS, _AMPLE_MERIT = 12, 1500.0
"""A faint pattern needs more events, which gives a stronger but rarer one time to show."""
_AMPLE_WINDOWS = 20
"""By then, the next two rungs have been tried too."""


class Choice(NamedTuple):
    settings: Settings
    is_strong: bool
    is_ripe: bool
    """Whether more signal is unlikely to change it."""


class _Trial(NamedTuple):
    rung: Settings
    start: float
    """Seconds into the stretch, as are the times of its strongest source's events."""
    times: Floats
    scores: Floats

    def merit(self, start: float = 0.0) -> float:
        return _merit(self.scores[self.times >= start])


def choose(stretch: Floats, rate: float, asked: Settings, listen: Listener) -> Choice | None:
    """Return the best settings for `stretch`, (n, channels), or None if nothing recurs in it."""
    duration, channels = len(stretch) / rate, stretch.shape[1]
    trials = [
        _try(stretch, rate, rung, _USUAL_WINDOWS, listen)
        for rung in rungs(asked, rate, channels)
        if _FEWEST_WINDOWS * rung.window <= duration
    ]
    # Brief and rare events show at a coarser scale first, since its trial has heard more.
    prolonged: set[int] = set()
    while (lead := _lead(trials)) is not None:
        cut_short = {i for i in (max(lead - 1, 0), lead) if trials[i].start} - prolonged
        if not cut_short:
            break
        for index in cut_short:
            trials[index] = _try(stretch, rate, trials[index].rung, _MOST_WINDOWS, listen)
        prolonged |= cut_short
    if lead is None:
        return None
    best = trials[lead]
    is_strong = best.merit() >= _AMPLE_MERIT
    is_ample = len(best.times) >= _AMPLE_EVENTS and duration >= _AMPLE_WINDOWS * best.rung.window
    settings = fit_to_events(asked, rate, channels, best.rung, best.times)
    return Choice(settings, is_strong, is_strong and is_ample)


def _lead(trials: list[_Trial]) -> int | None:
    """Return the index of the best trial. Two are compared on the part that both have heard."""
    lead = None
    for index, trial in enumerate(trials):
        if len(trial.times) >= _FEWEST_EVENTS and trial.merit() >= _LEAST_MERIT:
            start = 0.0 if lead is None else max(trial.start, trials[lead].start)
            if lead is None or trial.merit(start) > trials[lead].merit(start):
                lead = index
    return lead


def _merit(scores: Floats) -> float:
    """Return the most that some k events are worth, if each counts as the weakest of them."""
    worth = (np.sort(scores)[::-1] ** 2 - _CHANCE) * np.arange(len(scores))
    return float(worth[_FEWEST_EVENTS - 1 :].max(initial=0.0))


def _try(stretch: Floats, rate: float, rung: Settings, windows: int, listen: Listener) -> _Trial:
    first = max(len(stretch) - round(windows * rung.window * rate), 0)
    events: Sequence[Settled] = ()
    with suppress(ValueError):  # Its spectrum is too narrow or too large.
        events = listen(_spikiest(stretch[first:], rate / rung.band[1]), rate, rung)
    times = np.array([event.time for event in events]) + first / rate
    scores = np.array([abs(event.score) for event in events])
    sources = np.array([event.source for event in events])
    strongest = max(np.unique(sources), key=lambda each: _merit(scores[sources == each]), default=0)
    return _Trial(rung, first / rate, times[sources == strongest], scores[sources == strongest])


def _spikiest(signal: Floats, period: float) -> Floats:
    """Return the few channels whose changes over `period` samples have the heaviest tails."""
    if signal.shape[1] <= _MOST_CHANNELS:
        return signal
    step = max(round(period), 1)
    blocks = signal[: len(signal) // step * step].reshape(-1, step, signal.shape[1])
    with np.errstate(all="ignore"):
        changes = np.abs(np.diff(blocks.mean(axis=1), axis=0))
        changes[~np.isfinite(changes)] = 0.0
        usual, rare = np.quantile(changes, [0.5, 0.99], axis=0)
        tails = rare / (usual + 0.01 * rare)
    return signal[:, np.sort(np.argsort(-np.nan_to_num(tails), kind="stable")[:_MOST_CHANNELS])]
