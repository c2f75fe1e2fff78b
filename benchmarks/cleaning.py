"""The cleaner on real EEG: a heart mixed in, the real blinks, and the cost of 128 channels."""

import argparse
import time
import warnings
from pathlib import Path

import mne
import numpy as np

from benchmarks import datasets, mixtures
from benchmarks.tables import print_table
from streamhosd import Cleaner, simulate
from streamhosd.online.detector import warm_up
from streamhosd.scoring import score

HEART = {"preset": "ecg", "merge": False}
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "cleaning.png"


def settled(cleaner):
    return [event for output in cleaner.outputs for event in output.settled]


def clean(signal, rate, **settings):
    """Return the cleaned signal, in step with the input."""
    cleaner = Cleaner(rate, signal.shape[1], **settings)
    return np.vstack([cleaner.process(signal), cleaner.flush()])[cleaner.delay_samples :]


def best_component(mixture, events, start=0.0):
    """Return the F1 and the index of the component that is most like the heart."""
    first = start * mixture.rate
    truth = mixture.beats[mixture.beats >= first]

    def f1(index):
        found = [e.sample for e in events if e.component == index and e.sample >= first]
        return score(found, truth, 0.15 * mixture.rate).f1

    return max((f1(index), index) for index in {0, *(event.component for event in events)})


def without_heart(mixture):
    """The cleaner is blind. Every 5 s its user sets `remove` to the likeliest component so far."""
    signal, step = mixture.signal, round(5 * mixture.rate)
    cleaner, parts, events = Cleaner(mixture.rate, signal.shape[1], delay=0, **HEART), [], []
    for start in range(0, len(signal), step):
        cleaner.remove = [best_component(mixture, events)[1]]
        parts.append(cleaner.process(signal[start : start + step]))
        events += settled(cleaner)
    cleaner.flush()
    return np.vstack(parts), events + settled(cleaner)


def ica_parts(signal, rate):
    """Return the courses and the patterns of MNE's FastICA, which sees the whole signal."""
    raw = mne.io.RawArray(signal.T, mne.create_info(signal.shape[1], rate, "eeg"))
    ica = mne.preprocessing.ICA(method="fastica", max_iter=100, random_state=0).fit(raw)
    return ica.get_sources(raw).get_data(), (ica.pre_whitener_ * ica.get_components()).T


def ica_without_heart(mixture):
    """It is told which sources to drop: each one whose loss brings it nearer to the truth."""
    cleaned = mixture.signal
    for course, pattern in zip(*ica_parts(cleaned, mixture.rate), strict=True):
        if mixture.gain(trial := cleaned - np.outer(course, pattern)) > mixture.gain(cleaned):
            cleaned = trial
    return cleaned


def heart_rows(hearts, with_ica):
    for eeg in mixtures.eeg_names():
        for seed, heart in enumerate(hearts):
            for decibels in (-6, -16):
                mixture = mixtures.mix(eeg, heart, decibels, seed).first(mixtures.SECONDS)
                cleaned, events = without_heart(mixture)
                f1, _ = best_component(mixture, events, start=30)
                ica = f"{mixture.gain(ica_without_heart(mixture)):.1f}" if seed < with_ica else ""
                yield [mixture.name, decibels, f1, f"{mixture.gain(cleaned):.1f}", ica]


def blink_rows(heart):
    """Only EEGLAB's sample has labelled blinks."""
    eeg, rate, _ = mixtures.dense_eeg("eeglab")
    with np.load(datasets.folder("dense-eeg") / "eeglab.npz") as file:
        peaks = file["beats"]
    distance = np.abs(np.arange(len(eeg))[:, None] - peaks).min(axis=1) / rate
    late = np.arange(len(eeg)) >= len(eeg) // 2
    between, late_peaks = late & (distance > 1.5), peaks[late[peaks]]
    front = np.abs(eeg[peaks].mean(axis=0)).argmax()

    def row(name, cleaned):
        left = np.mean(cleaned[late_peaks, front]) / np.mean(eeg[late_peaks, front])
        change = np.sqrt(np.sum((cleaned - eeg)[between] ** 2) / np.sum(eeg[between] ** 2))
        return [name, f"{left:.0%}", f"{change:.1%}"]

    yield row("`eeg-blink`", clean(eeg, rate, preset="eeg-blink"))
    yield row("`eeg-blink`, `delay=0`", clean(eeg, rate, preset="eeg-blink", delay=0))
    courses, patterns = ica_parts(eeg, rate)
    blink = np.abs(courses[:, peaks].mean(axis=1) * patterns[:, front]).argmax()
    yield row("ICA, told the blinks' source", eeg - np.outer(courses[blink], patterns[blink]))
    cleaned, _ = without_heart(mixtures.mix("eeglab", heart, -6))
    yield row("Removing a heart at -6 dB, `delay=0`", cleaned)


def draw(heart, start=60, seconds=6):
    """The four channels in which the heart is largest."""
    import matplotlib.pyplot as plt

    mixture = mixtures.mix("eeglab", heart, -6).first(start + seconds)
    cleaned, _ = without_heart(mixture)
    chosen = np.sort(np.argsort(mixture.heart.var(axis=0))[-4:])
    rows = np.arange(round(start * mixture.rate), len(cleaned))
    offsets = -200.0 * np.arange(len(chosen))
    panels = {"Input": mixture.signal, "Cleaned": cleaned, "Taken out": mixture.signal - cleaned}
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.8), sharey=True, layout="constrained")
    for axis, (title, signal), color in zip(axes, panels.items(), ("0.2", "C0", "C3"), strict=True):
        axis.plot(rows / mixture.rate, signal[np.ix_(rows, chosen)] + offsets, color, lw=0.7)
        axis.set(title=title, xlabel="Seconds")
        axis.spines[["top", "right"]].set_visible(False)
    axes[0].set_yticks(offsets, [mixtures.dense_eeg("eeglab")[2][index] for index in chosen])
    axes[0].set_ylabel("200 µV from trace to trace")
    figure.savefig(PICTURE, dpi=100)


def cost_rows(channels=128, rate=1000.0, seconds=60, chunk=20):
    rng = np.random.default_rng(0)
    lead = simulate.ecg(seconds, rate, noise=0).signal
    heart = np.outer((lead - lead.mean()) / lead.std(), rng.standard_normal(channels))
    background = rng.standard_normal(heart.shape)
    mixture = mixtures.Mixture("", background, heart, rate, np.empty(0))
    signal = mixture.signal
    for delay in (0, None):
        cleaner, parts, spent = Cleaner(rate, channels, delay=delay, **HEART), [], []
        for start in range(0, len(signal), chunk):
            before = time.process_time()
            parts.append(cleaner.process(signal[start : start + chunk]))
            spent.append(time.process_time() - before)
        cleaned = np.vstack([*parts, cleaner.flush()])[cleaner.delay_samples :]
        halves = (f"{2 * half.sum() / seconds:.1%}" for half in np.array_split(spent, 2))
        longest, gain = f"{1e3 * max(spent):.0f}", f"{mixture.gain(cleaned):.1f}"
        yield [f"{cleaner.delay:g}", *halves, longest, gain]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="of heart, blinks, cost and picture")
    parser.add_argument("--hearts", type=int, default=2, help="how many of the held-out ones")
    parser.add_argument("--ica", type=int, default=1, help="for how many of them ICA runs too")
    arguments = parser.parse_args()
    tables = arguments.tables or ["heart", "blinks", "cost"]
    mne.set_log_level("error")
    warnings.filterwarnings("ignore", "FastICA did not converge")
    warm_up()
    if "heart" in tables:
        hearts = mixtures.steady_hearts()[: arguments.hearts]
        header = ["EEG + heart", "Level (dB)", "F1", "Cleaner (dB)", "ICA (dB)"]
        print_table("A heart in dense EEG", header, heart_rows(hearts, arguments.ica))
    if "blinks" in tables:
        header = ["Method", "Left of the blinks' peak", "Change between blinks"]
        print_table("Real blinks", header, blink_rows(mixtures.steady_hearts()[0]))
    if "cost" in tables:
        header = ["Delay (s)", "First 30 s", "Last 30 s", "Longest call (ms)", "Gain (dB)"]
        print_table("Share of a core for 128 channels at 1 kHz", header, cost_rows())
    if "picture" in tables:
        draw("107")


if __name__ == "__main__":
    main()
