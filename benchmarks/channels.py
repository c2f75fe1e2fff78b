"""Auto-spectra alone against cross-spectra too, for several channels, in batch and live."""

import time

from benchmarks import datasets
from benchmarks.detectors import live_events
from benchmarks.signals import beats_on_channels
from benchmarks.tables import print_table
from streamhosd import decompose


def simulated(gains, shared, own):
    return [beats_on_channels(gains, shared, own, seed) for seed in range(4)]


def _batch(case, **settings):
    return decompose(case.signal, case.rate, **settings).events


def _measure(run, cases, settings):
    """Return the F1 of each case's best component, summed over cases, and the time taken."""
    start = time.process_time()
    found = [run(case, **settings) for case in cases]
    seconds = time.process_time() - start
    best = []
    for case, events in zip(cases, found, strict=True):
        stages = range(settings["components"])
        scores = (case.score([e.sample for e in events if e.component == k]) for k in stages)
        best.append(max(scores, key=lambda score: score.f1))
    return datasets.total(best).f1, seconds


def main():
    one = {"components": 1}
    tasks = {
        "mitdb, 2 leads": (datasets.mitdb(), one),
        "nstdb 0 dB, 2 leads": (datasets.nstdb(0), one),
        "Fetal beats, 4 leads": (datasets.fetal(), {"preset": "fetal-ecg", "components": 2}),
        "2 channels, shared noise": (simulated([1, 0.2], 1.5, 0.2), one),
        "4 channels, independent noise": (simulated([1, -1, 0.7, 0.5], 0, 0.65), one),
    }
    rows = []
    for mode, run in (("batch", _batch), ("live", live_events)):
        run(simulated([1, 0.2], 1.5, 0.2)[0], **one)  # Compiling is not timed.
        for name, (cases, settings) in tasks.items():
            auto, cross = (
                _measure(run, cases, {**settings, "spectra": s}) for s in ("auto", "cross")
            )
            rows.append(
                [name, mode, f"{auto[0]:.4f}", f"{cross[0]:.4f}", f"{cross[1] / auto[1]:.1f}"]
            )
    header = ["Signal", "Mode", "F1, auto", "F1, cross", "Time, cross over auto"]
    print_table("Auto-spectra and cross-spectra", header, rows)


if __name__ == "__main__":
    main()
