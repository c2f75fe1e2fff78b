"""The level of the background under a filter, measured on the residual between events."""

from streamhosd.arrays import Vector
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Table
from streamhosd.kernels.vectors import fill
from streamhosd.model.plan import Plan
from streamhosd.online.intake.ring import since
from streamhosd.online.tracking.decision import Peak
from streamhosd.online.tracking.filters import Scan
from streamhosd.online.tracking.reconstruction import Signals

CAP = 9.0
"""One sample counts with at most this many times the level, or a missed event would hide itself."""
_NOVEL_REACH = 1.5
"""An event that was not subtracted is left out, up to so many cores from its anchor."""


@kernel
def mark_background(
    plan: Plan, signals: Signals, events: Table[Peak], scan: Scan, weights: Vector
) -> None:
    """Give each column of the scan the weight 1, or 0 if it is missing or belongs to an event."""
    gaps, everyone = since(signals.input, plan.channels, scan.first), float(plan.channels)
    for t in range(scan.count):
        weights[t] = gaps[t] < everyone
    fill(weights[: min(max(-scan.first, 0), scan.count)], 0.0)
    for event in events:
        if event.probability and not event.familiar:
            start = round(event.time - _NOVEL_REACH * plan.core) - scan.first
            stop = round(event.time + _NOVEL_REACH * plan.core) - scan.first
            fill(weights[max(start, 0) : max(min(stop, scan.count), 0)], 0.0)


@kernel
def capped_sum(row: Vector, weights: Vector, cap: float) -> tuple[float, float]:
    """Return the weighted sum of the squares of `row`, each at most `cap`, and the weights'."""
    total = count = 0.0
    for t in range(len(weights)):
        square = row[t] * row[t]
        total, count = total + weights[t] * (square if square < cap else cap), count + weights[t]
    return total, count


@kernel
def whitened_sum(plan: Plan, scan: Scan, start: int, weights: Vector, cap: float) -> float:
    """Return the like sum of the whitened signal from column `start`, over all channels."""
    total = 0.0
    for channel in range(len(scan.white)):
        row = scan.white[channel]
        total += capped_sum(row[start + plan.back :], weights, cap)[0]
    return total
