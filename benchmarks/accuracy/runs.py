"""Each detector runs once on each signal, however many tables ask for its answer.

A finder takes a case and returns sample indices. The peers' answers are kept on disk, since they
take most of the time and do not change with this project.
"""

import hashlib
import os
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import detectors
from streamhosd import Detector, Episode, Event, Settled, decompose

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamhosd-benchmarks"


class Run(NamedTuple):
    """What the live detector said of a whole signal. Events are record arrays, in order of time."""

    prompt: np.recarray
    settled: np.recarray
    episodes: list[Episode]
    """Each once, with its end."""


_runs = {}


def run(case, preset="ecg", **settings):
    """The causal detector, which is told nothing of the case but its samples and rate."""
    key = _fingerprint(case), preset, *sorted(settings.items())
    if key not in _runs:
        detector = Detector(case.rate, case.signal.shape[1], preset, **settings)
        most, rest = detector.process(case.signal), detector.flush()
        _runs[key] = Run(
            _records(most.events + rest.events, Event),
            _records(most.settled + rest.settled, Settled),
            ended(most.episodes + rest.episodes, case.duration),
        )
    return _runs[key]


def prompt(case, **settings):
    return run(case, **settings).prompt.sample


def settled(case, **settings):
    return run(case, **settings).settled.sample


def decomposed(case, preset="ecg"):
    key = _fingerprint(case), preset, decompose
    if key not in _runs:
        _runs[key] = _records(decompose(case.signal, case.rate, preset).events, Event)
    return _runs[key]


def streamed(case, length, **settings):
    """Feed `length` samples at a time. Yield the seconds fed so far, and the output."""
    detector = Detector(case.rate, case.signal.shape[1], "ecg", **settings)
    for start in range(0, len(case.signal), length):
        output = detector.process(case.signal[start : start + length])
        yield detector.position / case.rate, output


def ended(episodes, duration):
    """Keep the last word on each episode. One that is still open ends with the signal."""
    last = {episode._replace(end=None): episode for episode in episodes}
    return [each._replace(end=duration) if each.end is None else each for each in last.values()]


def _records(events, kind):
    rows = sorted(event[: len(kind._fields)] for event in events)
    return np.array(rows, list(kind.__annotations__.items())).view(np.recarray)


def _fingerprint(case):
    digest = hashlib.sha1(np.ascontiguousarray(case.signal), usedforsecurity=False)
    digest.update(repr((float(case.rate), case.signal.shape)).encode())
    return digest.hexdigest()


def _remembered(find, package, case):
    case = case.leads(1)
    path = CACHE / f"{package}-{version(package)}" / f"{_fingerprint(case)}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_stem(f"unfinished-{os.getpid()}")
        np.save(unfinished, np.asarray(find(case), dtype=int))
        unfinished.replace(path)
    return np.load(path)


PEERS = {
    name: partial(_remembered, detectors.PEERS[name], package)
    for name, package in (("sleepecg", "sleepecg"), ("NeuroKit2", "neurokit2"), ("XQRS", "wfdb"))
}
