"""Which time scale shows a stretch of signal best, and whether it is too early to say.

A detector is tried at each rung of the ladder. It proves its patterns as any other does, so noise
gives no events. Too fine a scale sees only a piece of each event, and too coarse a one blurs it, so
the scores peak at the event's own scale. A rung's *merit* is the sum of the squared scores, which
is twice the log-likelihood ratio of its events against the background, in a form that a few huge
artifacts cannot carry.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.events import Settled
from streamhosd.online.scale.ladder import REGULAR, check, fit_to_events, rungs, unevenness
from streamhosd.settings import Settings

Listener = Callable[[Floats, float, Settings], Sequence[Settled]]
"""Returns what a new detector settles in a signal of some rate."""

_FEWEST_WINDOWS, _USUAL_WINDOWS, _MOST_WINDOWS = 4, 384, 4096
"""A trial hears the end of the stretch: the usual length, or the most if it is in the lead."""
_MOST_CHANNELS = 4
_FEWEST_EVENTS = 3
_CHANCE = 9.0
"""The squared score of the background's own peaks."""
_LEAST_MERIT = 200.0
"""The few highest peaks of a minute of Laplacian noise reach 170."""
_DISTINCT = 5.0
"""A median score. The many events that are proven in such noise, or in resting EEG, stay below."""
_OUTNUMBERING = 6
"""Numbers count up to this factor. Or mains spikes would beat a far clearer heart."""
_NEARLY = 0.5
"""A rung with this share of the best merit is as good. An octave further, a tenth is usual."""

_AMPLE_EVENTS, _AMPLE_CYCLES, _AMPLE_MERIT = 12, 32, 1500.0
"""A faint pattern needs more events, which gives a stronger but rarer one time to show."""
_AMPLE_WINDOWS = 20
"""By then, the next two rungs have been tried too."""
_AMPLE_SECONDS, _SLOW_SHARE = 10.0, 0.1
"""If that share of the signal's power is slower than the window, it gets this long to recur."""


class Choice(NamedTuple):
    settings: Settings
    is_strong: bool
    """Whether it will do when the stretch can grow no more."""
    is_ripe: bool
    """Whether more signal is unlikely to change it."""


class _Trial(NamedTuple):
    rung: Settings
    start: float
    """Seconds into the stretch, as are the times of its strongest source's events."""
    times: Floats
    scores: Floats

    @property
    def unevenness(self) -> float:
        return unevenness(self.times)

    @property
    def is_pattern(self) -> bool:
        """The tail of a background that is not Gaussian has neither rhythm nor distinct scores."""
        return _merit(self.scores) >= _LEAST_MERIT and bool(
            self.unevenness < REGULAR or np.median(self.scores) > _DISTINCT
        )

    def since(self, start: float) -> Floats:
        return self.scores[self.times >= start]

    def outdoes(self, other: Self, share: float = 1.0) -> bool:
        """Has it over `share` of the other's merit, on the part that both have heard?"""
        start = max(self.start, other.start)
        ours, theirs = self.since(start), other.since(start)
        numbers = (len(ours) + 1) / (len(theirs) + 1)
        excess = numbers / min(max(numbers, 1 / _OUTNUMBERING), _OUTNUMBERING)
        return _merit(ours) / excess > share * _merit(theirs)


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
    best = _fit_cycle(trials, lead)
    is_strong = _merit(best.scores) >= _AMPLE_MERIT or (
        len(best.times) >= _AMPLE_CYCLES and best.unevenness < REGULAR
    )
    is_ample = len(best.times) >= _AMPLE_EVENTS and duration >= _AMPLE_WINDOWS * best.rung.window
    may_hide = duration < _AMPLE_SECONDS and _has_slower(stretch, best.rung.window * rate)
    settings = fit_to_events(asked, rate, channels, best.rung, best.times, _peak(trials, lead))
    return Choice(settings, is_strong, is_strong and is_ample and not may_hide)


def _lead(trials: list[_Trial]) -> int | None:
    """Return the index of the best trial that has found a pattern."""
    lead = None
    for index, trial in enumerate(trials):
        if trial.is_pattern and (lead is None or trial.outdoes(trials[lead])):
            lead = index
    return lead


def _fit_cycle(trials: list[_Trial], lead: int) -> _Trial:
    """Return the leading trial, or a neighbour as good whose window suits a rhythm better."""
    best = trials[lead]
    for coarser in trials[lead + 1 : lead + 2]:
        # Uneven events that are even an octave up were the parts of one cycle.
        if (
            coarser.is_pattern
            and coarser.outdoes(best, _NEARLY)
            and 3 * coarser.unevenness < best.unevenness - 0.1
        ):
            return coarser
    for finer in trials[max(lead - 1, 0) : lead]:
        # A window of several cycles only answers later.
        is_steady = best.unevenness < REGULAR / 2
        is_long = is_steady and best.rung.window > 1.5 * np.median(np.diff(best.times))
        if (
            is_long
            and finer.is_pattern
            and finer.outdoes(best, _NEARLY)
            and finer.unevenness < best.unevenness + 0.05
        ):
            return finer
    return best


def _peak(trials: list[_Trial], lead: int) -> float:
    """Return where the merit peaks between the rungs, as a factor on the leading one's scale."""
    near = trials[max(lead - 1, 0) : lead + 2]
    start = max(trial.start for trial in near)
    weights = [_merit(trial.since(start)) ** 2 + 1 for trial in near]
    return float(2 ** np.average(np.arange(len(near)) - min(lead, 1), weights=weights))


def _merit(scores: Floats) -> float:
    """Return the most that some k events are worth, if each counts as the weakest of them."""
    worth = (np.sort(scores)[::-1] ** 2 - _CHANCE) * np.arange(len(scores))
    return float(worth[_FEWEST_EVENTS - 1 :].max(initial=0.0))


def _try(stretch: Floats, rate: float, rung: Settings, windows: int, listen: Listener) -> _Trial:
    first = max(len(stretch) - round(windows * rung.window * rate), 0)
    events: Sequence[Settled] = ()
    with suppress(ValueError):  # Its spectrum is too narrow or too large.
        check(rung, rate, stretch.shape[1])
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
    with np.errstate(all="ignore"):
        changes = np.abs(np.diff(_block_means(signal, period), axis=0))
        changes[~np.isfinite(changes)] = 0.0
        usual, rare = np.quantile(changes, [0.5, 0.99], axis=0)
        tails = rare / (usual + 0.01 * rare)
    return signal[:, np.sort(np.argsort(-np.nan_to_num(tails), kind="stable")[:_MOST_CHANNELS])]


def _has_slower(signal: Floats, period: float) -> bool:
    """Is much of any channel's power slower than `period` samples? With gaps, it may be."""
    with np.errstate(all="ignore"):
        slow = _block_means(signal, period).var(axis=0)
        return not (slow <= _SLOW_SHARE * signal.var(axis=0)).all()


def _block_means(signal: Floats, period: float) -> Floats:
    step = max(round(period), 1)
    blocks = signal[: len(signal) // step * step].reshape(-1, step, signal.shape[1])
    means: Floats = blocks.mean(axis=1)
    return means
