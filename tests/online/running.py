"""Run a detector over a whole signal, and score what it finds."""

from typing import NamedTuple

import numpy as np

from streamhosd import Detector
from streamhosd.kernels.structs import Struct
from streamhosd.scoring import score


def detect(signal, rate, **settings):
    detector = Detector(rate, 1 if signal.ndim == 1 else signal.shape[1], **settings)
    return detector.process(signal).events + detector.flush().events


class Run(NamedTuple):
    prompt: list
    settled: list
    episodes: list
    """Those that have ended."""

    @classmethod
    def of(cls, outputs):
        outputs = list(outputs)
        return cls(
            [event for output in outputs for event in output.provisional],
            sorted(event for output in outputs for event in output.settled),
            [each for output in outputs for each in output.episodes if each.end is not None],
        )

    def covered(self, kind, start, end):
        """The share of a stretch that lies in episodes of this kind."""
        spans = [each for each in self.episodes if each.kind == kind]
        return sum(max(min(s.end, end) - max(s.start, start), 0) for s in spans) / (end - start)


def run(signal, rate=250.0, **settings):
    detector = Detector(rate, 1 if signal.ndim == 1 else signal.shape[1], **settings)
    return Run.of([detector.process(signal), detector.flush()])


def arrays_of(struct, path=""):
    """Yield the name and the value of each array in a struct, and in those that it holds."""
    for name in struct.fields:
        value = getattr(struct, name)
        for part in value if isinstance(value, list) else [value]:
            if isinstance(part, Struct):
                yield from arrays_of(part, f"{path}{name}.")
            elif isinstance(part, np.ndarray):
                yield path + name, part


def samples_of(events):
    return np.array([event.sample for event in events], dtype=int)


def score_after(seconds, events, truth, rate, tolerance=0.05):
    found, truth = samples_of(events), np.asarray(truth)
    return score(found[found > seconds * rate], truth[truth > seconds * rate], tolerance * rate)


def is_good(events, truth, rate=250.0, after=15.0):
    counts = score_after(after, events, truth, rate)
    return min(counts.sensitivity, counts.precision) >= 0.99
