"""Algorithm 1: find a component, subtract it, and go on while something significant is left."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal as sp

from streamhosd.arrays import Floats, Signal
from streamhosd.batch.conditioning import (
    HIGHEST,
    as_numbers,
    condition,
    join_complex,
    split_complex,
)
from streamhosd.batch.merging import collect_events
from streamhosd.batch.plan import Plan
from streamhosd.batch.results import Component, Decomposition
from streamhosd.batch.stage import Stage, find_stage
from streamhosd.batch.waveform import Placement, sampled
from streamhosd.hosd.domain import make_domain
from streamhosd.settings import Settings, parse_settings

COMPONENTS = 4
"""The most components, where neither a preset nor the caller says."""
FEWEST_WINDOWS = 4
FAINTEST = 0.03
"""A waveform smaller than this share of the first is taken for an error of its subtraction."""


def decompose(
    signal: ArrayLike,
    rate: float,
    preset: str | None = None,
    *,
    progress: Callable[[float], object] | None = None,
    **settings: object,
) -> Decomposition:
    """Split a whole recording into its recurring waveforms and a residual.

    `signal` is (samples,) or (samples, channels), real or complex; NaN and infinity are missing
    samples. `settings` are those of `Detector`, and `components` is the most that are returned.
    Those about the passing of time, such as `memory`, `gate` and `max_delay`, have no effect.
    `progress` is called with the share of the work done. A wrong argument raises `ValueError`.

    >>> from streamhosd.simulate import ecg
    >>> truth = ecg(60, noise=0.1)
    >>> result = decompose(truth.signal, truth.rate)
    >>> len(result.components), len(result.events), len(truth.samples)
    (1, 69, 69)
    """
    defaults = {"components": COMPONENTS} if preset is None else {"preset": preset}
    chosen = parse_settings({**defaults, **settings})
    band = _usable_band(rate, chosen)
    rate = float(rate)
    recording = _as_recording(signal, rate, chosen)
    report = progress or (lambda share: None)
    report(0.0)

    working, scales, present, factor = condition(
        split_complex(recording), rate, band, chosen.window
    )
    length = round(chosen.window * rate / factor)
    spacing = rate / factor / length
    low, bins = max(math.ceil(band[0] / spacing), 1), int(band[1] / spacing + 1e-6) + 1
    cross = chosen.spectra == "cross"
    domain = make_domain(len(scales), low, bins, chosen.order, chosen.normalization, cross)
    plan = Plan(
        chosen, rate / factor, length, domain, 2 * (bins - low), present, band[0] * factor / rate
    )
    stages = _deflate(working, plan, report)

    events = collect_events(stages, working, plan, factor, rate)
    frame = _Frame(len(recording), len(working), factor, scales, np.iscomplexobj(recording))
    residual = recording.copy()
    for stage in stages:
        residual -= frame.signal(stage.placement)
    frequencies = np.linspace(0, spacing * (bins - 1), bins)
    components = tuple(frame.component(stage, frequencies) for stage in stages)
    report(1.0)
    return Decomposition(events, components, residual, rate, chosen)


def _deflate(signal: Floats, plan: Plan, report: Callable[[float], object]) -> list[Stage]:
    stages: list[Stage] = []
    while len(stages) < plan.settings.components and (stage := find_stage(signal, plan)):
        if stages and stage.size < FAINTEST * stages[0].size:
            break
        stages.append(stage)
        signal = stage.subtract_from(signal, plan)
        report(len(stages) / (plan.settings.components + 1))
    return stages


def _usable_band(rate: float, settings: Settings) -> tuple[float, float]:
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 < rate < math.inf:
        raise ValueError(f"rate must be a positive number of hertz, not {rate!r}")
    # What is slower than half a cycle per record is drift, whatever the band says.
    low, high = max(settings.band[0], 0.5 / settings.window), min(settings.band[1], HIGHEST * rate)
    if (high - low) * settings.window < 2:
        raise ValueError(
            f"at a rate of {rate:g} Hz, a window of {settings.window:g} s holds too little of the "
            f"band {settings.band[0]:g}-{settings.band[1]:g} Hz: change the band or the window"
        )
    return low, high


def _as_recording(signal: ArrayLike, rate: float, settings: Settings) -> Signal:
    array = as_numbers(signal, "signal")
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise ValueError(f"signal must be (samples,) or (samples, channels), not {array.shape}")
    needed = math.ceil(FEWEST_WINDOWS * settings.window * rate)
    if len(array) < needed:
        turned = array.ndim == 2 and array.shape[1] >= needed
        raise ValueError(
            f"signal has {len(array)} samples, and needs {needed} ({FEWEST_WINDOWS} windows): "
            + ("transpose it to samples x channels" if turned else "give more, or a shorter window")
        )
    return array.reshape(len(array), -1)


class _Frame(NamedTuple):
    """The way back from the working signal to the caller's rate, units and type."""

    length: int
    working_length: int
    factor: int
    scales: Floats
    is_complex: bool

    def signal(self, placement: Placement) -> Signal:
        fine = self._upsample(placement.render(self.working_length) * self.scales)
        return join_complex(fine[: self.length], self.is_complex)

    def component(self, stage: Stage, frequencies: Floats) -> Component:
        waveform = self._centred(sampled(stage.placement.spline) * self.scales)
        taps = self._centred(stage.filter / self.scales / self.factor)
        return Component(
            waveform,
            len(waveform) // 2,
            taps.conj(),
            stage.threshold,
            stage.strength,
            frequencies,
            stage.bicoherence,
            partial(self.signal, stage.placement),
        )

    def _centred(self, taps: Floats) -> Signal:
        fine = self._upsample(taps)[: (len(taps) - 1) * self.factor + 1]
        return join_complex(fine, self.is_complex)

    def _upsample(self, values: Floats) -> Floats:
        return sp.resample_poly(values, self.factor, 1, axis=0)
