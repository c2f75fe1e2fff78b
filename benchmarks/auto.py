"""The preset `auto`, told nothing but the rate: accuracy, its choices, and its cost on noise."""

import time
from typing import NamedTuple

import numpy as np
import wfdb
from scipy import signal as sp

from benchmarks import datasets
from benchmarks.accuracy.figures import pooled_f1, summary
from benchmarks.datasets import Case, archived, folder
from benchmarks.tables import print_table
from streamhosd import Detector
from streamhosd.online.detector import warm_up


class Run(NamedTuple):
    found: np.ndarray
    window: float
    waited: float
    """Seconds of signal before the choice."""


def run(case, preset):
    detector = Detector(case.rate, case.signal.shape[1], preset)
    events, waited = [], 0.0
    for chunk in np.array_split(case.signal, 200):
        waited += len(chunk) / case.rate * bool(detector.settings.undecided)
        events += detector.process(chunk).settled
    events += detector.flush().settled
    return Run(np.array([event.sample for event in events]), detector.settings.window, waited)


def without_lag(case, found):
    """For labels that mark another point of the waveform than the events do."""
    if not len(found):
        return found
    lags = found[np.abs(found[:, None] - case.beats).argmin(axis=0)] - case.beats
    return found - round(np.median(lags))


def a_fifth_of_the_interval(case):
    return case._replace(tolerance=np.median(np.diff(case.beats)) / case.rate / 5)


def animal(path):
    case, rest = archived(path)
    for start, end in rest["bad"]:
        case.scored[start:end] = False
    return a_fifth_of_the_interval(case.first(120))


def archives(name, tolerance, pattern="*"):
    paths = sorted(folder(name).glob(f"{pattern}.npz"))
    return [archived(path)[0]._replace(tolerance=tolerance) for path in paths]


def pulses(record, label, seconds, band):
    """A clean channel, with the peaks of its fundamental as the truth."""
    read = wfdb.rdrecord(str(folder("formats/wfdb") / record), channel_names=[label])
    signal = read.p_signal[: round(seconds * read.fs)]
    smooth = sp.sosfiltfilt(sp.butter(2, band, "band", fs=read.fs, output="sos"), signal[:, 0])
    peaks = sp.find_peaks(smooth, prominence=0.8 * smooth.std())[0]
    scored = np.ones(len(signal), bool)
    return a_fifth_of_the_interval(Case(record, signal, read.fs, peaks, peaks, scored))


def played_at(case, speed):
    return case._replace(rate=case.rate * speed, tolerance=case.tolerance / speed)


def resampled(case, up, down):
    signal = sp.resample_poly(case.signal, up, down, padtype="line")
    scored = case.scored[np.arange(len(signal)) * down // up]
    rate, beats = case.rate * up / down, case.beats * up // down
    return case._replace(signal=signal, rate=rate, beats=beats, scored=scored)


def sets():
    """Yield a title, the cases, the nearest fixed preset, and whether a constant lag is allowed."""
    for path in sorted(folder("animals").glob("*.npz")):
        yield path.stem.replace("_", " "), [animal(path)], "ecg", False
    names = datasets.names("mitdb")
    hearts = [datasets.annotated("mitdb", name, start=0).first(120).leads(1) for name in names]
    yield "mitdb", hearts, "ecg", False
    some = [case.first(60) for case in hearts[:4]]
    yield "60 s of 4 of those, 10 times as slow", [played_at(c, 0.1) for c in some], "ecg", False
    yield "The same, 20 times as fast", [played_at(c, 20) for c in some], "ecg", False
    yield "The same, resampled to 90 Hz", [resampled(c, 1, 4) for c in some], "ecg", False
    yield "The same, resampled to 2880 Hz", [resampled(c, 8, 1) for c in some], "ecg", False
    yield "Synaptic currents", archives("synaptic", 0.003), "spikes", True
    yield "Spikes (quiroga)", archives("spikes", 0.0005, "quiroga"), "spikes", False
    yield "Blinks", archives("blinks", 0.15), "eeg-blink", False
    yield "Finger PPG", [pulses("a103l", "PLETH", 120, (0.7, 4))], "ppg", True
    yield "Arterial pressure", [pulses("03700181", "ABP", 120, (0.7, 4))], "ppg", True
    yield "Breathing", [pulses("03700181", "RESP", 500, (0.1, 0.8))], "ppg", True


def span(values):
    low, high = (f"{float(f'{value:.2g}'):g}" for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def accuracy(title, cases, nearest, has_lag):
    def f1(runs):
        def measure(case):
            found = runs[case.name].found
            return case.score(without_lag(case, found) if has_lag else found)

        if len(cases) == 1:
            return measure(cases[0]).f1
        return summary(pooled_f1, measure, cases, ".3f")

    auto, fixed = ({case.name: run(case, name) for case in cases} for name in ("auto", nearest))
    _, windows, waits = zip(*auto.values(), strict=True)
    return [title, f1(auto), f"`{nearest}`", f1(fixed), span(windows), span(waits)]


def on_noise(rate, seconds, nearest):
    noise, costs = np.random.default_rng(0).standard_normal(round(rate * seconds)), []
    for preset in (nearest, "auto"):
        start = time.process_time()
        detector = Detector(rate, preset=preset)
        count = sum(len(detector.process(chunk).settled) for chunk in np.array_split(noise, 200))
        costs.append(time.process_time() - start)
    share, ratio = f"{costs[1] / seconds:.1%}", f"{costs[1] / costs[0]:.0f} (`{nearest}`)"
    return [f"{seconds} s at {rate} Hz", f"`{detector.state}`", count, share, ratio]


def main():
    warm_up()
    header = [
        "Signal",
        "F1 of `auto`",
        "Nearest preset",
        "Its F1",
        "Window (s)",
        "Chosen after (s)",
    ]
    print_table("The preset auto", header, (accuracy(*each) for each in sets()))
    header = ["White noise", "State", "Events", "Share of a core", "Cost, over a fixed preset's"]
    print_table("On noise", header, [on_noise(250, 900, "ecg"), on_noise(30_000, 40, "spikes")])


if __name__ == "__main__":
    main()
