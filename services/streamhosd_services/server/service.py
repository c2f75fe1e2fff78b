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
from streamhosd_services.server.checkpoints import prepare_folder
from streamhosd_services.server.chores import STATUS_SECONDS, TICK_SECONDS
from streamhosd_services.server.commands import Command
from streamhosd_services.server.config import Config
from streamhosd_services.server.control import Control
from streamhosd_services.server.engine import Engine
from streamhosd_services.server.metrics import MetricsServer
from streamhosd_services.server.pool import Pool
from streamhosd_services.sinks.event_log import EventLog
from streamhosd_services.sinks.publisher import Publisher
from streamhosd_services.sources import open_source
from streamhosd_services.sources.base import Source
from streamhosd_services.warming import warm_up_with_notice

log = logging.getLogger(__name__)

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
        self._log_ready()
        engine, awake = self._engine, 1.0
        next_tick = next_read = self._last_turn = time.perf_counter()
        while not self._stopping:
            now, has_room = time.perf_counter(), not engine.is_full
            is_gathering = now < next_read
            until = min(next_tick, next_read) if is_gathering else next_tick
            wait = 0.0 if engine.has_chores else max(until - now, 0.0)
            pollables = self._pollables(has_room and not is_gathering)
            ready = dict(zmq.zmq_poll(pollables, int(1000 * wait + 0.999)))
            now = time.perf_counter()
            awake += has_room * min(now - self._last_turn, _STALL_SECONDS)
            self._last_turn = now
            engine.set_clock(awake)
            if self._serve(ready):
                next_read = now + _gathering_time(len(engine.streams))
            if now >= next_tick:
                next_tick = now + TICK_SECONDS
                self._tick(now)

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
        self._event_log = self._control = self._metrics = None
        if config.state:
            prepare_folder(config.state)
        if config.event_log:
            self._event_log = parts.enter_context(
                closing(EventLog(config.event_log, self._notices, config.event_log_size))
            )
        keeps_statuses = bool(config.metrics) or config.workers > 1
        self._publisher = Publisher(config.publish, sockets, self._event_log, keeps_statuses)
        if config.control:
            self._control = Control(config.control, sockets, self._obey)
        warm_up_with_notice()  # Workers then find the kernels in the cache.
        self._pool = Pool(config, self._publisher, self._notices) if config.workers > 1 else None
        self._engine = self._pool or Engine(config, self._publisher.publish, self._notices)
        parts.callback(self._engine.close)
        self._engine.subscribe(self._publisher.needs, ())
        self._started = self._last_turn = self._next_status = time.perf_counter()
        self._publish_status()
        if config.metrics:
            probes = {"/live": self._hang, "/ready": self._ailment, "/health": self._ailment}
            statuses = self._publisher.statuses.copy
            metrics = MetricsServer(config.metrics, config.insecure, statuses, probes)
            self._metrics = parts.enter_context(closing(metrics))
        for text in config.inputs:
            self._sources.append(open_source(text, sockets))
            parts.callback(self._sources[-1].stop)
        self._inputs = [(source.pollable, zmq.POLLIN) for source in self._sources]
        self._others = [(own.socket, zmq.POLLIN) for own in (self._publisher, self._control) if own]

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

    def _pollables(self, is_reading: bool) -> list[tuple[Any, int]]:
        return [
            *(self._inputs if is_reading else ()),
            *self._others,
            *self._engine.pollables.items(),
        ]

    def _serve(self, ready: dict[Any, int]) -> bool:
        """Return whether an input was read."""
        # Subscriptions first, so that one made before a sample was sent sees its events.
        if self._publisher.socket in ready:
            fresh = self._publisher.read_subscriptions()
            if wire.topic("status", wire.SERVICE).startswith(fresh):
                self._publish_status()
            self._engine.subscribe(self._publisher.needs, fresh)
        sources = [source for source in self._sources if source.pollable in ready]
        for source in sources:
            self._engine.take(source.read(), source.name)
        self._engine.work(ready)
        if self._control and self._control.socket in ready:
            self._control.answer()
        return bool(sources)

    def _obey(self, command: Command) -> dict[str, Any]:
        try:
            self._engine.check(command)
            streams = self._engine.obey(command)
        finally:
            status = self._status()  # The probes then know of a `save` that failed.
        if not streams and (cause := command.explain_none(self._engine.streams)):
            raise ValueError(cause)
        if command.verb != "status":
            log.info("control: %s of %d streams", command.verb, len(streams))
        return {"service": status, "streams": streams}

    def _tick(self, now: float) -> None:
        for source in self._sources:
            if refusal := source.tend():
                self._engine.take([refusal], source.name)
        if now >= self._next_status:
            self._next_status = now + STATUS_SECONDS
            self._publish_status()  # This also has the event log retry what it could not write.
            self._give_up_if_hopeless()

    def _give_up_if_hopeless(self) -> None:
        """A mistake in a command line should end it; a service that has worked keeps trying."""
        refusals = self._summary.refusals
        if not self._summary.has_admitted and all(
            source.has_one_stream and source.name in refusals for source in self._sources
        ):
            raise ValueError(refusals[self._sources[-1].name])

    def _publish_status(self) -> None:
        self._publisher.publish([("status", wire.SERVICE, self._status())])

    def _status(self) -> dict[str, Any]:
        summary = self._summary = self._engine.summary()
        return {
            "state": "tracking" if summary.live else "waiting",
            "streams": summary.streams,
            "uptime": time.perf_counter() - self._started,
            "received_messages": summary.received,
            "refused_messages": summary.refused,
            "workers": self._pool.pids if self._pool else [],
            "worker_restarts": self._pool.restarts if self._pool else 0,
            "notice": self._notices.latest,
        }

    def _hang(self) -> str:
        """The one ailment that a restart cures. With a full disk it would drop unwritten events.

        Probes are called from other threads: they read only what is replaced whole.
        """
        if (idle := time.perf_counter() - self._last_turn) > _HUNG_SECONDS:
            return f"the service has not looked at its inputs for {idle:.0f} s"
        if self._pool and (idle := self._pool.longest_silence()) > _HUNG_SECONDS:
            return f"a worker has not looked at its inputs for {idle:.0f} s"
        return ""

    def _ailment(self) -> str:
        if self._event_log and self._event_log.is_failing:
            return "the event log cannot be written"
        if self._summary.cannot_save:
            return "checkpoints cannot be written"
        return self._hang()


def _gathering_time(streams: int) -> float:
    """Seconds from one read to the next. A turn costs as much as several messages, so with many
    streams it pays to let them gather. A few, as in a closed loop, never wait.
    """
    return min((streams - 32) * 1e-4, 0.02)
