"""Figures over a set of cases, each for all records and for the half that tuning has not seen."""

import numpy as np

from benchmarks.datasets import total
from streamhosd.scoring import match


def held_out(cases):
    """Every second record by name, from the second on."""
    names = sorted({case.name for case in cases})[1::2]
    return [case for case in cases if case.name in names]


def cell(figure, cases, style=""):
    """`figure` of all the cases, and in brackets that of the held-out ones."""
    return f"{figure(cases):{style}} ({figure(held_out(cases)):{style}})"


def summary(combine, measure, cases, style=""):
    """The cell of a `measure` of each case, which is taken once; `combine` gets a list of them."""
    measured = {id(case): measure(case) for case in cases}
    return cell(lambda some: combine([measured[id(case)] for case in some]), cases, style)


def pooled_f1(scores):
    return total(scores).f1


def f1(find, cases):
    return summary(pooled_f1, lambda case: case.score(find(case)), cases, ".4f")


def errors(score):
    return score.false_alarms + score.misses


def false_and_missed(*scores):
    counts = total(scores)
    return f"{counts.false_alarms} / {counts.misses}"


def starred(case, cases):
    """A record's name, with a star if it is held out."""
    return case.name + "\\*" * any(case.name == other.name for other in held_out(cases))


def paired(case, events):
    """Return the events that are scored, and for each the index of its beat, or -1."""
    events = events[case.scored[np.clip(events.sample, 0, len(case.scored) - 1)]]
    counted = np.flatnonzero(case.scored[case.beats])
    ours, theirs = match(events.sample, case.beats[counted], case.tolerance * case.rate)
    beats = np.full(len(events), -1)
    beats[ours] = counted[theirs]
    return events, beats


def labels_mostly(wanted, labels):
    """Which events bear a label of which most events are `wanted`."""
    return np.isin(labels, [each for each in set(labels) if wanted[labels == each].mean() > 0.5])
