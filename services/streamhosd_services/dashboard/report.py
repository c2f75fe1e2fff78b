"""One self-contained HTML page about recordings: their events, and excerpts spread over them."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from streamhosd_services.dashboard.frames import Json, Model, Scene, frame
from streamhosd_services.dashboard.history import EventHistory
from streamhosd_services.dashboard.traces import Traces

if TYPE_CHECKING:
    from streamhosd.batch.results import Decomposition
    from streamhosd.online.detector import Detector
    from streamhosd.online.results import Output

MOST_EXCERPTS = 32
PICTURE_BYTES = 4_000_000
"""What all excerpts of a page may take together, unless one for each recording takes more."""

_WINDOWS_PER_EXCERPT = 10


class Chapter(NamedTuple):
    """What a report shows of one recording."""

    name: str
    event_rate: float
    """Events a minute."""
    facts: dict[str, str]
    excerpts: list[Json]


class _Excerpt(NamedTuple):
    shown: tuple[int, int]
    traces: Traces
    models: Sequence[Model]
    state: str | None


class _Draft:
    """A chapter in the making."""

    def __init__(self, name: str, rate: float, labels: Sequence[str], units: Sequence[str]) -> None:
        self.name, self.rate, self.labels, self.units = name, rate, labels, units
        self.events = EventHistory()
        self.excerpts: list[_Excerpt] = []

    def chapter(self, length: int, facts: dict[str, str]) -> Chapter:
        events = self.events.table()
        kinds, counts = np.unique(events["label"][events["label"] >= 0], return_counts=True)
        facts = {
            "Duration": _clock(length / self.rate),
            "Sampling rate": f"{self.rate:g} Hz",
            "Events": f"{len(events):,}",
            **facts,
            **{f"Class {kind:.0f}": f"{n:,}" for kind, n in zip(kinds, counts, strict=True)},
        }
        channel = self._best_channel()
        excerpts = []
        for shown, traces, models, state in self.excerpts:
            count = traces.input.shape[1]
            scene = Scene(
                self.rate,
                _padded(self.labels, count),
                _padded(self.units, count),
                channel,
                traces.channel(channel),
                shown,
                (0, length),
                events,
                models,
                live=False,
            )
            caption = f"at {_clock(shown[0] / self.rate)}"
            excerpts.append({"caption": caption, "state": state, "frame": frame(scene)})
        return Chapter(self.name, 60 * len(events) * self.rate / max(length, 1), facts, excerpts)

    def _best_channel(self) -> int:
        """The channel of which the components explain the greatest share."""
        if not self.excerpts:
            return 0
        parts = [excerpt.traces for excerpt in self.excerpts]
        explained = sum(np.nansum(np.abs(t.components), axis=(0, 1), dtype=float) for t in parts)
        whole = sum(np.nansum(np.abs(t.input), axis=0, dtype=float) for t in parts)
        return int(np.argmax(explained / np.where(whole, whole, 1)))


class Digest:
    """Follows a detector through a recording of any length, and keeps what a report shows.

    Excerpts start back to back. Whenever there are too many, every other one goes and the spacing
    doubles. Each comes with the model of its time, so a reader can watch the detector learn.
    """

    def __init__(
        self,
        name: str,
        detector: "Detector",
        labels: Sequence[str] = (),
        units: Sequence[str] = (),
    ) -> None:
        self._detector = detector
        self._draft = _Draft(name, detector.rate, labels, units)
        self._span = _excerpt_rows(detector.settings.window, detector.rate)
        self._spacing = self._span
        self._pieces: list[Traces] = []

    def add(self, output: "Output") -> None:
        """Take the detector's latest output."""
        for event in output.events:
            self._draft.events.add(event.sample, event.label, event.score)
        arrays = output.conditioned, output.filtered, output.components, output.residual
        traces = Traces.of(output.start, *arrays)
        while (shown := self._next_range())[0] < traces.stop:
            self._pieces.append(traces.between(*shown))
            if traces.stop < shown[1]:
                break
            self._close_excerpt()

    def finish(self) -> Chapter:
        """Return the chapter, after the output of `flush` has been added."""
        if self._pieces:
            self._close_excerpt()
        facts = {"Bad samples": f"{self._detector.bad_samples:,}"}
        return self._draft.chapter(self._detector.position, facts)

    def _next_range(self) -> tuple[int, int]:
        start = len(self._draft.excerpts) * self._spacing
        return start, start + self._span

    def _close_excerpt(self) -> None:
        excerpts = self._draft.excerpts
        traces = Traces.join(self._pieces).thinned(self._span)
        models = [model._asdict() for model in self._detector.model()]
        excerpts.append(_Excerpt(self._next_range(), traces, models, self._detector.state))
        self._pieces = []
        if len(excerpts) > MOST_EXCERPTS:
            del excerpts[1::2]
            self._spacing *= 2


def decomposition_chapter(
    name: str,
    result: "Decomposition",
    rate: float,
    labels: Sequence[str] = (),
    units: Sequence[str] = (),
) -> Chapter:
    """Return the chapter about a result of `decompose`."""
    draft = _Draft(name, rate, labels, units)
    for event in result.events:
        draft.events.add(event.sample, event.label, event.score)
    models = [{**vars(part), "active": True, "rate": rate} for part in result.components]
    length, span = len(result.residual), _excerpt_rows(result.settings.window, rate)
    for start in range(0, length, span * -(-length // (span * MOST_EXCERPTS))):
        traces = _decomposed(result, start, start + span).thinned(span)
        draft.excerpts.append(_Excerpt((start, start + span), traces, models, None))
    return draft.chapter(length, {"Components": str(len(models))})


def _decomposed(result: "Decomposition", start: int, stop: int) -> Traces:
    """Rebuild the input and the filter outputs, which a decomposition does not keep."""
    margin = max((len(part.filter) for part in result.components), default=0)
    rows = slice(max(start - margin, 0), stop + margin)
    residual = result.residual[rows]
    signals = np.zeros((len(residual), len(result.components), residual.shape[1]), residual.dtype)
    filtered = np.zeros(signals.shape[:2])
    # Each filter saw what the components before it had left.
    left: NDArray[Any] = residual
    for stage, part in reversed(list(enumerate(result.components))):
        signals[:, stage] = part.signal[rows]
        left = left + signals[:, stage]
        centred = np.ma.masked_invalid(left).anom(axis=0).filled(0)
        filtered[:, stage] = sum(
            fftconvolve(x, h, "same").real for x, h in zip(centred.T, part.filter.T, strict=True)
        )
    return Traces.of(rows.start, left, filtered, signals, residual).between(start, stop)


def write_report(path: str | os.PathLike[str], chapters: Sequence[Chapter]) -> None:
    """Write one page that needs no other file and no network."""
    from streamhosd_services.dashboard.pages import render  # Workers that only digest skip Bokeh.

    if not chapters:
        raise ValueError("there is no recording to report on")
    allowance = PICTURE_BYTES / len(chapters)
    page = render("report", chapters=[_within(allowance, chapter) for chapter in chapters])
    Path(path).write_text(page, encoding="utf-8", errors="replace")


def _within(allowance: float, chapter: Chapter) -> Json:
    """Keep evenly spaced excerpts up to a size, and always the one that the page opens with."""
    excerpts = chapter.excerpts
    stride = max(int(np.ceil(len(json.dumps(excerpts)) / allowance)), 1)
    # Late enough to show a learned model, but not the last, which is usually cut short.
    candidates = [i for i, excerpt in enumerate(excerpts[:-1]) if _has_events(excerpt)]
    opening, first = divmod(max(candidates, default=0), stride)
    return {
        **chapter._asdict(),
        "excerpts": excerpts[first::stride],
        "opening": opening,
    }


def _has_events(excerpt: Json) -> bool:
    return bool(excerpt["frame"]["pictures"]["input"]["data"]["events"]["x"])


def _excerpt_rows(window: float, rate: float) -> int:
    return max(round(_WINDOWS_PER_EXCERPT * window * rate), 1)


def _padded(texts: Sequence[str], count: int) -> Sequence[str]:
    return texts if len(texts) == count else [""] * count


def _clock(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.3g} s"
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
