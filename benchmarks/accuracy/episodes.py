"""Whether episodes come when they should, and only then."""

from functools import partial

import numpy as np

from benchmarks import datasets
from benchmarks.accuracy.figures import cell, starred, summary
from benchmarks.accuracy.runs import run, streamed
from benchmarks.accuracy.sets import TROUBLE, on_leads
from benchmarks.tables import print_table

ALARM = (290, 305)
LONGEST_INTERVAL = 3.0
"""The `ecg` preset's `pause`."""
MOST_NOISE = 0.01
"""The share of a clean record that its labels may call noisy."""
RATE_WINDOW, RATE_STEP = 8, 2


def overlapping(episodes, kinds, start, end):
    return [e for e in episodes if e.kind in kinds and e.start < end and e.end > start]


def standstill(sets):
    rows = []
    for leads in (1, 2):
        cases = on_leads(sets.hard("standstill"), leads)
        rows.append([leads, *(summary(max, f, cases, ".2f") for f in (_wait, _mistiming))])
    header = ["Leads", "Last beat to report, s", "Its end off the next beat, s"]
    print_table("The pause of a standstill, in the worst record", header, rows)


def _beats_around_the_trouble(case):
    times = case.beats / case.rate
    after = np.searchsorted(times, np.mean(TROUBLE))
    return times[after - 1], times[after]


def _wait(case):
    last, returned = _beats_around_the_trouble(case)
    reports = (
        now - last
        for now, output in streamed(case.first(returned), round(0.05 * case.rate))
        if now > last and any(e.kind == "pause" and e.end is None for e in output.episodes)
    )
    return next(reports, np.inf)


def _mistiming(case):
    """How far from the beats' return the first pause ends. It should be the only one."""
    last, returned = _beats_around_the_trouble(case)
    pauses = overlapping(run(case).episodes, ["pause"], last + 1, returned)
    return abs(min(pause.end for pause in pauses) - returned) if pauses else np.inf


def failing_leads(sets):
    rows = [
        [kind, *(summary(way, _covered, sets.hard(kind), ".0%") for way in (np.mean, min))]
        for kind in ("bad-lead", "lead-off")
    ]
    header = ["Trouble covered", "In all", "Worst record"]
    print_table("`bad-channel` and `unreadable`", header, rows)


def _covered(case):
    moments = np.linspace(*TROUBLE, 1000)
    covered = np.zeros(len(moments), bool)
    for episode in overlapping(run(case).episodes, ["bad-channel", "unreadable"], *TROUBLE):
        if episode.channel in (None, 0):  # The second lead is sound.
            covered |= (moments >= episode.start) & (moments <= episode.end)
    return covered.mean()


def asystole(sets):
    cases, rows = on_leads(sets.cases("asystole"), 2), []
    for case in cases:
        found = overlapping(run(case).episodes, ["pause", "unreadable"], *ALARM)
        texts = [f"`{each.kind}` from {each.start:.1f} to {each.end:.1f} s" for each in found]
        rows.append([starred(case, cases), ", ".join(texts) or "None"])
    print_table("True alarms of asystole", ["Record", "Episodes between 290 and 305 s"], rows)


def needless(sets):
    clean = {case.name for case in sets.mitdb if datasets.noisy_share(case.name) <= MOST_NOISE}

    def hourly(names, cases):
        cases = [case for case in cases if case.name in names]
        hours = sum(case.duration for case in cases) / 3600
        return sum(map(_count_needless, cases)) / hours if cases else np.nan

    rows = [
        [
            f"{name}, {len(names)}",
            *(cell(partial(hourly, names), on_leads(sets.mitdb, n), ".2f") for n in (1, 2)),
        ]
        for name, names in (("Clean records", clean), ("All", {c.name for c in sets.mitdb}))
    ]
    print_table("Episodes on mitdb", ["Needless episodes an hour", "One lead", "Two leads"], rows)


def _count_needless(case):
    """An episode is needed where the labels have no beat for too long, as in flutter."""
    episodes, times = run(case).episodes, case.beats / case.rate
    needed = set()
    for index in np.flatnonzero(np.diff(times) > LONGEST_INTERVAL):
        needed.update(overlapping(episodes, ["pause", "unreadable"], *times[index : index + 2]))
    return len(episodes) - len(needed)


def wrist(sets):
    cases, verdicts = [], {}
    for case, rest in sets.archives("wrist-ppg"):
        cases.append(case._replace(signal=case.signal[:, 1:3]))  # The others: ECG and motion.
        verdicts[case.name] = _judge_rates(cases[-1], rest["bpm"])

    def share(of, among, some):
        counts = sum(verdicts[case.name] for case in some)
        return counts[of] / max(counts[among], 1)

    shares = [cell(partial(share, *pair), cases, ".0%") for pair in ((1, 0), (2, 1), (3, 0))]
    header = ["Windows of 8 s", "Readable", "Wrong among those", "Wrong among all"]
    print_table("The pulse of a runner", header, [["wrist-ppg", *shares]])


def _judge_rates(case, true_rates):
    """Count the windows: all, the readable, the readable but wrong, and the wrong."""
    answer, verdicts = run(case, "ppg"), []
    times = answer.settled.time[answer.settled.source == 0]
    for index, beats_per_minute in enumerate(true_rates):
        start, end = index * RATE_STEP, index * RATE_STEP + RATE_WINDOW
        intervals = np.diff(times[(times >= start) & (times < end)])
        is_wrong = not len(intervals) or abs(np.median(intervals) * beats_per_minute / 60 - 1) > 0.1
        is_readable = not overlapping(answer.episodes, ["unreadable"], start, end)
        verdicts.append([True, is_readable, is_readable and is_wrong, is_wrong])
    return np.sum(verdicts, axis=0)
