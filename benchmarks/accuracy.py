"""The live detector's accuracy, beside detectors that are built for the ECG."""

import argparse
from functools import cache, partial

import numpy as np

from benchmarks import datasets, signals
from benchmarks.detectors import PEERS, live, live_events, told_matched_filter
from benchmarks.tables import print_table
from streamhosd import Detector
from streamhosd.scoring import Score, match

ecg = partial(live, preset="ecg")
GAUSSIAN = {
    "in band 0 dB": (0,),
    "in band -3 dB": (-3,),
    "in band 5 dB, out of band -15 dB": (5, -15),
}
SEEDS = 3


@cache
def ecg_sets():
    sets = {"mitdb": datasets.mitdb()}
    sets |= {f"nstdb {decibels} dB": datasets.nstdb(decibels) for decibels in (12, 6, 0, -6)}
    for name, levels in GAUSSIAN.items():
        sets[f"nsr, {name}"] = [
            datasets.with_gaussian_noise(case, *levels, seed=seed)
            for case in datasets.clean_nsr()
            for seed in range(SEEDS)
        ]
    return sets


def f1(detect, cases, leads=1):
    return datasets.total(case.score(detect(case.leads(leads))) for case in cases).f1


def comparison(picture=None):
    clean, figures = {case.name: case for case in datasets.clean_nsr()}, {}
    for name, cases in ecg_sets().items():
        row = figures[name] = {"streamhosd": f1(ecg, cases)}
        row |= {peer: f1(detect, cases) for peer, detect in PEERS.items()}
        if name.startswith("nsr"):
            row["Told filter"] = f1(lambda case: told_matched_filter(case, clean[case.name]), cases)
        else:
            row["streamhosd, two leads"] = f1(ecg, cases, leads=2)
    columns = ["streamhosd", "streamhosd, two leads", *PEERS, "Told filter"]
    rows = [
        [name, *(f"{row[column]:.4f}" if column in row else "" for column in columns)]
        for name, row in figures.items()
    ]
    print_table("F1 beside the peers", ["Data", *columns], rows)
    if picture:
        from benchmarks.picture import draw

        draw(figures, picture)


def records():
    rows, offsets = [], []
    for case in ecg_sets()["mitdb"]:
        found = ecg(case.leads(1))
        scored, truth = case.keep_scored(found), case.keep_scored(case.beats)
        ours, theirs = match(scored, truth, case.tolerance * case.rate)
        offsets.append(np.abs(scored[ours] - truth[theirs]) / case.rate)
        counts = [case.score(each) for each in (found, ecg(case), PEERS["XQRS"](case))]
        if max(each.false_alarms + each.misses for each in counts) > 10 or case.name == "119":
            rows.append([case.name, *(f"{each.false_alarms} / {each.misses}" for each in counts)])
    header = ["Record", "One lead", "Two leads", "XQRS"]
    print_table("False / missed beats on the hardest records of mitdb", header, rows)
    print(f"\nMedian timing error: {1e3 * np.median(np.concatenate(offsets)):.1f} ms")


def additions():
    plain = {"components": 1, "detection_filter": "delay", "threshold": "cumulant", "rhythm": False}
    steps = {
        "The paper's scheme": {},
        "+ adaptive threshold": {"threshold": "adaptive"},
        "+ matched filter, noise of the last 2 minutes": {
            "detection_filter": "matched",
            "noise_memory": 120,
        },
        "+ noise of the last 8 s": {"noise_memory": 8},
        "+ rhythm": {"rhythm": True},
        "+ three stages: the `ecg` preset": {"components": 3},
    }
    names, rows = ["mitdb", "nstdb 6 dB", "nstdb 0 dB", "nstdb -6 dB", "nsr, in band -3 dB"], []
    for step, change in steps.items():
        plain |= change
        rows.append([step, *(f"{f1(partial(live, **plain), ecg_sets()[n]):.4f}" for n in names)])
    print_table("What each addition buys, F1 on one lead", ["Settings", *names], rows)


def ventricular_score(case, events):
    """Give each label its majority class, and score the ventricular one."""
    events = [event for event in events if case.scored[event.sample]]
    counted = case.scored[case.beats]
    ours, theirs = match(
        [e.sample for e in events], case.beats[counted], case.tolerance * case.rate
    )
    truth, labels = case.symbols[counted] == "V", np.array([event.label for event in events])
    is_ventricular = np.zeros(len(events), bool)
    is_ventricular[ours] = truth[theirs]
    chosen = [label for label in set(labels) - {-1} if is_ventricular[labels == label].mean() > 0.5]
    called = np.isin(labels, chosen)
    hits = np.sum(called & is_ventricular)
    return Score(hits, called.sum() - hits, truth.sum() - hits), len(set(labels) - {-1})


def classes():
    cases, rows = [case for case in ecg_sets()["mitdb"] if np.sum(case.symbols == "V") > 100], []
    for leads in (1, 2):
        results = [ventricular_score(c, live_events(c.leads(leads), preset="ecg")) for c in cases]
        scores, labels = zip(*results, strict=True)
        rows.append([leads, len(cases), f"{datasets.total(scores).f1:.3f}", max(labels)])
    print_table("Ventricular beats by label", ["Leads", "Records", "F1", "Most labels"], rows)


def delay():
    case, rows = datasets.annotated("mitdb", "208"), []
    for limit in (0.35, 0.1):
        detector = Detector(case.rate, preset="ecg", max_delay=limit)
        events = [
            (event.component, (detector.position - event.sample) / case.rate)
            for sample in case.signal[:, :1]
            for event in detector.process(sample).events
        ]
        stages, delays = zip(*events, strict=True)
        accuracy = f1(partial(ecg, max_delay=limit), ecg_sets()["mitdb"])
        rows.append([f"{limit:g}", f"{max(delays):.3f}", len(set(stages)), f"{accuracy:.4f}"])
    header = ["`max_delay`", "Latest event, s", "Stages that fired", "F1 on mitdb"]
    print_table("Delay on record 208, fed one sample at a time", header, rows)


def silence():
    rows, hours = [], 10
    for colour in signals.COLOURS:
        detectors = [Detector(250.0, preset="ecg") for _ in range(hours)]
        noises = (signals.noise(colour, 3600, 250.0, seed) for seed in range(hours))
        events = sum(len(d.process(n).events) for d, n in zip(detectors, noises, strict=True))
        rows.append([colour, f"{events / hours:g}", ", ".join({each.state for each in detectors})])
    print_table(f"Noise alone, {hours} runs of an hour", ["Noise", "Events an hour", "State"], rows)


def other_signals():
    rows = []
    for case in datasets.fetal():
        fetus, mother = signals.fetus_and_mother(case)
        rows.append(
            [
                f"Fetal beats, {case.name}",
                "`fetal-ecg`",
                f"{fetus.f1:.3f}",
                f"mother {mother.f1:.3f}",
            ]
        )
    shared, turning, units = signals.shared_noise(), signals.complex_transient(), signals.spikes()
    blinks, cap = signals.recorded_blinks(), signals.beats_on_channels(signals.TWO_OF_32, 0, 0.15)
    alone = max(shared.score(live(shared.channel(index))).f1 for index in range(2))
    parts = (turning._replace(signal=part) for part in (turning.signal.real, turning.signal.imag))
    best_part = max(turning.score(live(part)).f1 for part in parts)
    sorted_right = signals.label_accuracy(units, live_events(units, preset="spikes"))
    for name, case, settings, remark in (
        *((kind, case, {"preset": "ppg"}, "") for kind, case in signals.pulses().items()),
        ("Pulse with a second hump of 0.8", signals.two_humped_pulse(), {"preset": "ppg"}, ""),
        *(
            (f"Recorded blinks, {n} of 8 channels", blinks.leads(n), {"preset": "eeg-blink"}, "")
            for n in (1, 2, 8)
        ),
        ("Blinks every 5 to 20 s", signals.rare_blinks(), {"preset": "eeg-blink"}, ""),
        (
            "Spikes of three units",
            units,
            {"preset": "spikes"},
            f"{sorted_right:.0%} under their unit's label",
        ),
        ("Transient of random sign", signals.random_signs(), {"order": 4}, ""),
        ("Two channels, shared noise", shared, {}, f"best channel alone {alone:.3f}"),
        ("Beats on 2 of 32 channels", cap, {}, ""),
        ("Complex transient", turning, {}, f"best real part alone {best_part:.3f}"),
    ):
        counts = case.score(live(case, **settings))
        used = f"`{settings['preset']}`" if "preset" in settings else "order 4" * bool(settings)
        remark = (
            remark or f"{counts.hits} found, {counts.false_alarms} false, {counts.misses} missed"
        )
        rows.append([name, used or "defaults", f"{counts.f1:.3f}", remark])
    print_table("Other signals", ["Signal", "Settings", "F1", ""], rows)


def main():
    parts = (comparison, records, additions, classes, delay, silence, other_signals)
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(named)}; all by default")
    parser.add_argument("--picture", help="draw the comparison into this file")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(named):
        parser.error(f"no part is called {unknown.pop()}")
    named["comparison"] = partial(comparison, arguments.picture)
    for name in arguments.parts or named:
        named[name]()


if __name__ == "__main__":
    main()
