"""The simulated signals and the settings from which the stored samples were made.

The samples are worthless if these change, so they rest on `RandomState`, whose numbers NumPy keeps
for good. Older releases run this module too: it must use nothing that they lack.
"""

from typing import NamedTuple

import numpy as np

from streamhosd.simulate import render

NORMAL = ((-0.17, 0.022, 0.12), (0.0, 0.009, 1.0), (0.027, 0.009, -0.25), (0.26, 0.045, 0.28))
ECTOPIC = ((-0.035, 0.014, 0.35), (0.0, 0.016, -1.2), (0.24, 0.055, 0.4))
FETAL = ((0.0, 0.004, 0.3), (0.012, 0.004, -0.1))
PULSE = ((0.0, 0.05, 1.0), (0.1, 0.1, 0.5), (0.32, 0.08, 0.3))
BLINK = ((0.0, 0.05, 1.0), (0.15, 0.1, -0.2))
UNITS = (((0.0, 1e-4, -1.0), (4e-4, 2e-4, 0.4)), ((-3e-4, 1e-4, 0.6), (0.0, 8e-5, -0.9)))
PERIODS = 200
"""Every signal lasts this many of its first source's."""


class Source(NamedTuple):
    shapes: tuple = (NORMAL, ECTOPIC)
    """One event in four has the second, if there is one."""
    period: float = 0.85
    jitter: float = 0.05
    gains: tuple = (1.0,)


class Case(NamedTuple):
    settings: dict
    sources: tuple = (Source(),)
    rate: float = 250.0
    noise: float = 0.05
    saved_after: float = 70.37
    """In periods."""
    then: str = ""
    """What was done just before saving: freeze, flush or rewind."""

    @property
    def cut(self):
        return round(self.saved_after * self.sources[0].period * self.rate)

    def simulate(self):
        """Return the signal, and the samples of each source's events."""
        random, duration = np.random.RandomState(0), PERIODS * self.sources[0].period
        signal, truth = 0.0, []
        for shapes, period, jitter, gains in self.sources:
            times = period * np.cumsum(1 + jitter * random.uniform(-2, 2, 4 * PERIODS))
            times = times[times < duration - period]
            kinds = (random.uniform(size=len(times)) < 0.25) * (len(shapes) - 1)
            for kind, shape in enumerate(shapes):
                course = render(shape, times[kinds == kind], duration, self.rate)
                signal = signal + np.outer(course, gains)
            truth.append(np.round(times * self.rate).astype(int))
        noise = self.noise * random.standard_normal((2, *signal.shape))
        return signal + noise[0] + (1j * noise[1] if np.iscomplexobj(signal) else 0), truth


ECG = {"preset": "ecg"}
NARROW = {"preset": "ecg", "components": 2, "band": (1.0, 20.0)}
"""For the settings whose spectra would make a large file."""
ONE_SHAPE = (Source((NORMAL,)),)
TWO_LEADS = (Source(gains=(1.0, -0.6)),)
PREGNANCY = (Source((NORMAL,), gains=(1.0, 0.6)), Source((FETAL,), 0.43, 0.02, (0.5, -1.0)))

CASES = {
    "defaults": Case({}, ONE_SHAPE),
    "ecg": Case(ECG, rate=360.0),
    "fetal-ecg": Case({"preset": "fetal-ecg"}, PREGNANCY, 500.0, 0.02),
    "ppg": Case({"preset": "ppg"}, (Source((PULSE,)),), 100.0),
    "eeg-blink": Case({"preset": "eeg-blink"}, (Source((BLINK,), 2.5, 0.3),), 128.0, 0.1),
    "spikes": Case({"preset": "spikes"}, (Source(UNITS, 0.012, 0.3),), 30_000.0),
    "order-4": Case(NARROW | {"order": 4}),
    "cross-spectra": Case(NARROW | {"spectra": "cross"}, TWO_LEADS),
    "two-channels": Case(ECG, TWO_LEADS),
    "complex": Case(NARROW, (Source(gains=(0.6 + 0.8j,)),)),
    "many-channels": Case(NARROW, (Source(gains=tuple(np.cos(np.arange(12)))),)),
    "short-delay": Case(ECG | {"max_delay": 0.1}),
    "plain-scheme": Case({"detection_filter": "delay", "threshold": "cumulant"}, ONE_SHAPE),
    "delay-filter": Case(ECG | {"detection_filter": "delay", "normalization": "bicoherence"}),
    "fixed-threshold": Case({"threshold": 6.0, "rhythm": False, "gate": False}, ONE_SHAPE),
    "noisy": Case(ECG, noise=0.2),
    "frozen": Case(ECG, then="freeze"),
    "flushed": Case(ECG, then="flush"),
    "rewound": Case(ECG, then="rewind"),
    "learning": Case({}, ONE_SHAPE, saved_after=2.37),
    "unused": Case({}, ONE_SHAPE, saved_after=0),
}
