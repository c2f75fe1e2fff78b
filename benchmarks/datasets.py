"""The public recordings, their labels, and the rules for scoring on them."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb
from scipy import signal as sp

from streamhosd.scoring import Score, score

BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")


class Case(NamedTuple):
    """A labelled signal."""

    name: str
    signal: np.ndarray
    """Samples x channels."""
    rate: float
    beats: np.ndarray
    symbols: np.ndarray
    scored: np.ndarray
    """Per sample: does it count?"""
    tolerance: float = 0.15

    def leads(self, count):
        return self._replace(signal=self.signal[:, :count])

    def channel(self, index):
        return self._replace(signal=self.signal[:, [index]])

    def first(self, seconds):
        length = round(seconds * self.rate)
        early = self.beats < length
        return self._replace(
            signal=self.signal[:length],
            beats=self.beats[early],
            symbols=self.symbols[early],
            scored=self.scored[:length],
        )

    def between(self, start, end=np.inf):
        """Score only from `start` to `end`, in seconds."""
        seconds = np.arange(len(self.signal)) / self.rate
        return self._replace(scored=self.scored & (seconds >= start) & (seconds <= end))

    @property
    def duration(self):
        return len(self.signal) / self.rate

    def keep_scored(self, samples):
        samples = np.asarray(samples, dtype=int)
        return samples[self.scored[np.clip(samples, 0, len(self.scored) - 1)]]

    def score(self, found):
        truth = self.keep_scored(self.beats)
        return score(self.keep_scored(found), truth, self.tolerance * self.rate)


def total(scores: Iterable[Score]) -> Score:
    return Score(*map(sum, zip(*scores, strict=True)))


def folder(name):
    root = os.environ.get("STREAMHOSD_DATA")
    if not root:
        raise SystemExit("Set STREAMHOSD_DATA to the folder of recordings; see docs/benchmarks.md.")
    return Path(root) / name


def names(database):
    return sorted(path.stem for path in folder(database).glob("*.hea"))


def annotated(database, name, start=None):
    """A record of mitdb, nstdb or nsr. Flutter is not scored, nor is a time to learn, `start`."""
    if start is None:
        start = 60 if database == "nsr" else 300
    path = str(folder(database) / name)
    record, labels = wfdb.rdrecord(path), wfdb.rdann(path, "atr")
    scored = np.arange(record.sig_len) >= start * record.fs
    flutter_start = None
    for sample, symbol in zip(labels.sample, labels.symbol, strict=True):
        if symbol == "[":
            flutter_start = sample
        elif symbol == "]":
            scored[flutter_start:sample] = False
    is_beat = np.array([symbol in BEAT_SYMBOLS for symbol in labels.symbol])
    symbols = np.array(labels.symbol)[is_beat]
    return Case(name, record.p_signal, record.fs, labels.sample[is_beat], symbols, scored)


def noisy_share(name):
    """The share of a record of mitdb that its labels call noisy or unreadable, on either lead."""
    path = str(folder("mitdb") / name)
    labels, noisy = wfdb.rdann(path, "atr"), np.zeros(wfdb.rdheader(path).sig_len, bool)
    for sample, symbol, leads in zip(labels.sample, labels.symbol, labels.subtype, strict=True):
        if symbol == "~":
            noisy[sample:] = leads != 0
    return noisy.mean()


def archived(path):
    """The case in a NumPy archive, scored throughout, and the archive's other arrays."""
    with np.load(path) as archive:
        rest = dict(archive)
    signal, rate, beats = rest.pop("signal"), float(rest.pop("rate")), rest.pop("beats", [])
    signal, beats = signal.reshape(len(signal), -1).astype(float), np.asarray(beats, dtype=int)
    case = Case(path.stem, signal, rate, beats, np.zeros(len(beats)), np.ones(len(signal), bool))
    return case._replace(tolerance=float(rest.pop("tolerance", case.tolerance))), rest


def mitdb():
    return [annotated("mitdb", name) for name in names("mitdb")]


def nstdb(decibels):
    suffix = f"e{decibels:02d}".replace("-", "_")
    return [annotated("nstdb", name) for name in names("nstdb") if name.endswith(suffix)]


def clean_nsr():
    """The first 300 s of one lead, high-passed and scaled to unit variance."""
    cases = []
    for name in names("nsr"):
        case = annotated("nsr", name).first(300)
        high_pass = sp.butter(2, 0.5, "high", fs=case.rate, output="sos")
        lead = sp.sosfiltfilt(high_pass, case.signal[:, 0])
        cases.append(case._replace(signal=(lead / lead.std())[:, None]))
    return cases


def with_gaussian_noise(case, in_band, out_band=None, seed=0):
    """Add the noise of the paper's section 9.0.2, at signal-to-noise ratios in decibels."""
    rng = np.random.default_rng([seed, *case.name.encode()])
    lead = case.signal[:, 0]
    frequencies, power = sp.welch(lead, case.rate, nperseg=round(case.rate))
    power = np.interp(np.fft.rfftfreq(len(lead), 1 / case.rate), frequencies, power / power.mean())
    for spectrum, decibels in ((power / (power + 1), in_band), (1 / (power + 1), out_band)):
        if decibels is not None:
            white = np.fft.rfft(rng.standard_normal(len(lead)))
            noise = np.fft.irfft(white * np.sqrt(spectrum), len(lead))
            lead = lead + noise / noise.std() * 10 ** (-decibels / 20)
    return case._replace(signal=lead[:, None])


def fetal():
    """The abdominal leads alone, with the fetal beats found on the scalp electrode."""
    import edfio

    cases = []
    for path in sorted(folder("fetal").glob("*.edf")):
        leads = [lead for lead in edfio.read_edf(path).signals if lead.label.startswith("Abdomen")]
        signal = np.column_stack([lead.data for lead in leads])
        rate, labels = leads[0].sampling_frequency, wfdb.rdann(str(path), "qrs")
        scored = np.arange(len(signal)) >= 60 * rate
        cases.append(
            Case(path.stem, signal, rate, labels.sample, np.array(labels.symbol), scored, 0.05)
        )
    return cases
