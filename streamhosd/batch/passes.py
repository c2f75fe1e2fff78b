"""Detectors that run over a whole recording, each starting from the model of the one before.

Conditioning, filters, the decision, classes, deflation and reconstruction are the live detector's.
Algorithm 1 supplies a first waveform that is too faint for its search.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamhosd.arrays import Floats, Integers, Signal
from streamhosd.batch.inputs import split_complex
from streamhosd.batch.occurrences import FEWEST, find_occurrences
from streamhosd.model.arrays import from_arrays, to_arrays
from streamhosd.model.model import domain_of
from streamhosd.model.noise import Whitener, fit_whitener, observe
from streamhosd.model.plan import HIGHEST, SHORTEST_WINDOW
from streamhosd.model.rhythm import restart
from streamhosd.model.template import hold_anchor
from streamhosd.online.detector import Detector
from streamhosd.online.results import Output
from streamhosd.settings import Settings

CLEAR = 6.0
"""The median score below which Algorithm 1 learns a better first waveform than the search does."""
_DELAY = 0.35
"""In windows, as in the default settings."""
_CHUNK = 1 << 16
"""Values per call, which bounds the memory that its output takes."""
_LEARNING: dict[str, Any] = {
    "detection_filter": "matched",
    "threshold": "adaptive",
    "thresholding": "hard",
}
"""These learn best, whichever the caller wants in the end."""


class Task(NamedTuple):
    signal: Signal
    rate: float
    settings: Settings
    report: Callable[[float], object]
    """Is told how far a pass has come, from 0 to below 1."""


def learn(task: Task) -> "Pass":
    """Return the last pass, not yet run, which knows the waveforms before its first sample."""
    learned = Pass(task, **_LEARNING)
    if np.median(learned.scores() or 0) < CLEAR:
        blank, planted = Pass(task), Pass(task, **_LEARNING)
        blank.frozen, plan = True, blank.plan
        conditioned: Any = np.concatenate([output.conditioned for output in blank.run()])
        signal = split_complex(conditioned[:: plan.decimation])
        rows, signs = find_occurrences(signal, plan.window, blank.domain, plan.refractory)
        if len(rows):
            planted.plant(signal, rows, signs)
            learned = planted if len(planted.scores()) >= FEWEST else learned
    return Pass(task, after=learned)


class Pass(Detector):
    """Its arrays are in multiples of `unit`, so that a signal of any size suits the kernels."""

    def __init__(self, task: Task, after: "Pass | None" = None, **changes: Any) -> None:
        shortest = SHORTEST_WINDOW * HIGHEST / min(task.settings.band[1], HIGHEST * task.rate)
        window = max(task.settings.window, shortest * (1 + 1e-9))
        # Nobody waits for prompt events, so no limit on their delay should cramp the filters.
        changes |= {"window": window, "max_delay": max(task.settings.max_delay, _DELAY * window)}
        super().__init__(task.rate, task.signal.shape[1], **task.settings.model_dump() | changes)
        self._allocate(np.iscomplexobj(task.signal))
        self._task, self._model, self.plan = task, self._pipeline.model, self._pipeline.plan
        self.domain = domain_of(self.plan, self.settings)
        if after:  # Its model alone: a search that met the same noise again would see it recur.
            from_arrays(self._model, to_arrays(after._model))
            for template in self._model.templates:
                template.learned_until = -math.inf
        sizes = abs(task.signal[:: math.ceil(task.signal.size / _CHUNK)])
        sizes = sizes[(sizes > 0) & (sizes < math.inf)]
        self.unit = 2.0 ** round(math.log2(np.median(sizes))) if len(sizes) else 1.0

    def run(self) -> Iterator[Output]:
        if self._model.templates[0].active:
            self.rewind()  # Which takes up a model that was put in from outside.
        signal, rows = self._task.signal, math.ceil(_CHUNK / self.channels)
        for start in range(0, len(signal), rows):
            self._task.report(start / len(signal))
            with np.errstate(over="ignore", invalid="ignore"):
                chunk = signal[start : start + rows] / self.unit
            yield self.process(chunk)
        yield self.flush()

    def scores(self) -> list[float]:
        """Run, and return the scores of the first source."""
        return [each.score for output in self.run() for each in output.settled if each.source == 0]

    def plant(self, signal: Floats, rows: Integers, signs: Floats) -> None:
        """Step 2 of Algorithm 1: make the mean around `rows` (Eq. 95) the first template."""
        plan, model, whitener = self.plan, self._model, Whitener(self.plan)

        def snippets(offset: float) -> Floats:
            places = rows[:, None] + np.arange(-plan.hop, plan.hop) + round(offset)
            return signs[:, None, None] * signal.take(places, axis=0, mode="clip")

        for record in snippets(0) - snippets(0).mean(axis=0):
            observe(model.noise, record.T.copy(), plan.noise_rate)
        fit_whitener(model.noise, model.noise.latest, plan.window, whitener)
        rough, template = snippets(0).mean(axis=0).T.copy(), model.templates[0]
        anchored = snippets(hold_anchor(plan, rough, whitener, plan.core, model.bench))
        cores = anchored[:, plan.hop - plan.core : plan.hop + plan.core + 1]
        template.waveform[...] = anchored.mean(axis=0).T
        template.scatter[...] = (cores[:, 2:] - cores[:, :-2]).var(axis=0).sum(axis=0)
        template.active, template.weight, template.period = True, len(rows), math.inf
        template.share = template.level = 1.0
        restart(model.rhythms[0], float(np.median(np.diff(rows))))
