"""Signals other than the adult ECG, each with its truth."""

import numpy as np
import wfdb
from scipy import signal as sp

from benchmarks.datasets import Case, folder
from benchmarks.detectors import live_events
from streamhosd import simulate
from streamhosd.recordings import open_recording
from streamhosd.scoring import match

COLOURS = {
    "white": np.ones_like,
    "pink": lambda hertz: hertz**-0.5,
    "brown": lambda hertz: 1 / hertz,
    "10 Hz rhythm": lambda hertz: 1 / np.hypot(hertz - 10, 1.5),
}

TWO_OF_32 = [1, 0.5] + [0] * 30

UNITS = (
    ((0, 0.00012, -1), (0.0004, 0.00025, 0.35)),
    ((-0.0002, 0.0001, 0.25), (0, 0.0001, -0.7), (0.0003, 0.00015, 0.45)),
    ((0, 0.0002, -0.55), (0.0007, 0.0004, 0.15)),
)


def noise(colour, duration, rate, seed=0):
    length = round(duration * rate)
    hertz = np.maximum(np.fft.rfftfreq(length, 1 / rate), 0.01)
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal(length))
    return np.fft.irfft(white * COLOURS[colour](hertz), length)


def _case(signal, rate, samples, start, tolerance, kinds=None, end=np.inf):
    seconds = np.arange(len(signal)) / rate
    kinds = np.zeros(len(samples)) if kinds is None else kinds
    signal, samples = signal.reshape(len(signal), -1), np.round(samples).astype(int)
    return Case("", signal, rate, samples, kinds, (seconds >= start) & (seconds < end), tolerance)


def beats_on_channels(gains, shared, own, seed=0):
    """Beats seen with `gains`, under noise that the channels share and noise of their own."""
    truth, rng = simulate.ecg(180, noise=0, seed=seed), np.random.default_rng(seed)
    signal = np.outer(truth.signal, gains) + shared * rng.standard_normal((len(truth.signal), 1))
    signal += own * rng.standard_normal(signal.shape)
    return _case(signal, truth.rate, truth.samples, 60, 0.05)


def shared_noise(seed=0):
    return beats_on_channels([1, -0.5], shared=1.0, own=0.2, seed=seed)


def complex_transient(seed=0):
    """A beat whose phase turns as it passes, in circular noise."""
    truth, rng = simulate.ecg(180, noise=0, seed=seed), np.random.default_rng(seed)
    signal = sp.hilbert(truth.signal) * np.exp(0.25j * np.pi)
    signal += 0.48 * rng.standard_normal((len(signal), 2)) @ [1, 1j]
    return _case(signal, truth.rate, truth.samples, 60, 0.05)


def random_signs(seed=0):
    rng = np.random.default_rng(seed)
    shape = ((-0.02, 0.01, -0.6), (0, 0.01, 1), (0.02, 0.01, -0.8), (0.04, 0.01, 0.3))
    times = np.cumsum(0.4 + rng.exponential(0.7, 400))
    times = times[times < 239]
    upright = rng.random(len(times)) < 0.5
    signal = simulate.render(shape, times[upright], 240, 250)
    signal -= simulate.render(shape, times[~upright], 240, 250)
    return _case(signal + 0.2 * rng.standard_normal(len(signal)), 250.0, times * 250, 60, 0.05)


def two_humped_pulse():
    shape = ((0, 0.06, 1), (0.1, 0.1, 0.3), (0.33, 0.08, 0.8))
    truth = simulate.ecg(180, 100.0, noise=0.03, beats_per_minute=60, shape=shape)
    return _case(truth.signal, truth.rate, truth.samples, 60, 0.15)


def spikes(seed=0):
    """Three units that fire independently at 10, 15 and 20 Hz, so that some spikes overlap."""
    rng = np.random.default_rng(seed)
    trains = [np.cumsum(0.003 + rng.exponential(1 / hertz, 1000)) for hertz in (10, 15, 20)]
    trains = [times[times < 29.9] for times in trains]
    signal = sum(simulate.render(*pair, 30, 30_000) for pair in zip(UNITS, trains, strict=True))
    signal += 0.08 * rng.standard_normal(len(signal))
    times, units = np.concatenate(trains), np.repeat([0, 1, 2], [len(each) for each in trains])
    order = times.argsort()
    return _case(signal, 30_000.0, times[order] * 30_000, 5, 0.0005, units[order])


def label_accuracy(case, events):
    """The share of found events whose kind is the commonest one under their label."""
    found, true = match([e.sample for e in events], case.beats, case.tolerance * case.rate)
    labels, kinds = np.array([event.label for event in events])[found], case.symbols[true]
    return sum(np.bincount(kinds[labels == label]).max() for label in set(labels)) / len(found)


def _sharp_peaks(lead, rate, band, spacing):
    """A plain reference for clean, large beats: the peaks of their envelope in `band`."""
    filtered = sp.sosfiltfilt(sp.butter(2, band, "band", fs=rate, output="sos"), lead, axis=0)
    envelope = np.linalg.norm(sp.hilbert(filtered, axis=0).reshape(len(lead), -1), axis=1)
    height = 0.5 * np.percentile(envelope, 98)
    return sp.find_peaks(envelope, height=height, distance=spacing * rate)[0]


def mother(case):
    """The mother has no labels; her beats are the large slow ones."""
    return case._replace(beats=_sharp_peaks(case.signal, case.rate, (5, 15), 0.45))


def fetus_and_mother(case):
    """Score the two components."""
    events = live_events(case, preset="fetal-ecg")
    stages = [[event.sample for event in events if event.component == k] for k in range(2)]
    stages.sort(key=lambda found: case.score(found).f1)
    return case.score(stages[1]), mother(case).score(stages[0])


def pulses():
    """Pulse waves. The truth is the ECG's beats, moved by the usual time to the pulse's peak."""
    cases = {}
    # The PPG has artifacts from 160 s on, and later its ECG has too.
    for kind, name, channel, end in (
        ("PPG", "a103l", 2, 160),
        ("Blood pressure", "03700181", 1, 599),
    ):
        record = wfdb.rdrecord(str(folder("formats") / "wfdb" / name))
        pulse, rate = record.p_signal[:, channel], record.fs
        beats = _sharp_peaks(record.p_signal[: end * rate, 0], rate, (5, 25), 0.3)
        transit = pulse[beats[:-2, None] + np.arange(round(0.45 * rate))].mean(axis=0).argmax()
        cases[kind] = _case(pulse, rate, beats + transit, 30, 0.15, end=end - 1)
    return cases


def _eeg():
    return open_recording(folder("formats") / "text" / "openbci_v6.txt").read()


def recorded_blinks():
    """Eight channels, 30 s. Blinks are model-labelled: deep frontal troughs in the 1-10 Hz band.

    Scoring starts after the first seven, from which the detector has to learn.
    """
    eeg = _eeg()
    frontal = eeg[:, :2].mean(axis=1)
    slow = sp.sosfiltfilt(sp.butter(2, (1, 10), "band", fs=250, output="sos"), frontal)
    troughs = sp.find_peaks(-slow, prominence=130, width=(5, 40))[0]
    return _case(eeg, 250.0, troughs, 10, 0.15, end=29)


def rare_blinks(seed=0):
    """One recorded blink, every 5 to 20 s, on 10 minutes of noise with the quiet EEG's spectrum."""
    rng, band = np.random.default_rng(seed), sp.butter(3, (0.3, 30), "band", fs=250, output="sos")
    eeg = sp.sosfiltfilt(band, _eeg()[:, 0])
    hertz, power = sp.welch(eeg[4625:6000], 250)
    gain = np.sqrt(125 * np.interp(np.fft.rfftfreq(150_000, 1 / 250), hertz, power))
    signal = np.fft.irfft(np.fft.rfft(rng.standard_normal(150_000)) * gain)
    blink = eeg[3412:3562]
    blink = (blink - np.linspace(blink[0], blink[-1], 150)) * sp.windows.tukey(150, 0.3)
    starts = (250 * np.cumsum(rng.uniform(5, 20, 120))).astype(int)
    starts = starts[starts < 149_000]
    for start in starts:
        signal[start : start + 150] += rng.uniform(0.8, 1.3) * blink
    return _case(signal, 250.0, starts + blink.argmin(), 90, 0.15)
