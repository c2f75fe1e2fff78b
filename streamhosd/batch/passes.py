"""Detectors that run over a whole recording, each starting from the model of the one before.

Conditioning, filters, the decision, classes, deflation and reconstruction are the live detector's.
Algorithm 1 supplies a first waveform that is too faint for its search.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from statistics import mode
from typing import Any, NamedTuple

import numpy as np

from streamhosd.arrays import Floats, Integers, Signal
from streamhosd.batch.inputs import split_complex
from streamhosd.batch.occurrences import FEWEST, find_occurrences
from streamhosd.events import Settled
from streamhosd.model.arrays import from_arrays, to_arrays
from streamhosd.model.model import domain_of
from streamhosd.model.noise import observe
from streamhosd.model.plan import HIGHEST, SHORTEST_WINDOW
from streamhosd.model.rhythm import restart
from streamhosd.online.detector import Detector
from streamhosd.online.pipeline import NEVER
from streamhosd.online.results import Output
from streamhosd.settings import Settings

CLEAR = 6.0
"""The median score below which Algorithm 1 learns a better first waveform than the search does."""
COMMON = 0.1
"""Rarer classes, against the largest, are mostly events that overlap."""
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
    learned, settings = Pass(task, **_LEARNING), task.settings
    events = learned.rehearse()
    if np.median([each.score for each in events if each.source == 0] or 0) < CLEAR:
        signal, plan = _conditioned(task), learned.plan
        rows, signs = find_occurrences(signal, plan.window, learned.domain, plan.refractory)
        if len(rows):
            planted = Pass(task, **_LEARNING)
            planted.plant(signal, rows, signs, 0)
            if len(found := planted.rehearse()) >= FEWEST:
                learned, events = planted, found
    classes = _common_classes(events, settings.components)
    served = {mode(each.component for each in members) for members in classes}
    if len(classes) > (len(served) if settings.merge else 1):
        learned, signal = Pass(task, **_LEARNING), _conditioned(task)
        for place, members in enumerate(classes):
            rows = np.array([round(each.time * learned.plan.rate) for each in members])
            signs = np.sign([each.amplitude if settings.order == 4 else 1.0 for each in members])
            learned.plant(signal, rows, signs, place)
        learned.searching = len(classes) < settings.components  # Or it could only displace one.
        learned.rehearse()
    if isinstance(settings.threshold, str):
        return Pass(task, after=learned)
    # What misses a set threshold would count as noise, so scores stay as they were learned.
    learned.tune(threshold=settings.threshold, thresholding=settings.thresholding)
    learned.frozen, learned.plan.matched = True, settings.detection_filter == "matched"
    return learned


def _conditioned(task: Task) -> Floats:
    """Return the signal within the band, as real channels at the working rate."""
    blank = Pass(task)
    blank.frozen = True
    whole: Any = np.concatenate([output.conditioned for output in blank.run()])
    return split_complex(whole[:: blank.plan.decimation])


def _common_classes(events: list[Settled], places: int) -> list[list[Settled]]:
    """Return those of the first source that deserve one of the `places`.

    One template can answer to several shapes or sources, and leave none for the search.
    """
    counts = Counter((each.source, each.label * (each.source == 0)) for each in events)
    least = max(COMMON * max(counts.values(), default=0), FEWEST)
    common = [key for key, count in counts.most_common(places) if count >= least and key[1] >= 0]
    own = [key for key in common if key[0] == 0]
    return [[each for each in events if (each.source, each.label) == key] for key in own]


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
        self.searching: bool = after is None or after.searching
        if after:  # Its model alone: a search that met the same noise again would see it recur.
            from_arrays(self._model, to_arrays(after._model))
            for template in self._model.templates:
                template.learned_until = -math.inf
        sizes = abs(task.signal[:: math.ceil(task.signal.size / _CHUNK)])
        sizes = sizes[(sizes > 0) & (sizes < math.inf)]
        self.unit = 2.0 ** round(math.log2(np.median(sizes))) if len(sizes) else 1.0

    def run(self) -> Iterator[Output]:
        if self.position or self._model.templates[0].active:
            self.rewind()  # Which also takes up a model that was put in from outside.
        if not self.searching:
            self._pipeline.search.waited = -NEVER
        signal, rows = self._task.signal, math.ceil(_CHUNK / self.channels)
        for start in range(0, len(signal), rows):
            self._task.report(start / len(signal))
            with np.errstate(over="ignore", invalid="ignore"):
                chunk = signal[start : start + rows] / self.unit
            yield self.process(chunk)
        yield self.flush()

    def rehearse(self) -> list[Settled]:
        return [each for output in self.run() for each in output.settled]

    def plant(self, signal: Floats, rows: Integers, signs: Floats, place: int) -> None:
        """Step 2 of Algorithm 1: make the mean around `rows` (Eq. 95) a template."""
        plan, model, template = self.plan, self._model, self._model.templates[place]

        def snippets(offset: int) -> Floats:
            places = rows[:, None] + np.arange(-plan.hop, plan.hop) + offset
            return signs[:, None, None] * signal.take(places, axis=0, mode="clip")

        # G's time origin is arbitrary. The template itself moves on to its sharpest peak.
        heights = (snippets(0).mean(axis=0) / (signal.std(axis=0) + 1e-30)) ** 2
        records = snippets(int(heights.sum(axis=1).argmax()) - plan.hop)
        template.waveform[...] = records.mean(axis=0).T
        for record in records:
            observe(model.noise, record.T.copy() - template.waveform, plan.noise_rate)
        cores = records[:, plan.hop - plan.core : plan.hop + plan.core + 1]
        template.scatter[...] = (cores[:, 2:] - cores[:, :-2]).var(axis=0).sum(axis=0)
        template.active, template.weight, template.level = True, len(rows), 1.0
        template.source, template.period = 0 if plan.merge else place, math.inf
        shapes = [
            each for each in model.templates if each.active and each.source == template.source
        ]
        for each in shapes:
            each.share = each.weight / sum(other.weight for other in shapes)
        if len(shapes) == 1:
            restart(model.rhythms[template.source], float(np.median(np.diff(rows))))
