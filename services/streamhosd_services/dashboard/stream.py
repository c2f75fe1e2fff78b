"""What the dashboard remembers of one stream."""

import math
from collections import deque
from typing import Any

import numpy as np

from streamhosd.client import Message
from streamhosd.events import Episode
from streamhosd_services.dashboard.episodes import EpisodeHistory, described, hides_rate
from streamhosd_services.dashboard.frames import Json, Model, Scene, frame
from streamhosd_services.dashboard.history import EventHistory, still_pending
from streamhosd_services.dashboard.traces import Traces
from streamhosd_services.phrases import channel_names

SPANS = (0.1, 0.5, 2, 5, 10, 30)
"""The choices of seconds on screen."""
DEFAULT_SPAN = 10
HISTORY = 300
"""Most seconds of event rate on screen."""

_SPARK_POINTS = 60
_MOST_VALUES = 2**24
"""Of a watched stream's signal: 64 MB, which shortens the trace of hundreds of channels."""
_FAULTS = {
    "gaps": "Gaps",
    "lost_samples": "Lost samples",
    "bad_samples": "Bad samples",
    "refused_messages": "Bad messages",
}
_STATUS_KEYS = (
    *("stream", "run", "state", "rate", "labels", "units", "lag", "event_rate", "frozen"),
    *("events", "samples", "bad_channels", "notice", "time", "measured_rate", *_FAULTS),
)
_LATER_KEYS: Json = {
    "settled": None,
    "quality": None,
    "episodes": (),
    "sources": (),
    "remove": None,
    "removing": None,
    "settings": {},
    "flags": "",
}
"""What stands in for them with a service of version 0.1."""
_NOT_CURRENT = ("lost", "offline")


def _needed(status: dict[str, Any]) -> dict[str, Any]:
    """A status that lacks a key fails here, on arrival, instead of spoiling every page."""
    later = {key: status.get(key, default) for key, default in _LATER_KEYS.items()}
    return {key: status[key] for key in _STATUS_KEYS} | later


class Stream:
    """The latest status, recent events and episodes and, while watched, the signal and model."""

    def __init__(self, endpoint: str, status: Message, now: float) -> None:
        self.endpoint = endpoint
        self.heard = now
        self.status = _needed(status.body)
        self._settled, self._prompt = EventHistory(), EventHistory()
        self._episodes = EpisodeHistory()
        self._missed_events = 0
        self._rates: deque[float | None] = deque(maxlen=_SPARK_POINTS)
        self._next_rate = now
        self._pieces: deque[Traces] = deque()
        self._models: list[Model] = []
        self._anchor = 0, 0.0
        """The first sample of the latest piece, and its time on the source's clock."""

    def continues_with(self, status: Message) -> bool:
        """Whether a status is of the same run and layout, so that old and new samples line up."""
        return all(status.body[key] == self.status[key] for key in ("run", "rate", "labels"))

    def take(self, message: Message, now: float) -> None:
        body = message.body
        match message.kind:
            case "status":
                self._take_status(_needed(body), now)
            case "event" | "settled":
                final = "event" if self.status["settled"] is None else "settled"
                history = self._settled if message.kind == final else self._prompt
                further = body.get("source", 0), body.get("confidence", math.nan)
                history.add(body["sample"], body["label"], body["score"], *further)
                self._missed_events += message.missed * (message.kind == final)
            case "episode":
                self._episodes.take(body)
            case "signal" if body["labels"] == self.status["labels"]:
                arrays = (body[key] for key in ("input", "filtered", "components", "residual"))
                self._take_signal(Traces.of(body["start"], *arrays))
                self._anchor = body["start"], body["t0"]
            case "model" if body["labels"] == self.status["labels"]:
                self._models = body["components"]

    def forget_pictures(self) -> None:
        """Free what only a watcher needs."""
        self._pieces.clear()
        self._models = []

    def readings(self, state: str) -> Json:
        """Return what every view says first, given the `state` that the stream is really in.

        `condition` is the word on its badge: the state, unless that would hide an episode.
        """
        status, is_current = self.status, state not in _NOT_CURRENT
        episodes = self._episodes.open() if is_current else []
        blind = any(each.kind == "unreadable" and not each.source for each in episodes)
        has_quality = (state == "tracking" or bool(episodes)) and not blind
        return {
            "state": state,
            "condition": episodes[0].kind if episodes and state != "bad-signal" else state,
            "episodes": [described(each, status["labels"], status["time"]) for each in episodes],
            "quality": status["quality"] if has_quality else None,
            "event_rate": self._event_rate(state, 0, status["event_rate"]),
            "sources": [
                (each["source"], self._event_rate(state, each["source"], each["rate"]))
                for each in status["sources"]
            ],
        }

    def tile(self, state: str) -> Json:
        """Return the stream's entry in the overview."""
        status = self.status
        faults = [f"{name}: {status[key]:,}" for key, name in _FAULTS.items() if status[key]]
        count = len(status["labels"])
        layout = f"{status['rate']:g} Hz · {count} channel{'s' * (count != 1)}"
        return {
            "name": status["stream"],
            **self.readings(state),
            "rates": list(self._rates),
            "note": " · ".join([*self._warnings(), *faults]) or layout,
        }

    def page(self, state: str, channel: int, span: float) -> Json:
        """Return all that the stream's own page shows."""
        status = self.status
        facts = {
            "Sampling rate": f"{status['rate']:g} Hz",
            "Events": f"{status['settled'] or status['events']:,}",
            "Lag": f"{1000 * status['lag']:,.0f} ms",
            "Learning": "frozen" if status["frozen"] else "on",
            **{name: f"{status[key]:,}" for key, name in _FAULTS.items()},
        }
        if status["settings"].get("preset") == "auto" and "window" in status["settings"]:
            facts["Chosen settings"] = status["flags"]
        if status["notice"]:
            facts["Latest notice"] = status["notice"]
        channels = channel_names(status["labels"])
        scene = self.scene(min(channel, len(channels) - 1), span) if channels else None
        return {
            **self.readings(state),
            "detail": " ".join(f"{warning}." for warning in self._warnings()),
            "facts": facts,
            "channels": channels,
            "frame": scene and frame(scene),
        }

    def scene(self, channel: int, span: float) -> Scene:
        """Return the last `span` seconds of one channel."""
        rate, events = self.status["rate"], self._settled.table()
        rows = max(round(span * rate), 1)
        if self._pieces:
            stop = self._pieces[-1].stop
            recent = [p.channel(channel) for p in self._pieces if p.stop >= stop - rows]
            traces = Traces.join(recent).between(stop - rows, stop).thinned(rows)
            anchor = self._anchor
        else:
            stop = self.status["samples"] + self.status["lost_samples"]
            traces = Traces.none(stop, len(self._models))
            anchor = stop, self.status["time"]
        window, refractory = (
            rate * (self.status["settings"].get(key) or 0) for key in ("window", "refractory")
        )
        # In whole seconds, so that the rate plot is drawn once a second and not with every frame.
        now = round(stop // rate * rate)
        known = (now - events["sample"][0]) / rate if len(events) else 0
        history = min(60 * max(math.ceil(known / 60), 1), HISTORY)
        return Scene(
            rate,
            self.status["labels"],
            self.status["units"],
            channel,
            traces,
            shown=(stop - rows, stop),
            history=(now - round(history * rate), now),
            events=events,
            models=self._models,
            live=True,
            pending=still_pending(self._prompt.table(), events, stop, window, refractory),
            episodes=[self._by_samples(each, *anchor) for each in self._episodes.all()],
            remove=self.status["remove"],
            removing=self.status["removing"] or (),
        )

    def _by_samples(self, episode: Episode, sample: int, time: float) -> Episode:
        """Go from the source's clock to the pictures', given one moment on both."""

        def convert(moment: float) -> float:
            samples = sample + (moment - time) * self.status["measured_rate"]
            return float(samples / self.status["rate"])

        end = None if episode.end is None else convert(episode.end)
        return episode._replace(start=convert(episode.start), end=end)

    def _take_status(self, status: dict[str, Any], now: float) -> None:
        self.status, self.heard = status, now
        memory = 1.1 * HISTORY
        self._settled.keep_last(memory * status["rate"])
        self._prompt.keep_last(max(SPANS) * status["rate"])
        self._episodes.reconcile(status["episodes"], status["time"], memory)
        if now >= self._next_rate:
            period = HISTORY / _SPARK_POINTS
            skipped = int((now - self._next_rate) / period)
            rate = self._event_rate(status["state"], 0, status["event_rate"])
            self._rates.extend([None] * min(skipped, _SPARK_POINTS))
            self._rates.append(rate and round(rate, 1))
            self._next_rate += (skipped + 1) * period

    def _take_signal(self, piece: Traces) -> None:
        pieces = self._pieces
        if pieces and (
            piece.start < pieces[-1].stop
            or piece.components.shape[1:] != pieces[-1].components.shape[1:]
        ):
            pieces.clear()
        pieces.append(piece)
        width = sum(np.prod(array.shape[1:]) for array in piece.arrays)
        rows = min(max(SPANS) * self.status["rate"], _MOST_VALUES / width)
        while pieces[0].stop < piece.stop - rows:
            pieces.popleft()

    def _event_rate(self, state: str, source: int, per_second: float) -> float | None:
        """Events a minute, or None when nobody knows."""
        hidden = any(hides_rate(episode, source) for episode in self._episodes.open())
        return 60 * per_second if state == "tracking" and per_second and not hidden else None

    def _warnings(self) -> list[str]:
        status, warnings = self.status, []
        if status["bad_channels"]:
            names = channel_names(status["labels"])
            warnings.append(
                f"Flat or pinned: {', '.join(names[i] for i in status['bad_channels'])}"
            )
        if status["lag"] > 1:
            warnings.append(f"The service is {status['lag']:.0f} s behind")
        if self._missed_events:
            warnings.append(f"Events that did not reach the dashboard: {self._missed_events:,}")
        return warnings
