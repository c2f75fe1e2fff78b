"""The demo's simulated patient, and how the detected beats compare with the true ones."""

from collections import Counter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from streamhosd.recordings import Recording
from streamhosd.recordings.contents import Channel, Contents, Hints
from streamhosd.scoring import match
from streamhosd.simulate import Simulation, ecg
from streamhosd_services.dashboard.palette import class_style

NAME = "simulated ECG"
RATE = 250.0
TOLERANCE = 0.15
"""Seconds between a true beat and a right detection, as in the benchmarks."""

_KINDS = ("Normal", "Ectopic")
_NOISES = (((0.5, 4.0), 0.2), ((36.0, 60.0), 0.6))
"""Band in Hz and standard deviation in mV of electrode motion, and of muscle."""


def noisy_heart(duration: float) -> Simulation:
    """Simulate an ECG with about every fourth beat ectopic, under noise as tall as the beats."""
    heart = ecg(duration, RATE, noise=0.05, ectopic=0.25)
    signal, generator = heart.signal, np.random.default_rng(1)
    for band, size in _NOISES:
        white = generator.standard_normal(len(signal))
        gain = size * np.sqrt(RATE / 2 / (band[1] - band[0]))
        signal = signal + gain * sosfilt(butter(4, band, "bandpass", fs=RATE, output="sos"), white)
    return heart._replace(signal=signal)


def as_recording(heart: Simulation) -> Recording:
    """Make the simulation playable like a file."""
    channel = Channel("ECG", "mV", heart.rate, len(heart.signal))
    contents = Contents([channel], lambda _: iter([(heart.signal[:, None], None)]))
    return Recording(Path(NAME), contents, [0], Hints(None, None, None, print))


def verdict(heart: Simulation, played: int, events: NDArray[np.void]) -> list[str]:
    """Compare an `EventHistory.table` with the beats in the first `played` samples."""
    beats, kinds = heart.samples[heart.samples < played], heart.kinds[heart.samples < played]
    if not len(events):
        return [f"Found 0 of {len(beats)} beats: the detector had not yet learned their shape."]
    found, true = match(events["sample"], beats, TOLERANCE * heart.rate)
    first = events["sample"][0]
    late = beats >= first - TOLERANCE * heart.rate
    lines = [
        f"Found {len(found)} of {len(beats)} beats. False alarms: {len(events) - len(found)}.",
        f"Learning from nothing took {first / heart.rate:.0f} s, in which {np.sum(~late)} beats "
        f"went by. After that it found {len(found)} of {np.sum(late)}:",
    ]
    for kind, name in enumerate(_KINDS):
        labels = Counter(events["label"][found[kinds[true] == kind]].astype(int).tolist())
        classes = ", ".join(f"{class_style(label).name}: {n}" for label, n in labels.most_common())
        line = f"  {name} beats: {labels.total()} of {np.sum(late & (kinds == kind))}"
        lines.append(f"{line} ({classes})" if classes else line)
    return lines
