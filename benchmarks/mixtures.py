"""Real EEG with a real heart mixed in, so that the truth is known."""

from collections import Counter
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
import wfdb
from scipy import signal as sp

from benchmarks import datasets

SECONDS = 125
"""Of each recording, for the table of hearts."""
LONGEST = 240
"""Seconds: no recording of dense-eeg is longer."""


class Mixture(NamedTuple):
    name: str
    eeg: np.ndarray
    heart: np.ndarray
    """As it shows in the channels."""
    rate: float
    beats: np.ndarray

    @property
    def signal(self):
        return self.eeg + self.heart

    def first(self, seconds):
        rows = round(seconds * self.rate)
        beats = self.beats[self.beats < rows]
        return self._replace(eeg=self.eeg[:rows], heart=self.heart[:rows], beats=beats)

    def gain(self, cleaned, start=45.0):
        """By how many decibels `cleaned` is nearer to the EEG than the mixture is."""
        late = slice(round(start * self.rate), None)
        error = cleaned[late] - self.eeg[late]
        return 10 * np.log10(np.sum(self.heart[late] ** 2) / np.sum(error**2))


def high_pass(signal, rate, cutoff=0.5):
    return sp.sosfiltfilt(sp.butter(2, cutoff, "high", fs=rate, output="sos"), signal, axis=0)


def eeg_names():
    return sorted(path.stem for path in datasets.folder("dense-eeg").glob("*.npz"))


@cache
def dense_eeg(name):
    """Return the high-passed signal, its rate, and the channels' labels."""
    with np.load(datasets.folder("dense-eeg") / f"{name}.npz") as file:
        rate = float(file["rate"])
        return high_pass(file["signal"].astype(float), rate), rate, file["labels"].tolist()


@cache
def _heart(name, rate):
    path = str(datasets.folder("mitdb") / name)
    record = wfdb.rdrecord(path, sampto=360 * LONGEST)
    labels = wfdb.rdann(path, "atr", sampto=record.sig_len)
    beats = labels.sample[[symbol in datasets.BEAT_SYMBOLS for symbol in labels.symbol]]
    ratio = Fraction(rate / record.fs).limit_denominator(1000)
    leads = sp.resample_poly(high_pass(record.p_signal, record.fs), *ratio.as_integer_ratio())
    return leads, beats * rate / record.fs


def steady_hearts():
    """The held-out records of mitdb that begin with beats of one kind, and so are one component."""

    def is_steady(name):
        labels = wfdb.rdann(str(datasets.folder("mitdb") / name), "atr", sampto=360 * SECONDS)
        kinds = Counter(symbol for symbol in labels.symbol if symbol in datasets.BEAT_SYMBOLS)
        return max(kinds.values()) >= 0.98 * kinds.total()

    return list(filter(is_steady, datasets.names("mitdb")[1::2]))


def mix(eeg_name, heart_name, decibels, seed=0):
    """Spread two leads by Gaussian weights, at `decibels` of the median channel's variance."""
    eeg, rate, _ = dense_eeg(eeg_name)
    leads, beats = _heart(heart_name, rate)
    weights = np.random.default_rng([seed, int(heart_name)]).standard_normal((2, eeg.shape[1]))
    heart = leads[: len(eeg)] @ weights
    heart *= np.sqrt(10 ** (decibels / 10) * np.median(eeg.var(axis=0)) / heart.var(axis=0).mean())
    return Mixture(f"{eeg_name} + {heart_name}", eeg, heart, rate, beats[beats < len(eeg)])
