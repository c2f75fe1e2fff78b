"""A detector's state, put into the terms that its users know."""

from typing import Literal, get_args

import numpy as np

from streamhosd.arrays import Integers1
from streamhosd.hosd.spectra import bicoherence
from streamhosd.kernels.compiling import entry
from streamhosd.online.intake.conditioning import is_dead
from streamhosd.online.pipeline import Pipeline
from streamhosd.online.results import ComponentModel, as_complex
from streamhosd.online.review.episodes import quality_of
from streamhosd.online.tracking.tracker import has_lapsed, threshold_of

Verdict = Literal["learning", "tracking", "no-pattern", "bad-signal"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
_LEARNING, _TRACKING, _NO_PATTERN, _BAD_SIGNAL = range(4)

_LEARNING_RECORDS = 60
"""A search that has found nothing in this many records goes on, but reports `no-pattern`."""


@entry  # A service asks each of its detectors for every status.
def survey(pipeline: Pipeline, dead: Integers1) -> tuple[int, float]:
    """Mark the dead channels, and return the index of the verdict and the quality."""
    plan, verdict, quality = pipeline.plan, _LEARNING, 0.0
    if pipeline.search.records >= _LEARNING_RECORDS:
        verdict = _NO_PATTERN
    for source in range(plan.components - 1, -1, -1):
        follower = pipeline.tracker.followers[source]
        if follower.active:
            quality = quality_of(pipeline.review.episodes.watches[source])
            heard = not has_lapsed(plan, pipeline.model, follower, follower.last_event)
            verdict = _TRACKING if heard or verdict == _TRACKING else _NO_PATTERN
    any_alive = False
    for index in range(plan.channels):
        dead[index] = is_dead(plan, pipeline.intake.channels[index])
        any_alive |= not dead[index]
    return (verdict, quality) if any_alive else (_BAD_SIGNAL, 0.0)


def describe(pipeline: Pipeline, index: int, is_complex: bool) -> ComponentModel:
    plan, template = pipeline.plan, pipeline.model.templates[index]
    waveform = template.waveform.T.copy()
    taps, threshold = np.zeros_like(waveform), 0.0
    bank = pipeline.tracker.followers[template.source].bank
    if template.active and bank.sizes[index]:
        whitener, end = bank.whitener, plan.hop + plan.lookahead + 1
        rows = np.array(list(map(np.convolve, bank.taps[index], whitener.temporal)))
        taps[end - rows.shape[1] : end] = rows.T @ whitener.spatial / bank.sizes[index]
        threshold = threshold_of(plan, pipeline.model, pipeline.tracker, index)
    spectra = template.estimator.spectra
    return ComponentModel(
        active=template.active,
        rate=plan.rate,
        anchor=plan.hop,
        waveform=as_complex(waveform) if is_complex else waveform,
        filter=as_complex(taps) if is_complex else taps,
        threshold=threshold,
        strength=template.strength,
        frequencies=np.arange(spectra.domain.bins) * plan.rate / plan.window,
        bicoherence=bicoherence(spectra),
    )
