"""Run a detector over a whole signal, and score what it finds."""

import numpy as np

from streamhosd import Detector
from streamhosd.scoring import score


def detect(signal, rate, **settings):
    detector = Detector(rate, 1 if signal.ndim == 1 else signal.shape[1], **settings)
    return detector.process(signal).events + detector.flush().events


def samples_of(events):
    return np.array([event.sample for event in events], dtype=int)


def score_after(seconds, events, truth, rate, tolerance=0.05):
    found, truth = samples_of(events), np.asarray(truth)
    return score(found[found > seconds * rate], truth[truth > seconds * rate], tolerance * rate)


def is_good(events, truth, rate=250.0, after=15.0):
    counts = score_after(after, events, truth, rate)
    return min(counts.sensitivity, counts.precision) >= 0.99
