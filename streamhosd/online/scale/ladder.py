"""The time scales that are tried, and the settings that follow from a scale.

Every setting is a multiple of the window or of the interval between events, so a signal that is
played faster gets the same choice, faster.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.model.model import domain_of
from streamhosd.model.plan import HIGHEST, Plan
from streamhosd.settings import LONGEST_TIME, Settings, parse_settings

CYCLES = 24
"""Of the band's top, per window. The presets have from 14 to 48."""
REGULAR = 0.55
"""Unevenness is 1.28 for random events, and about 0.25 in atrial fibrillation."""

_FEWEST_CYCLES, _MOST_CYCLES = 6, 48
_SHORTEST, _STAND_IN = 32, 4096
"""Samples in a window."""
_BROADER = 1.3
"""Than the scale of the highest merit. At that one, a spike's second hump counts as an event."""
_LEAST_MEMORY = 10.0
"""Seconds. However fast the events, electrodes and cells change no faster."""


def rungs(asked: Settings, rate: float, channels: int) -> list[Settings]:
    """Return settings an octave apart, from fine to coarse, that agree with all that is given.

    Raise `ValueError` if there are none.
    """
    found: list[Settings] = []
    refusals: dict[float, ValueError] = {}
    for scale in _scales(asked, rate):
        try:
            rung = _complete(asked, rate, scale, CYCLES / scale)
            Plan(rung, rate, channels)
        except ValueError as error:
            refusals[abs(math.log(scale))] = error
        else:
            found += [rung] * (rung not in found)
    if found:
        return found
    if refusals:  # The cause is plainest at an everyday scale.
        raise refusals[min(refusals)]
    raise ValueError(
        f"at a rate of {rate:g} Hz the preset auto has nothing to try: a window needs "
        f"{_SHORTEST} samples and {_FEWEST_CYCLES} cycles of the band's top, in under a day"
    )


def stand_in(asked: Settings, rate: float, channels: int) -> Settings:
    """Return the rung that serves until the choice: near the default window, and not huge."""
    aim = min(1.0, _STAND_IN / rate)
    return min(rungs(asked, rate, channels), key=lambda rung: abs(math.log(rung.window / aim)))


def _scales(asked: Settings, rate: float) -> Iterator[float]:
    """Yield the powers of two, in seconds, that suit a given window or band."""
    free_window, free_band = ("window" in asked.undecided), ("band" in asked.undecided)
    for power in range(math.ceil(math.log2(_SHORTEST / rate)), int(math.log2(LONGEST_TIME))):
        scale = 2.0**power
        window = scale if free_window else asked.window
        top = min(CYCLES / scale if free_band else asked.band[1], HIGHEST * rate)
        if free_window == free_band or _FEWEST_CYCLES <= window * top <= 4 * _MOST_CYCLES:
            yield scale


def check(settings: Settings, rate: float, channels: int) -> None:
    """Raise `ValueError` unless a detector can be made with these."""
    domain_of(Plan(settings, rate, channels), settings)


def unevenness(times: Floats) -> float:
    """Return the standard deviation of the log intervals between three or more events."""
    return float(np.log(np.diff(times)).std())


def fit_to_events(
    asked: Settings, rate: float, channels: int, rung: Settings, times: Floats, peak: float
) -> Settings:
    """Return the rung's settings, adjusted to the intervals between the events found with it.

    Without a rhythm to go by, the scale follows the merit, which is highest at `peak` times the
    rung's.
    """
    interval, top = float(np.median(np.diff(times))), rung.band[1]
    window, timing = rung.window, {"memory": 120 * max(interval, rung.window)}
    if unevenness(times) < REGULAR:
        # A window of a whole cycle holds the event's other parts, and its broader variants.
        window = min(max(window, 1.1 * interval), 4 * window)
        top = min(top, _MOST_CYCLES / window)
        timing |= {"refractory": 0.2 * min(window, 1.25 * interval), "pause": 3.5 * interval}
    else:
        if {"window", "band"} <= set(asked.undecided):
            window, top = _BROADER * peak * window, top / (_BROADER * peak)
        timing |= {"refractory": 0.1 * window, "rhythm": False}
    with suppress(ValueError):  # A given setting may rule the adjustment out.
        fitted = _complete(asked, rate, window, top, **timing)
        check(fitted, rate, channels)
        return fitted
    return rung


def _complete(asked: Settings, rate: float, window: float, top: float, **timing: Any) -> Settings:
    if "window" not in asked.undecided:
        window = asked.window
    chosen = {
        "window": window,
        "refractory": 0.2 * window,
        "max_delay": 0.35 * window,
        "pause": None,
        **timing,
        "memory": max(timing.get("memory", 0.0), 120 * window, _LEAST_MEMORY),
    }
    values = {
        name: _rounded(min(value, LONGEST_TIME)) if isinstance(value, float) else value
        for name, value in chosen.items()
    }
    values["band"] = _rounded(0.5 / window), _rounded(min(top, HIGHEST * rate))
    return parse_settings(values | asked.model_dump())


def _rounded(value: float) -> float:
    """Two digits are as much as is known, and are easily typed."""
    return float(f"{value:.2g}")
