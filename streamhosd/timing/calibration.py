"""Finding the clock behind a source's first stamps."""

import math

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.timing.clock import MOST_RATE_ERROR, Clock, Count
from streamhosd.timing.period import Period, measure_period, without_slips

UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}

_UNIX_TIME = (1e9, 1e10)
_LONGEST_TICK = 0.05  # seconds
_SURE_JUMP = 0.4  # Seconds back from one stamp to the next, which no jitter explains.


def is_unix_time(seconds: float) -> bool:
    return _UNIX_TIME[0] < seconds < _UNIX_TIME[1]


def unit_of(period: float, rate: float, live: bool) -> float | None:
    """The unit in which stamps `period` apart come near `rate`. A file's reader gives seconds."""
    for unit in UNITS if live else [1.0]:
        if 1 / MOST_RATE_ERROR < period * unit * rate < MOST_RATE_ERROR**2:
            return unit
    return None


def keeps_rate(rows: Floats, stamps: Floats, rate: float) -> bool:
    """Whether the stamps are seconds that match `rate` to a fraction of a sample."""
    return bool(np.abs((stamps - stamps[0]) * rate - (rows - rows[0])).max() < 0.05)


def calibrate(
    rows: Floats, stamps: Floats, rate: float, live: bool, is_rate_sure: bool, near: int
) -> Clock:
    """Return the clock, on the floor of the first `near` stamps."""
    stamps = without_slips(stamps)
    clock = Clock(rows[0], stamps[0], 1 / rate, 1.0, live)
    if len(rows) == 1 and live:  # Only its size can tell the unit of a lone stamp.
        clock.unit = next((unit for unit in UNITS if is_unix_time(stamps[0] * unit)), 1.0)
    elif len(rows) > 1 and not is_rate_sure:
        measured = measure_period(rows, stamps)
        unit = measured and unit_of(measured.between_gaps, rate, live)
        if not (measured and unit):
            return Count(rows[0], stamps[0], 1 / rate)
        period = _choose_period(rows, stamps * unit, measured, unit, rate)
        clock = Clock(rows[0], stamps[0], period, unit, live)
        if period != 1 / rate:
            clock.memory = (rows[-1] - rows[0]) * period
    jumps = np.flatnonzero(np.diff(stamps) * clock.unit < -_SURE_JUMP)
    if len(jumps):
        rows, stamps = rows[: jumps[0] + 1], stamps[: jumps[0] + 1]
    clock.time = float(stamps[0]) * clock.unit
    clock.time += float(clock.errors(rows[:near], stamps[:near]).min())
    clock.study(rows, stamps)
    return clock


def _choose_period(
    rows: Floats, seconds: Floats, measured: Period, unit: float, rate: float
) -> float:
    """A few seconds of stamps measure a period roughly, so the declared one stands if it can."""
    between_gaps, overall = measured.between_gaps * unit, measured.overall * unit
    declared, fitted = (Clock(rows[0], seconds[0], p, 1.0, False) for p in (1 / rate, between_gaps))
    declared.study(rows, seconds)
    fitted.study(rows, seconds)
    ends = np.flatnonzero(np.diff(seconds) > 0.5 / rate)
    errors = declared.errors(rows[ends], seconds[ends])
    is_unbroken = np.ptp(fitted.errors(rows, seconds)) < between_gaps / 2
    if fitted.is_exact and (is_unbroken or not _are_ticks(errors, seconds[ends])):
        is_other = abs(between_gaps - 1 / rate) * (rows[-1] - rows[0]) > 1e-6
        return between_gaps if is_other else 1 / rate
    nearest = min(between_gaps, overall, key=lambda period: abs(math.log(period * rate)))
    packets = min(len(ends), (rows[-1] - rows[0]) / declared.packet)
    stands = (
        abs(nearest * rate - 1) <= measured.doubt / 2
        or _are_ticks(errors, seconds[ends])
        or _are_in_step(errors * rate / declared.packet, packets)
    )
    return 1 / rate if stands else nearest


def _are_ticks(errors: Floats, seconds: Floats) -> bool:
    """Whether errors cancel between gaps, as those of a coarse clock or of a link with slots do."""
    if len(errors) <= 3:
        return False
    tick, steps = min(float(np.median(np.diff(seconds))), _LONGEST_TICK), np.diff(errors)
    is_small = np.abs(steps) <= 1.2 * tick
    gaps = np.count_nonzero(~is_small)
    return bool(gaps < len(steps) / 2 and abs(steps[is_small].sum()) < tick * math.sqrt(1 + gaps))


def _are_in_step(turns: Floats, packets: float) -> bool:
    """Whether packets keep the beat, however many are lost: Rayleigh's test of their phases."""
    if not packets:
        return False
    return bool(abs(np.exp(2j * np.pi * turns).mean()) > max(0.3, 2 / math.sqrt(packets)))
