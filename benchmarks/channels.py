"""Auto-spectra alone against cross-spectra too, for several channels, in batch and live."""

import time

import numpy as np

from benchmarks import datasets
from benchmarks.tables import print_table
from streamhosd import Detector, decompose, simulate


def simulated(gains, shared, own):
    """Beats seen with `gains`, under noise that the channels share and noise of their own."""
    cases = []
    for seed in range(4):
        truth, rng = simulate.ecg(180, noise=0, seed=seed), np.random.default_rng(seed)
        length = len(truth.signal)
        signal = np.outer(truth.signal, gains) + shared * rng.standard_normal((length, 1))
        signal += own * rng.standard_normal(signal.shape)
        scored = np.arange(length) >= 60 * truth.rate
        cases.append(
            datasets.Case("", signal, truth.rate, truth.samples, truth.kinds, scored, 0.05)
        )
    return cases


def _batch(case, settings):
    return decompose(case.signal, case.rate, **settings).events


def _live(case, settings):
    detector = Detector(case.rate, case.signal.shape[1], **settings)
    return detector.process(case.signal).events + detector.flush().events


def _measure(run, cases, settings):
    """Return the F1 of each case's best component, summed over cases, and the time taken."""
    start = time.process_time()
    found = [run(case, settings) for case in cases]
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
    for mode, run in (("batch", _batch), ("live", _live)):
        run(simulated([1], 0, 0.1)[0], one)  # Compiling is not timed.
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
