"""One self-contained HTML page about recordings: their events, and excerpts spread over them."""

import json
import os
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from streamhosd.events import Episode
from streamhosd_services.dashboard.episodes import (
    described,
    gravest_first,
    hides_rate,
    overlapping,
    span_of,
)
from streamhosd_services.dashboard.frames import DOUBTFUL, Json, Model, Scene, frame
from streamhosd_services.dashboard.history import EventHistory, mean_rate
from streamhosd_services.dashboard.traces import Traces
from streamhosd_services.phrases import duration, episode_counts
from streamhosd_services.weights import channel_weights

if TYPE_CHECKING:
    from streamhosd.batch.results import Decomposition
    from streamhosd.online.detector import Detector
    from streamhosd.online.results import Output

MOST_EXCERPTS = 32
PICTURE_BYTES = 4_000_000
"""What all excerpts of a page may take together, unless one for each recording takes more."""

_WINDOWS_PER_EXCERPT = 10
_MOST_LISTED, _MOST_ONSETS = 100, 8
"""Episodes in a chapter's list, and those of them that have an excerpt."""
_LEAD_IN = 0.4
"""The share of an episode's excerpt that comes before it."""
_HELD_SPANS = 2
"""An episode is recognized well after its start, so this many excerpts of signal are held."""


class Chapter(NamedTuple):
    """What a report shows of one recording."""

    name: str
    event_rate: float | None
    """Events a minute of source 0, if that is known."""
    facts: dict[str, str]
    excerpts: list[Json]
    sources: Sequence[tuple[int, float | None]] = ()
    """Each with its rate."""
    summary: str = ""
    """Of all episodes."""
    episodes: Sequence[Json] = ()
    """The longest first. Some have an `excerpt` that shows how they began."""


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
        self.episodes: list[Episode] = []
        self.onsets: dict[Episode, _Excerpt] = {}
        """By the episode as it was when it opened."""

    def chapter(self, length: int, facts: dict[str, str]) -> Chapter:
        events, best = self.events.table(), self._best_channel()

        def drawn(excerpt: _Excerpt, channel: int | None = None) -> Json:
            channel = best if channel is None else channel
            scene = Scene(
                self.rate,
                self.labels,
                self.units,
                channel,
                excerpt.traces.channel(channel),
                excerpt.shown,
                (0, length),
                events,
                [{**m, "weights": channel_weights(m["waveform"])} for m in excerpt.models],
                live=False,
                episodes=self.episodes,
            )
            start, stop = (sample / self.rate for sample in excerpt.shown)
            kinds = [each.kind for each in gravest_first(overlapping(self.episodes, start, stop))]
            state = kinds[0] if kinds else excerpt.state
            return {"caption": f"at {duration(start)}", "state": state, "frame": frame(scene)}

        listed = []
        for episode in _longest(self.episodes, _MOST_LISTED):
            onset = self.onsets.get(episode._replace(end=None))
            entry: Json = described(episode, self.labels, length / self.rate)
            entry |= {"start": episode.start, "caption": duration(episode.start)}
            listed.append(entry | {"excerpt": onset and drawn(onset, episode.channel)})
        rates = {int(each): self._rate_of(events, each) for each in np.unique(events["source"])}
        return Chapter(
            self.name,
            rates.get(0),
            self._facts(events, length, facts),
            [*map(drawn, self.excerpts)],
            [*rates.items()],
            "; ".join(episode_counts(self.episodes)),
            listed,
        )

    def _rate_of(self, events: NDArray[np.void], source: int) -> float | None:
        times = events["sample"][events["source"] == source] / self.rate
        return mean_rate(times, [span_of(e) for e in self.episodes if hides_rate(e, source)])

    def _facts(
        self, events: NDArray[np.void], length: int, further: dict[str, str]
    ) -> dict[str, str]:
        facts = {
            "Duration": duration(length / self.rate),
            "Sampling rate": f"{self.rate:g} Hz",
            "Events": f"{len(events):,}",
        }
        if np.isfinite(events["confidence"]).any():
            facts["Doubtful"] = f"{np.sum(events['confidence'] < DOUBTFUL):,}"
        facts |= further
        for title, values in (("Source", events["source"]), ("Class", events["label"])):
            if title == "Class" or values.any():
                counts = zip(*np.unique(values[values >= 0], return_counts=True), strict=True)
                facts |= {f"{title} {value:.0f}": f"{count:,}" for value, count in counts}
        return facts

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
    doubles. Each comes with the model of its time, so a reader can watch the detector learn. The
    longest episodes get one more each, around their start.
    """

    def __init__(
        self,
        name: str,
        detector: "Detector",
        labels: Sequence[str] = (),
        units: Sequence[str] = (),
    ) -> None:
        self._detector, count = detector, detector.channels
        self._draft = _Draft(name, detector.rate, _padded(labels, count), _padded(units, count))
        self._origin = self._span = self._spacing = 0
        self._recent: deque[Traces] = deque()
        self._awaited: dict[Episode, int] = {}
        """The first row of each excerpt of an episode that is not yet complete."""

    def add(self, output: "Output") -> None:
        """Take the detector's latest output."""
        draft = self._draft
        for event in output.settled:
            draft.events.add(event.sample, event.label, event.score, event.source, event.confidence)
        if len(output.conditioned):
            self._take_rows(output)
        for episode in output.episodes:
            if episode.end is not None:
                draft.episodes.append(episode)
            else:
                first = round(episode.start * draft.rate - _LEAD_IN * self._span)
                self._awaited[episode] = max(first, 0)
        if self._recent:
            self._cut(self._recent[-1].stop - self._span)

    def finish(self) -> Chapter:
        """Return the chapter, after the output of `flush` has been added."""
        if self._recent:
            self._cut(self._recent[-1].stop - 1)
        facts = {"Bad samples": f"{self._detector.bad_samples:,}"}
        if (settings := self._detector.settings).preset == "auto" and not settings.undecided:
            facts["Chosen settings"] = settings.as_flags()
        return self._draft.chapter(self._detector.position, facts)

    def _take_rows(self, output: "Output") -> None:
        span = _excerpt_rows(self._detector.settings.window, self._draft.rate)
        if span != self._span:  # At first, and when the preset `auto` has chosen.
            self._origin, self._span, self._spacing = output.start, span, span
            self._draft.excerpts.clear()
        while self._recent and self._recent[0].stop < output.start - _HELD_SPANS * self._span:
            self._recent.popleft()
        arrays = output.conditioned, output.filtered, output.components, output.residual
        self._recent.append(Traces.of(output.start, *arrays))

    def _cut(self, latest: int) -> None:
        """Make the excerpts that start no later than the row `latest`."""
        draft = self._draft
        while (start := self._origin + len(draft.excerpts) * self._spacing) <= latest:
            draft.excerpts.append(self._excerpt(start))
            if len(draft.excerpts) > MOST_EXCERPTS:
                del draft.excerpts[1::2]
                self._spacing *= 2
        due = [episode for episode, start in self._awaited.items() if start <= latest]
        for episode in due:
            if (start := self._awaited.pop(episode)) >= self._recent[0].start:
                draft.onsets[episode] = self._excerpt(start)
        if due:
            for episode in _longest(draft.episodes, len(draft.episodes))[_MOST_ONSETS:]:
                draft.onsets.pop(episode._replace(end=None), None)

    def _excerpt(self, start: int) -> _Excerpt:
        stop = start + self._span
        pieces = [piece.between(start, stop) for piece in self._recent if piece.stop > start]
        traces = Traces.join([piece for piece in pieces if piece.start < stop] or pieces[:1])
        models = [model._asdict() for model in self._detector.model()]
        return _Excerpt((start, stop), traces.thinned(self._span), models, self._detector.state)


def _longest(episodes: Sequence[Episode], count: int) -> list[Episode]:
    return sorted(episodes, key=lambda episode: episode.start - span_of(episode)[1])[:count]


def decomposition_chapter(
    name: str,
    result: "Decomposition",
    rate: float,
    labels: Sequence[str] = (),
    units: Sequence[str] = (),
) -> Chapter:
    """Return the chapter about a result of `decompose`."""
    count = result.residual.shape[1]
    draft = _Draft(name, rate, _padded(labels, count), _padded(units, count))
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
    """Keep evenly spaced excerpts up to a size, and always the one that the page opens with.

    Those of episodes may take a third of it.
    """
    excerpts, episodes, room = chapter.excerpts, [], allowance / 3
    for episode in chapter.episodes:
        size = len(json.dumps(episode["excerpt"]))
        fits = size <= room
        room -= size * fits
        episodes.append(episode if fits else episode | {"excerpt": None})
    stride = max(int(np.ceil(len(json.dumps(excerpts)) / (2 * allowance / 3 + room))), 1)
    # Late enough to show a learned model, but not the last, which is usually cut short.
    candidates = [i for i, excerpt in enumerate(excerpts[:-1]) if _has_events(excerpt)]
    opening, first = divmod(max(candidates, default=0), stride)
    return {
        **chapter._asdict(),
        "excerpts": excerpts[first::stride],
        "opening": opening,
        "episodes": sorted(episodes, key=lambda episode: episode["start"]),
    }


def _has_events(excerpt: Json) -> bool:
    return bool(excerpt["frame"]["pictures"]["input"]["data"]["events"]["x"])


def _excerpt_rows(window: float, rate: float) -> int:
    return max(round(_WINDOWS_PER_EXCERPT * window * rate), 1)


def _padded(texts: Sequence[str], count: int) -> Sequence[str]:
    return texts if len(texts) == count else [""] * count
