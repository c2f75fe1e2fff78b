"""How true the rest of an answer is: labels, intervals and reconstructed signals."""

import numpy as np
from scipy import signal as sp

from benchmarks.accuracy.figures import labels_mostly, paired, pooled_f1, summary
from benchmarks.accuracy.runs import run, streamed
from benchmarks.accuracy.sets import on_leads
from benchmarks.tables import print_table
from streamhosd.scoring import Score, match

MANY_VENTRICULAR = 100
"""A record with more such beats has a class of them to learn."""


def classes(sets):
    def row(name, leads, **settings):
        whole, late = (on_leads(each, leads) for each in (sets.mitdb, sets.after_learning["mitdb"]))
        return [
            name,
            summary(pooled_f1, lambda c: ventricular(c, run(c, **settings).settled), whole, ".3f"),
            summary(pooled_f1, lambda c: ventricular(c, run(c, **settings).prompt), late, ".3f"),
            summary(max, lambda c: len(set(run(c, **settings).settled.label) - {-1}), whole),
        ]

    rows = [row("One lead", 1), row("Two leads", 2), row("`max_delay=0.1`", 1, max_delay=0.1)]
    header = ["Ventricular F1", "Settled", "Prompt, from 300 s", "Most labels"]
    print_table("Ventricular beats by label", header, rows)


def ventricular(case, events):
    """Give each label its majority class, and score the ventricular one."""
    truth = case.symbols == "V"
    if truth.sum() <= MANY_VENTRICULAR:
        return Score(0, 0, 0)
    events, beats = paired(case, events)
    is_ventricular = (beats >= 0) & truth[beats]
    called = labels_mostly(is_ventricular, events.label) & (events.label >= 0)
    hits = np.sum(called & is_ventricular)
    return Score(hits, called.sum() - hits, len(case.keep_scored(case.beats[truth])) - hits)


def intervals(sets):
    cases = [case.leads(1).first(300) for case in sets.mitdb]
    ways = {
        "Median record": lambda each: np.median([np.std(record) for record in each]),
        "Worst record": lambda each: max(np.std(record) for record in each),
        "All intervals": lambda each: np.std(np.concatenate(each)),
    }
    rows = [
        [name, summary(way, _interval_changes, cases, ".2f"), summary(way, _rounded, cases, ".2f")]
        for name, way in ways.items()
    ]
    header = ["Standard deviation, ms", "`interval`", "From whole samples"]
    print_table("Intervals at 90 Hz less those at 360 Hz", header, rows)


def _at_both_rates(case):
    """The settled events at each rate, for the beats that both found, as they did the last."""
    slow = case._replace(signal=sp.resample_poly(case.signal, 1, 4, padtype="line"), rate=90.0)
    fine, coarse = run(case).settled, run(slow).settled
    i, j = match(fine.time, coarse.time, case.tolerance)
    follows = (np.diff(i) == 1) & (np.diff(j) == 1)
    return fine, coarse, i[1:][follows], j[1:][follows]


def _interval_changes(case):
    fine, coarse, i, j = _at_both_rates(case)
    changes = 1e3 * (coarse.interval[j] - fine.interval[i])
    return changes[np.isfinite(changes)]


def _rounded(case):
    fine, coarse, i, j = _at_both_rates(case)
    return 1e3 * (np.diff(coarse.sample)[j - 1] / 90 - np.diff(fine.sample)[i - 1] / case.rate)


def reconstruction(sets):
    cases = on_leads(sets.mitdb, 1)
    decibels = {case.name: _signal_to_error(case) for case in cases}
    row = [summary(way, lambda c: decibels[c.name], cases, ".1f") for way in (np.median, min)]
    header = ["Signal to error, dB", "Median record", "Worst record"]
    print_table("Summed components against the conditioned input", header, [["mitdb", *row]])


def _signal_to_error(case):
    ((_, output),) = streamed(case, len(case.signal))
    return 10 * np.log10(np.sum(output.conditioned**2) / np.sum(output.residual**2))
