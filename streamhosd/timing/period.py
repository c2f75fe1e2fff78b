"""The sampling period behind stamps that may be late, coarse, or interrupted."""

import math
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats

LARGEST_STAMP = 1e30
"""Anything larger is no stamp, like NaN."""


class Period(NamedTuple):
    """In the stamps' own unit."""

    between_gaps: float
    doubt: float
    """How far off that may be, as a share of it."""
    overall: float
    """With frequent losses spread over the rows."""


def measure_rate(stamps: Floats) -> float | None:
    """The rate between gaps, as the roundest number that the stamps allow; None if they stand."""
    rows = np.flatnonzero(np.abs(stamps) < LARGEST_STAMP)
    period = measure_period(rows.astype(np.float64), without_slips(stamps[rows]))
    if period is None:
        return None
    rate = 1 / period.between_gaps
    rounded = (float(f"{rate:.{digits}g}") for digits in range(2, 7))
    allowed = (near for near in rounded if abs(near - rate) <= rate * period.doubt)
    return next(allowed, float(f"{rate:.7g}"))


def measure_period(rows: Floats, stamps: Floats) -> Period | None:
    """Measure by the `stamps` of these `rows`; None if they do not rise."""
    overall = _overall_period(rows, stamps)
    if overall is None:
        return None
    # Rows stamped together are one packet, and its last stamp is the least late.
    ends = np.flatnonzero(np.diff(stamps) > overall / 2)
    if len(ends) == 1 or rows[-1] - rows[-2] > 1:
        ends = np.append(ends, len(stamps) - 1)
    if len(ends) < 2:
        return None
    rows, stamps = rows[ends], stamps[ends]
    spans, counts = np.diff(stamps), np.diff(rows)
    found = _between_gaps(spans, counts, float(np.median(spans / counts)), 0.0)
    if found is None:
        return None
    tick = float(np.median(spans))
    if (steady := _period_under_ticks(rows, stamps, found[0], tick)) is not None:
        found = _between_gaps(spans, counts, steady, 1.2 * tick) or found
    return Period(*found, overall)


def without_slips(stamps: Floats) -> Floats:
    """Put a lone wild stamp between its neighbours."""
    mended = stamps.copy()
    before, middle, after = stamps[:-2], stamps[1:-1], stamps[2:]
    wild = (before <= after) & ((middle < before) | (middle > after))
    mended[1:-1] = np.where(wild, (before + after) / 2, middle)
    return mended


def _overall_period(rows: Floats, stamps: Floats) -> float | None:
    """From strides longer than a burst, and longer than the stamps' resolution."""
    stride = min(256, max(1, len(stamps) // 4))
    while stride < len(stamps):
        period = float(np.median(_slopes(rows, stamps, stride)))
        if period != 0:
            return period if 1e-12 < period < 1e15 else None
        stride *= 2
    return None


def _between_gaps(
    spans: Floats, counts: Floats, period: float, least_gap: float
) -> tuple[float, float] | None:
    """Refine `period` by the packets that follow no gap; also return the doubt."""
    for _ in range(3):
        excess = spans - counts * period
        # Judged by packets that come early, since a late one may follow a loss.
        jitter = max(-float(np.quantile(excess, 0.01, method="higher")), least_gap / 4)
        unbroken = np.abs(excess) <= max(period / 2, 2 * jitter, least_gap)
        duration = float(spans[unbroken].sum())
        if duration <= 0:
            return None
        period = duration / float(counts[unbroken].sum())
    # Each end of each unbroken stretch adds its jitter to the doubt.
    return period, 2 * jitter * math.sqrt(1 + np.count_nonzero(~unbroken)) / duration


def _period_under_ticks(rows: Floats, stamps: Floats, period: float, tick: float) -> float | None:
    """The true period, if what looks like loss at `period` is the beat of a coarse clock.

    Losses come at random, so their number varies from one stride to the next. A clock that moves
    in ticks is never off by more than one, however long the stride.
    """
    for stride in (16, 64, 256):
        if len(stamps) > 3 * stride:
            steady = float(np.median(_slopes(rows, stamps, stride)))
            lengths = rows[stride:] - rows[:-stride]
            excess = stamps[stride:] - stamps[:-stride] - lengths * steady
            low, high = np.quantile(excess, [0.1, 0.75])
            seemingly_lost = (steady - period) * lengths.mean()
            if high - low < 1.2 * tick and seemingly_lost > 2.5 * max(high - low, period):
                return steady
    return None


def _slopes(rows: Floats, stamps: Floats, stride: int) -> Floats:
    return (stamps[stride:] - stamps[:-stride]) / (rows[stride:] - rows[:-stride])
