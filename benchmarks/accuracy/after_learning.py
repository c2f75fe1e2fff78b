"""Heartbeats in long recordings and in noise, scored after a time to learn."""

from functools import partial

import numpy as np

from benchmarks.accuracy.figures import errors, f1, false_and_missed, paired, pooled_f1, starred
from benchmarks.accuracy.runs import PEERS, prompt, run, settled
from benchmarks.accuracy.sets import on_leads
from benchmarks.detectors import told_matched_filter
from benchmarks.tables import print_table


def comparison(sets, picture=None):
    def told(case):
        return told_matched_filter(case, sets.clean_nsr[case.name])

    ours, theirs = [], []
    for name, cases in sets.after_learning.items():
        one, is_gaussian = on_leads(cases, 1), name.startswith("nsr")
        two = ["", ""] if is_gaussian else [f1(settled, cases), f1(prompt, cases)]
        ours.append([name, f1(settled, one), f1(prompt, one), *two])
        peers = [f1(find, one) for find in PEERS.values()]
        theirs.append([name, *peers, f1(told, one) if is_gaussian else ""])
    header = ["F1", "Settled", "Prompt", "Settled, two leads", "Prompt, two leads"]
    print_table("After a time to learn", header, ours)
    print_table("The peers on the same", ["F1", *PEERS, "Told filter"], theirs)
    if picture:
        _draw(sets, picture)


def _draw(sets, path):
    from benchmarks.accuracy.picture import draw

    figures = {
        name: {
            detector: pooled_f1(case.score(find(case)) for case in on_leads(cases, 1))
            for detector, find in {"streamhosd": settled, **PEERS}.items()
        }
        for name, cases in sets.after_learning.items()
    }
    draw(figures, path)


def records(sets):
    rows, cases = [], sets.after_learning["mitdb"]
    for case in cases:
        found = prompt(case.leads(1)), prompt(case), PEERS["XQRS"](case)
        scores = [case.score(each) for each in found]
        if max(map(errors, scores)) > 10 or case.name == "119":
            rows.append([starred(case, cases), *map(false_and_missed, scores)])
    header = ["False / missed, prompt", "One lead", "Two leads", "XQRS"]
    print_table("Records of mitdb with over ten errors after 300 s", header, rows)

    offsets = []
    for case in on_leads(cases, 1):
        events, beats = paired(case, run(case).prompt)
        offsets.append(np.abs(events.sample - case.beats[beats])[beats >= 0] / case.rate)
    print(f"\nMedian timing error: {1e3 * np.median(np.concatenate(offsets)):.1f} ms")


def additions(sets):
    steps = {
        "The paper's scheme": {},
        "+ adaptive threshold": {"threshold": "adaptive"},
        "+ matched filter, noise of the last 2 minutes": {
            "detection_filter": "matched",
            "noise_memory": 120,
        },
        "+ noise of the last 8 s": {"noise_memory": 8},
        "+ rhythm: the defaults, one component": {"rhythm": True},
    }
    settings = {"components": 1, "detection_filter": "delay", "threshold": "cumulant"}
    settings["rhythm"], finders = False, {}
    for step, change in steps.items():
        settings |= change
        finders[step] = partial(prompt, **settings)
    finders |= {"+ three components: the `ecg` preset": prompt, "+ hindsight: settled": settled}

    names = ["mitdb", "nstdb 6 dB", "nstdb 0 dB", "nstdb -6 dB", "nsr, in band -3 dB"]
    rows = (
        [step, *(f1(find, on_leads(sets.after_learning[name], 1)) for name in names)]
        for step, find in finders.items()
    )
    print_table("What each addition buys", ["Settings", *names], rows)
