"""The service's parts, wired together, and the one thread that owns all its sockets."""

import logging
import time
from contextlib import ExitStack, closing
from typing import Any, Self

import zmq

from streamhosd import wire
from streamhosd.keys import optional_keys
from streamhosd.sockets import Sockets
from streamhosd_services.lsl import confine_lsl, load_pylsl
from streamhosd_services.notices import Notices
from streamhosd_services.server.checkpoints import Checkpoints
from streamhosd_services.server.chores import STATUS_SECONDS, Chores
from streamhosd_services.server.config import Config
from streamhosd_services.server.control import Control
from streamhosd_services.server.hub import Hub
from streamhosd_services.server.metrics import MetricsServer, Statuses
from streamhosd_services.server.reporter import Reporter
from streamhosd_services.server.workers import Workers
from streamhosd_services.sinks.event_log import EventLog
from streamhosd_services.sinks.publisher import Publisher
from streamhosd_services.sources import open_source
from streamhosd_services.sources.base import Source
from streamhosd_services.warming import warm_up_with_notice

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.1
_CHORE_SECONDS = 0.002
_STALL_SECONDS = 0.5
_HUNG_SECONDS = 10.0


class Service:
    """Creating one compiles the kernels and then opens everything, or raises `ValueError`.

    `run` serves until `stop`, which any thread or a signal handler may call. `close` publishes the
    last events, saves, and releases the ports.
    """

    def __init__(self, config: Config) -> None:
        self._stopping = False
        self._notices = Notices()
        with ExitStack() as parts:
            self._open(config, parts)
            self._parts = parts.pop_all()
        self.publish_endpoint = self._publisher.endpoint
        self.input_endpoints = [source.endpoint for source in self._sources]
        self.control_endpoint = self._control.endpoint if self._control else None
        self.metrics_url = self._metrics.url if self._metrics else None

    def run(self) -> None:
        """Raises `ValueError` if no stream has come and none can, as when two match a query."""
        poller = zmq.Poller()
        for source in self._sources:
            poller.register(source.pollable, zmq.POLLIN)
        poller.register(self._publisher.socket, zmq.POLLIN)
        if self._control:
            poller.register(self._control.socket, zmq.POLLIN)
        self._log_ready()
        next_tick = self._last_turn = time.perf_counter()
        while not self._stopping:
            wait = 0.0 if self._chores.unvisited else max(next_tick - time.perf_counter(), 0.0)
            ready = dict(poller.poll(int(1000 * wait + 0.999)))
            began = time.perf_counter()
            self._hub.awake += min(began - self._last_turn, _STALL_SECONDS)
            self._last_turn = began
            self._serve(ready)
            now = time.perf_counter()
            if now >= next_tick:
                next_tick = now + _TICK_SECONDS
                self._tick(now)
            # Under overload the chores keep a share of the time, so that status still tells of it.
            self._chores.work_until(now + max(_CHORE_SECONDS, (now - began) / 2))

    def stop(self) -> None:
        self._stopping = True

    def close(self) -> None:
        self._parts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, config: Config, parts: ExitStack) -> None:
        """Parts close in reverse: inputs stop, streams are wound up, and only then sinks close."""
        keys = optional_keys(config.key, config.server_key, config.allow)
        if config.lsl_local:
            confine_lsl()
        if config.lsl_out:
            load_pylsl()
        sockets = parts.enter_context(Sockets(keys, insecure=config.insecure))
        self._sources: list[Source] = []
        parts.callback(self._close_sources)
        self._publisher = Publisher(config.publish, sockets)
        self._checkpoints = self._event_log = self._control = self._metrics = None
        if config.state:
            self._checkpoints = parts.enter_context(
                closing(Checkpoints(config.state, self._notices))
            )
        if config.event_log:
            self._event_log = parts.enter_context(
                closing(EventLog(config.event_log, self._notices, config.event_log_size))
            )
        reporter = Reporter(self._publisher, self._event_log, config.lsl_out)
        self._reporter = parts.enter_context(closing(reporter))
        workers = parts.enter_context(closing(Workers(config.threads)))
        hub = Hub(config, reporter, workers, self._checkpoints, self._notices)
        self._hub = parts.enter_context(closing(hub))
        self._chores = Chores(config, hub, reporter, self._checkpoints)
        if config.control:
            self._control = Control(config.control, sockets, hub, self._status)
        warm_up_with_notice()
        self._started = self._last_turn = self._next_status = time.perf_counter()
        self._latest_status = self._status()
        if config.metrics:
            probes = {"/live": self._hang, "/ready": self._ailment, "/health": self._ailment}
            metrics = MetricsServer(config.metrics, config.insecure, self._statuses, probes)
            self._metrics = parts.enter_context(closing(metrics))
        for text in config.inputs:
            self._sources.append(open_source(text, sockets))
            parts.callback(self._sources[-1].stop)
        self._unrefused = set(self._sources)

    def _close_sources(self) -> None:
        for source in self._sources:
            source.close()

    def _log_ready(self) -> None:
        outputs = {
            "publishing on": self.publish_endpoint,
            "control on": self.control_endpoint,
            "metrics on": self.metrics_url,
        }
        parts = [f"reading {source.name}" for source in self._sources]
        parts += [f"{words} {address}" for words, address in outputs.items() if address]
        log.info("ready: %s", ", ".join(parts))

    def _serve(self, ready: dict[Any, int]) -> None:
        # Subscriptions first, so that one made before a sample was sent sees its events.
        if self._publisher.socket in ready:
            self._greet(self._publisher.read_subscriptions())
        for source in self._sources:
            if source.pollable in ready:
                refused = self._hub.refused
                self._hub.take(source.read(), source.name)
                if self._hub.refused != refused and source.has_one_stream:
                    self._give_up_if_hopeless(source)
        self._hub.work()
        if self._control and self._control.socket in ready:
            self._control.answer()

    def _give_up_if_hopeless(self, refused: Source) -> None:
        """A mistake in a command line should end it; a service that has worked keeps trying."""
        self._unrefused.discard(refused)
        if not self._unrefused and not self._hub.has_admitted:
            raise ValueError(self._hub.last_refusal)

    def _greet(self, prefixes: tuple[bytes, ...]) -> None:
        if wire.topic("status", wire.SERVICE).startswith(prefixes):
            self._publisher.publish("status", wire.SERVICE, self._status())
        for feed in self._hub.feeds.values():
            self._reporter.greet(feed, prefixes)

    def _tick(self, now: float) -> None:
        for source in self._sources:
            if refusal := source.tend():
                self._hub.take([refusal], source.name)
        if now >= self._next_status:
            self._next_status = now + STATUS_SECONDS
            self._latest_status = self._status()
            self._publisher.publish("status", wire.SERVICE, self._latest_status)
            if self._event_log:
                self._event_log.append()
        self._chores.begin_round()

    def _status(self) -> dict[str, Any]:
        hub = self._hub
        return {
            "state": "waiting" if all(feed.is_lost for feed in hub.feeds.values()) else "tracking",
            "streams": len(hub.tracks),
            "uptime": time.perf_counter() - self._started,
            "received_messages": hub.received,
            "refused_messages": hub.refused,
            "notice": self._notices.latest,
        }

    def _statuses(self) -> Statuses:
        """Called from other threads, like the probes: they read only what is replaced whole."""
        tracks = self._hub.tracks.copy()
        statuses = {name: track.status for name, track in tracks.items() if track.status}
        return {wire.SERVICE: self._latest_status, **statuses}

    def _hang(self) -> str:
        """The one ailment that a restart cures. With a full disk it would drop unwritten events."""
        if (idle := time.perf_counter() - self._last_turn) > _HUNG_SECONDS:
            return f"the service has not looked at its inputs for {idle:.0f} s"
        return ""

    def _ailment(self) -> str:
        if self._event_log and self._event_log.is_failing:
            return "the event log cannot be written"
        if self._checkpoints and self._checkpoints.is_failing:
            return "checkpoints cannot be written"
        return self._hang()
