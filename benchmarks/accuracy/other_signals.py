"""Signals other than the adult ECG."""

import numpy as np

from benchmarks import datasets, signals
from benchmarks.accuracy.figures import pooled_f1, summary
from benchmarks.accuracy.runs import decomposed, run
from benchmarks.detectors import mne_blinks
from benchmarks.tables import print_table


def blinks_and_fetuses(sets):
    def row(name, cases, preset, combine, score):
        answers = (
            lambda case: run(case, preset).settled,
            lambda case: run(case, preset).prompt,
            lambda case: decomposed(case, preset),
        )
        cells = (summary(combine, lambda c, f=f: score(c, f(c)), cases, ".3f") for f in answers)
        return [name, f"`{preset}`", *cells]

    def mean_f1(scores):
        return np.mean([score.f1 for score in scores])

    blinks = sets.cases("blinks")
    peer = summary(pooled_f1, lambda case: case.score(mne_blinks(case)), blinks, ".3f")
    rows = [
        [*row("blinks", blinks, "eeg-blink", pooled_f1, lambda c, e: c.score(e.sample)), peer],
        [*row("fetal-2013, mean", sets.fetal_2013(), "fetal-ecg", mean_f1, _best_component), ""],
    ]
    header = ["F1", "Preset", "Settled", "Prompt", "`decompose`", "MNE"]
    print_table("Blinks and fetal beats", header, rows)


def _best_component(case, events):
    components = set(events.component) or {0}
    scores = (case.score(events.sample[events.component == each]) for each in components)
    return max(scores, key=lambda score: score.f1)


def other_signals(sets):
    rows = []
    for case in datasets.fetal()[: sets.most]:
        answer = run(case, "fetal-ecg")
        figures = [_best_component(case, events).f1 for events in (answer.settled, answer.prompt)]
        mother = _best_component(signals.mother(case), answer.settled).f1
        rows.append([f"Fetal beats, {case.name}", "`fetal-ecg`", *figures, f"mother {mother:.3f}"])
    for name, case, preset in _recorded():
        rows.append(_row(name, case, preset))
    rows += [["*Simulated:*", "", "", "", ""], *_simulated()]
    print_table("Other signals", ["F1", "Settings", "Settled", "Prompt", "Of the settled"], rows)


def _recorded():
    for kind, case in signals.pulses().items():
        yield kind, case, "ppg"
    blinks = signals.recorded_blinks()
    for count in (1, 2, 8):
        yield f"Recorded blinks, {count} of 8 channels", blinks.leads(count), "eeg-blink"


def _simulated():
    yield _row("A recorded blink every 5 to 20 s", signals.rare_blinks(), "eeg-blink")
    yield _row("Pulse with a second hump of 0.8", signals.two_humped_pulse(), "ppg")

    units = signals.spikes()
    sorted_right = signals.label_accuracy(units, run(units, "spikes").settled)
    remark = f"{sorted_right:.0%} under their unit's label"
    yield _row("Spikes of three units at 30 kHz", units, "spikes", remark)
    yield _row("Transient of random sign", signals.random_signs(), order=4)

    shared = signals.shared_noise()
    remark = f"best channel alone {_best_of(shared.channel(index) for index in range(2)):.3f}"
    yield _row("Two channels with shared noise", shared, remark=remark)
    yield _row("Beats on 2 of 32 channels", signals.beats_on_channels(signals.TWO_OF_32, 0, 0.15))

    turning = signals.complex_transient()
    parts = (turning._replace(signal=part) for part in (turning.signal.real, turning.signal.imag))
    yield _row("Complex transient", turning, remark=f"best real part alone {_best_of(parts):.3f}")


def _best_of(cases):
    return max(case.score(run(case, None).settled.sample).f1 for case in cases)


def _row(name, case, preset=None, remark="", **settings):
    answer = run(case, preset, **settings)
    settled, prompt = case.score(answer.settled.sample), case.score(answer.prompt.sample)
    used = preset or ", ".join(f"{key}={value}" for key, value in settings.items())
    counts = f"{settled.hits} found, {settled.false_alarms} false, {settled.misses} missed"
    return [name, f"`{used}`" if used else "defaults", settled.f1, prompt.f1, remark or counts]
