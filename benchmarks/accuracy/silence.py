"""Noise alone, which should give nothing."""

import numpy as np

from benchmarks import signals
from benchmarks.tables import print_table
from streamhosd import Detector

RATE = 250.0
HOURS, STRIPS = 10, 250
"""Runs of an hour, and of 10 s, for each colour of noise."""


def silence(sets):
    hours, strips = sets.most or HOURS, sets.most or STRIPS
    header = ["Noise", "Hours", "Prompt events", "Settled events", "Last state"]
    header += ["Strips", "Strips with an event"]
    print_table("Noise alone", header, (_row(c, hours, strips) for c in signals.COLOURS))


def _row(colour, hours, strips):
    counts, states = zip(*(_listen(colour, 3600, seed) for seed in range(hours)), strict=True)
    # The colours get seeds of their own, or their strips would be the same noise.
    seeds = [(seed, *colour.encode()) for seed in range(strips)]
    fooled = sum(any(_listen(colour, 10, seed)[0]) for seed in seeds)
    return [colour, hours, *np.sum(counts, axis=0), ", ".join(sorted(set(states))), strips, fooled]


def _listen(colour, duration, seed):
    """Return the numbers of prompt and settled events, and the state at the end of the noise."""
    detector = Detector(RATE, preset="ecg")
    most = detector.process(signals.noise(colour, duration, RATE, seed))
    state, rest = detector.state, detector.flush()
    return (len(most.events + rest.events), len(most.settled + rest.settled)), state
