"""From the peaks of all stages to one list of events."""

from collections.abc import Sequence

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.batch.classes import classify
from streamhosd.batch.plan import Plan
from streamhosd.batch.stage import Stage
from streamhosd.events import Event

NEAR_SHARE = 0.5
"""Within another event's waveform, a later stage's peak must be this large to be an event."""
FAR_SHARE = 0.3
"""Elsewhere it must be this large, against the first stage's waveform."""

_ROW = np.dtype(
    [(name, float) for name in ("time", "score", "amplitude", "size")]
    + [(name, np.int64) for name in ("component", "label")]
    + [("stray", bool)]
)


def collect_events(
    stages: Sequence[Stage], signal: Floats, plan: Plan, factor: int, rate: float
) -> tuple[Event, ...]:
    """Return labelled events in order of time. `signal` is what the first stage was given."""
    if not stages:
        return ()
    tables = [_table(index, stage, plan) for index, stage in enumerate(stages)]
    for index in range(len(tables) - 1):
        tables[index] = _unclaimed(tables[index], np.concatenate(tables[index + 1 :]), plan)
    sources = [_merge(tables, plan)] if plan.settings.merge else tables
    labels = 0
    for table, stage in zip(sources, stages, strict=False):
        signs = np.sign(table["amplitude"])
        table["label"] = labels + classify(signal, table["time"], signs, plan.length // 8)
        labels = table["label"].max(initial=labels - 1) + 1
        signal = stage.subtract_from(signal, plan)
    rows = np.sort(np.concatenate(sources), order="time")
    return tuple(
        Event(sample := round(time * factor), sample / rate, component, label, score, amplitude)
        for time, score, amplitude, _, component, label, _ in rows.tolist()
    )


def _table(index: int, stage: Stage, plan: Plan) -> np.ndarray:
    table = np.zeros(len(stage.strays), _ROW)
    table["time"], table["score"] = stage.peaks.times, abs(stage.peaks.values)
    table["amplitude"], table["component"] = stage.peaks.values / stage.typical, index
    table["size"], table["stray"] = abs(table["amplitude"]) * stage.size, stage.strays
    # Moving a stray to its own peak may have brought it too close to a neighbour.
    table.sort(order="time")
    gaps = np.diff(table["time"], prepend=-np.inf, append=np.inf)
    crowded = np.minimum(gaps[:-1], gaps[1:]) < plan.settings.refractory * plan.rate - 1
    table = table[~(table["stray"] & crowded)]
    margin = 1 / plan.top  # The ends of the recording can themselves look like a sharp peak.
    inside = table[(table["time"] >= margin) & (table["time"] < len(plan.present) - margin)]
    kept: np.ndarray = inside[plan.present[inside["time"].round().astype(int)]]
    return kept


def _unclaimed(table: np.ndarray, later: np.ndarray, plan: Plan) -> np.ndarray:
    """Drop the strays that a later stage has found with the right waveform."""
    times = np.sort(later["time"][~later["stray"]])
    reach = plan.settings.refractory * plan.rate
    first, last = np.searchsorted(times, [table["time"] - reach, table["time"] + reach])
    kept: np.ndarray = table[~table["stray"] | (first == last)]
    return kept


def _merge(tables: list[np.ndarray], plan: Plan) -> np.ndarray:
    """Keep of each later stage the peaks that are more than the remains of an earlier event."""
    merged = tables[0]
    if not len(merged):
        return merged
    typical = np.median(merged["size"])
    for table in tables[1:]:
        after = np.searchsorted(merged["time"], table["time"])
        neighbours = merged[np.clip([after - 1, after], 0, len(merged) - 1)]
        distances = abs(neighbours["time"] - table["time"])
        together = distances < plan.settings.refractory * plan.rate
        remains = (distances < plan.length / 2) & (table["size"] < NEAR_SHARE * neighbours["size"])
        new = ~(together | remains).any(axis=0) & (table["size"] >= FAR_SHARE * typical)
        merged = np.sort(np.concatenate([merged, table[new]]), order="time")
    return merged
