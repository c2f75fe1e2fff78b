"""Play a recording through the service, and follow what it publishes."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import urlencode

import numpy as np
from numpy.typing import NDArray

from streamhosd import Detector, wire
from streamhosd.client import Subscriber
from streamhosd.events import Episode
from streamhosd.recordings import Recording
from streamhosd_services.dashboard.board import KINDS
from streamhosd_services.dashboard.history import EventHistory
from streamhosd_services.dashboard.stream import Stream
from streamhosd_services.demo.browser import open_in_browser
from streamhosd_services.demo.terminal import live_view
from streamhosd_services.player import play
from streamhosd_services.server.config import parse_config
from streamhosd_services.server.service import Service

_FREE_PORT = "tcp://127.0.0.1:*"
_REFRESH = 0.1


class Outcome(NamedTuple):
    """What the service did with the recording."""

    samples: int
    settled: NDArray[np.void]
    """An `EventHistory.table`."""
    first_prompt: float
    """The sample of the first prompt event; infinite if there was none."""
    episodes: Sequence[Episode]
    """Those that ended, in seconds of the recording."""


def show(
    recording: Recording,
    settings: Mapping[str, Any],
    stop: threading.Event,
    *,
    duration: float = math.inf,
    speed: float = 1.0,
    browser: bool = True,
) -> Outcome:
    """Run until the recording ends, `duration` seconds of it have played, or `stop` is set."""
    # The service would only log settings that do not suit the stream, and go on without it.
    Detector(recording.rate, len(recording.labels), **settings)
    name = wire.printable(recording.name)
    defaults = {**settings, "channels": [*range(len(recording.labels))]}  # Chosen already.
    config = {"inputs": [f"zmq-pull:{_FREE_PORT}"], "publish": _FREE_PORT, "defaults": defaults}
    with ExitStack() as stack:
        service = stack.enter_context(Service(parse_config(config)))
        jobs = [stack.enter_context(_in_thread(service.run, service.stop))]
        endpoint = service.publish_endpoint
        print(f"Service:   {endpoint}", flush=True)
        jobs += _start_dashboard(stack, endpoint, name, browser)
        print("Ctrl-C ends the demo.\n", flush=True)

        subscriber = stack.enter_context(Subscriber(endpoint, (*KINDS, "signal", "model")))
        while not subscriber.receive(_REFRESH):  # Then no event can go unheard.
            _raise_failure(jobs)
        target = f"zmq-pull:{service.input_endpoints[0]}"
        replay = partial(
            play, recording, target, name=name, speed=speed, duration=duration, stop=stop
        )
        player = stack.enter_context(_in_thread(replay, stop.set))
        return _follow(subscriber, player, jobs, stop)


def _start_dashboard(stack: ExitStack, source: str, name: str, browser: bool) -> list[Future[None]]:
    try:
        from streamhosd_services.dashboard.server import Dashboard
    except ModuleNotFoundError:
        print('Dashboard: not installed. In a clone of streamhosd, run pip install ".[dashboard]"')
        return []
    dashboard = stack.enter_context(Dashboard([source]))
    address = f"{dashboard.address}stream?{urlencode({'name': name})}"
    print(f"Dashboard: {address}")
    if browser:
        open_in_browser(address)
    return [stack.enter_context(_in_thread(dashboard.run, dashboard.stop))]


def _follow(
    subscriber: Subscriber,
    player: Future[None],
    jobs: Sequence[Future[None]],
    stop: threading.Event,
) -> Outcome:
    events, first_prompt, stream, drawn = EventHistory(), math.inf, None, 0.0
    ended: list[Episode] = []
    with live_view() as draw:
        while True:
            has_ended = player.done()
            _raise_failure([player, *jobs])
            message, now = subscriber.receive(_REFRESH), time.monotonic()
            if message is None or message.stream == wire.SERVICE:
                if has_ended and stream is None and stop.is_set():
                    return Outcome(0, events.table(), first_prompt, [])
                continue
            body = message.body
            if message.kind == "event":
                first_prompt = min(first_prompt, body["sample"])
            elif message.kind == "settled":
                events.add(body["sample"], body["label"], body["score"])
            elif message.kind == "episode" and body["end"] is not None:
                ended.append(Episode._make(body[field] for field in Episode._fields))
            elif message.kind == "status":
                if has_ended and body["state"] == "lost":
                    episodes = [_from_the_start(episode, body) for episode in ended]
                    return Outcome(body["samples"], events.table(), first_prompt, episodes)
                stream = stream or Stream("", message, now)
            if stream and not has_ended:
                stream.take(message, now)
                if now - drawn >= _REFRESH:
                    draw(stream)
                    drawn = now


def _from_the_start(episode: Episode, status: Mapping[str, Any]) -> Episode:
    """The player stamps its samples by the time of day."""
    origin = status["time"] - (status["samples"] + status["lost_samples"] - 1) / status["rate"]
    return episode._replace(start=episode.start - origin, end=episode.end and episode.end - origin)


@contextmanager
def _in_thread(run: Callable[[], None], stop: Callable[[], None]) -> Iterator[Future[None]]:
    with ThreadPoolExecutor(1) as thread:
        try:
            yield thread.submit(run)
        finally:
            stop()


def _raise_failure(jobs: Sequence[Future[None]]) -> None:
    for job in jobs:
        if job.done():
            job.result()
