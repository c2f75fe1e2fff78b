"""Events while the heart stops, a lead fails, something else recurs, or the shape changes."""

from functools import partial

import numpy as np

from benchmarks.accuracy.fidelity import MANY_VENTRICULAR
from benchmarks.accuracy.figures import (
    f1,
    false_and_missed,
    labels_mostly,
    paired,
    summary,
)
from benchmarks.accuracy.runs import PEERS, prompt, run, settled
from benchmarks.accuracy.sets import on_leads
from benchmarks.datasets import total
from benchmarks.tables import print_table
from streamhosd.scoring import Score

ONE_SOURCE = ("then-loud-noise", "paced")
TWO_SOURCES = ("stimulated-ecg", "stimulated-spikes", "glitching-ppg", "trigger-channel")


def heart_and_leads(sets):
    def counts(combine, find, cases):
        return summary(combine, lambda case: case.score(find(case)), cases)

    def in_all(scores):
        return false_and_missed(*scores)

    def at_most(scores):
        return false_and_missed(Score(*np.max(scores, axis=0)))

    rows = []
    leads = {"standstill": (1, 2), "block": (1, 2), "bad-lead": (2,), "lead-off": (1,)}
    for kind, numbers in leads.items():
        for number in numbers:
            cases = on_leads(sets.hard(kind), number)
            ours = [counts(w, find, cases) for find in (settled, prompt) for w in (in_all, at_most)]
            peers = [counts(in_all, find, cases) if number == 1 else "" for find in PEERS.values()]
            rows.append([kind, number, *ours, *peers])
    header = ["False / missed", "Leads", "Settled", "Most in a record", "Prompt"]
    print_table("The heart or a lead fails", [*header, "Most in a record", *PEERS], rows)


def other_sources(sets):
    rows = []
    apart = ("glitching-ppg", {"components": 2, "merge": False})
    for name, settings in [*((name, {}) for name in (*ONE_SOURCE, *TWO_SOURCES)), apart]:
        ((case, rest),) = sets.archives("hard", name)
        case, preset = case.between(case.duration / 6), str(rest["preset"])
        answer, figures = run(case, preset, **settings), []
        for events in (answer.settled, answer.prompt):
            if name in TWO_SOURCES:  # A blind detector cannot know which of them is wanted.
                events, beats = paired(case, events)
                events = events[labels_mostly(beats >= 0, events.label)]
            figures.append(case.score(events.sample).f1)
        asked = ", ".join([f"`{preset}`", *(f"`{k}={v}`" for k, v in settings.items())])
        rows.append([name, asked, *figures, len(set(answer.settled.source))])
    header = ["F1", "Preset", "Settled", "Prompt", "Sources"]
    print_table("Loud noise, and other sources", header, rows)


def new_shapes(sets):
    """What doubt must not cost: beats of a rare shape, and a shape that changes for good."""
    cases, finders = on_leads(sets.mitdb, 1), (settled, prompt, *PEERS.values())
    rare = [
        summary(lambda each: total(each).sensitivity, partial(_rare, find), cases, ".4f")
        for find in finders
    ]
    swapped = [_with_leads_swapped(case) for case in sets.mitdb]
    rows = [
        ["Rare ventricular beats, share found", *rare],
        ["From 30 s after a change of lead, F1", *(f1(find, swapped) for find in finders)],
    ]
    print_table("Rare and new shapes", ["mitdb", "Settled", "Prompt", *PEERS], rows)


def _rare(find, case):
    beats = case.beats[case.symbols == "V"]
    if len(beats) > MANY_VENTRICULAR:
        return Score(0, 0, 0)
    return case._replace(beats=beats).score(find(case))


def _with_leads_swapped(case, change=90):
    """Three minutes, in which the second lead takes over from the first without a step."""
    case = case.first(2 * change)
    before, after = np.split(case.signal, 2)
    lead = np.concatenate([before[:, 0], after[:, 1] - after[0, 1] + before[-1, 0]])
    return case._replace(signal=lead[:, None]).between(change + 30)
