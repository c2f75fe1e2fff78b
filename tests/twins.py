"""What the tests of single kernels share."""

import numpy as np
import pytest
from scipy.signal import lfilter

from streamhosd.kernels import compiling
from streamhosd.model.noise import observe
from streamhosd.online.intake.ring import since
from streamhosd.online.pipeline import Pipeline
from streamhosd.settings import parse_settings

RATE = 120.0
"""At which the default band needs no decimation."""


@pytest.fixture(
    scope="module",
    autouse=True,
    params=["interpreted", pytest.param("compiled", marks=pytest.mark.slow)],
)
def both_ways(request):
    """Import this to run a module's kernels as Python, which checks indices, and compiled.

    Each kernel that Python calls compiles for a second or more, which makes the second way slow.
    """
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "interpreted":
            patch.setattr(
                compiling._Kernel, "__call__", lambda self, *given: self.__wrapped__(*given)
            )
        yield


def make_pipeline(channels=1, rate=RATE, **settings):
    """All the structs of a new detector."""
    return Pipeline(parse_settings(settings), rate, channels)


def bump(length, centre, width=2.0):
    return np.exp(-0.5 * ((np.arange(length) - centre) / width) ** 2)


def beat(length, anchor):
    """A sharp peak at `anchor`, between a small wave before it and a broad one after."""
    waves = 0.2 * bump(length, anchor - 22, 3.0) + 0.3 * bump(length, anchor + 30, 5.0)
    return bump(length, anchor) + waves


def install(pipeline, index, waveform, source=0, share=1.0):
    """Give the model a mature template, of a source that fires every two windows."""
    template = pipeline.model.templates[index]
    template.waveform[:] = waveform
    template.active, template.source, template.share = True, source, share
    template.weight, template.level, template.period = 100.0, 1.0, np.inf
    pipeline.model.rhythms[source].pace = 2.0 * pipeline.plan.window
    return template


def learn_noise(pipeline, signal):
    """Show the noise model each whole window of `signal`, (channels, n), with equal weight."""
    window = pipeline.plan.window
    for start in range(0, signal.shape[1] - window + 1, window):
        observe(pipeline.model.noise, signal[:, start : start + window].copy(), 0.0)


def naive_whiten(whitener, signal):
    mixtures = zip(whitener.temporal, whitener.spatial @ signal, strict=True)
    return np.array([lfilter(taps[::-1], 1, row) for taps, row in mixtures])


def put_input(pipeline, start, signal):
    """Write `signal` into the intake's ring, from the time `start` on."""
    for channel, row in enumerate(signal):
        since.__wrapped__(pipeline.intake.ring, channel, start)[: len(row)] = row
