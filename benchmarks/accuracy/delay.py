"""How soon prompt events come, and what a shorter wait costs."""

from functools import partial

import numpy as np

from benchmarks import datasets
from benchmarks.accuracy.figures import f1, summary
from benchmarks.accuracy.runs import prompt, streamed
from benchmarks.accuracy.sets import on_leads
from benchmarks.tables import print_table


def delay(sets):
    many_shapes, rows = datasets.annotated("mitdb", "208").leads(1).first(600), []
    whole, late = on_leads(sets.mitdb, 1), on_leads(sets.after_learning["mitdb"], 1)
    for settings in ({}, {"max_delay": 0.1}, {"max_delay": 0.05}):
        latest = max(
            now - event.sample / many_shapes.rate
            for now, output in streamed(many_shapes, 1, **settings)
            for event in output.events
        )
        find = partial(prompt, **settings)
        limit = str(settings.get("max_delay", "Default"))
        rows.append([limit, latest, f1(find, whole), f1(find, late)])
    header = ["`max_delay`", "Latest event, s", "Prompt F1 on mitdb", "From 300 s"]
    print_table("The price of a short delay", header, rows)


def first_event(sets):
    cases = [case.leads(1).first(60) for case in sets.mitdb]
    firsts = {case.name: _first(case) for case in cases}
    rows = [
        [name, *(summary(way, lambda c, k=k: firsts[c.name][k], cases, ".2f") for k in (0, 1))]
        for name, way in (("Median record", np.median), ("Worst record", max))
    ]
    header = ["First prompt event, s", "Its beat", "Its report"]
    print_table("The first prompt event on mitdb", header, rows)


def _first(case):
    found = ((output.events[0].time, now) for now, output in streamed(case, 1) if output.events)
    return next(found, (np.inf, np.inf))
