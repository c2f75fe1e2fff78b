"""The demo's simulated patient, and how the detected beats compare with the true ones."""

from collections import Counter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from streamhosd.recordings import Recording
from streamhosd.recordings.contents import Channel, Contents, Hints
from streamhosd.scoring import match
from streamhosd.simulate import ECTOPIC_BEAT, NORMAL_BEAT, Simulation, ecg, render
from streamhosd_services.dashboard.palette import class_style

NAME = "simulated ECG"
RATE = 250.0
TOLERANCE = 0.15
"""Seconds between a true beat and a right detection, as in the benchmarks."""
STANDSTILL = (60.0, 70.0)
"""Seconds between which the heart does not beat."""

_KINDS = ("Normal", "Ectopic")
_NOISES = (((0.5, 4.0), 0.2), ((36.0, 60.0), 0.6))
"""Band in Hz and standard deviation in mV of electrode motion, and of muscle."""


def noisy_heart(duration: float) -> Simulation:
    """Simulate an ECG with about every fourth beat ectopic, under noise as tall as the beats.

    For the time of `STANDSTILL` the beats stop, and the noise goes on.
    """
    rhythm, generator = ecg(duration, RATE, ectopic=0.25), np.random.default_rng(1)
    kept = (rhythm.samples < STANDSTILL[0] * RATE) | (rhythm.samples > STANDSTILL[1] * RATE)
    samples, kinds = rhythm.samples[kept], rhythm.kinds[kept]
    signal = 0.05 * generator.standard_normal(len(rhythm.signal))
    for kind, shape in enumerate((NORMAL_BEAT, ECTOPIC_BEAT)):
        signal += render(shape, samples[kinds == kind] / RATE, duration, RATE)
    for band, size in _NOISES:
        white = generator.standard_normal(len(signal))
        gain = size * np.sqrt(RATE / 2 / (band[1] - band[0]))
        signal = signal + gain * sosfilt(butter(4, band, "bandpass", fs=RATE, output="sos"), white)
    return Simulation(signal, RATE, samples, kinds)


def as_recording(heart: Simulation) -> Recording:
    """Make the simulation playable like a file."""
    channel = Channel("ECG", "mV", heart.rate, len(heart.signal))
    contents = Contents([channel], lambda _: iter([(heart.signal[:, None], None)]))
    return Recording(Path(NAME), contents, [0], Hints(None, None, None, print))


def verdict(
    heart: Simulation, played: int, events: NDArray[np.void], first_prompt: float
) -> list[str]:
    """Compare the settled `events` with the beats in the first `played` samples."""
    beats, kinds = heart.samples[heart.samples < played], heart.kinds[heart.samples < played]
    if not len(events):
        return [f"Found 0 of {len(beats)} beats: the detector had not yet learned their shape."]
    found, true = match(events["sample"], beats, TOLERANCE * heart.rate)
    lines = [f"Found {len(found)} of {len(beats)} beats. False alarms: {len(events) - len(found)}."]
    for kind, name in enumerate(_KINDS):
        labels = Counter(events["label"][found[kinds[true] == kind]].astype(int).tolist())
        classes = ", ".join(f"{class_style(label).name}: {n}" for label, n in labels.most_common())
        line = f"  {name} beats: {labels.total()} of {np.sum(kinds == kind)}"
        lines.append(f"{line} ({classes})" if classes else line)
    learned = min(first_prompt, played)
    early = beats < learned - TOLERANCE * heart.rate
    lines.append(
        f"Learning from nothing took {learned / heart.rate:.0f} s, in which {np.sum(early)} beats "
        f"went by. Looking back, it recovered {np.sum(early[true])} of them."
    )
    if played > STANDSTILL[0] * heart.rate:
        lines.append("The simulated heart stands still from {:g} to {:g} s.".format(*STANDSTILL))
    return lines
