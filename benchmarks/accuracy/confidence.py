"""Whether `confidence` is a probability: how often events are right, beside what they claim."""

from itertools import pairwise

import numpy as np

from benchmarks.accuracy.figures import held_out, paired
from benchmarks.accuracy.runs import run
from benchmarks.accuracy.sets import on_leads
from benchmarks.tables import print_table

EDGES = (0, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99, np.inf)


def confidence(sets):
    rows = []
    for name in ("nstdb 0 dB", "nstdb -6 dB"):
        cases = on_leads(sets.after_learning[name], 1)
        halves = [_claims(cases), _claims(held_out(cases))]
        for low, high in pairwise(EDGES):
            whole, half = (_in_range(*claims, low, high) for claims in halves)
            if whole[0] != "0":
                cells = (f"{a} ({b})" for a, b in zip(whole, half, strict=True))
                rows.append([name, f"{low:g} to {min(high, 1):g}", *cells])
    header = ["Noise", "Confidence", "Events", "Share of all", "Mean confidence", "Share right"]
    print_table("Confidence of settled events", header, rows)


def _claims(cases):
    """Each event's confidence, and whether it is right."""
    events, beats = zip(*(paired(case, run(case).settled) for case in cases), strict=True)
    return np.concatenate([each.confidence for each in events]), np.concatenate(beats) >= 0


def _in_range(claimed, right, low, high):
    inside = (claimed >= low) & (claimed < high)
    if not inside.any():
        return ["0", "0.000", "-", "-"]
    shares = inside.mean(), claimed[inside].mean(), right[inside].mean()
    return [str(inside.sum()), *(f"{share:.3f}" for share in shares)]
