"""`--metrics`: Prometheus metrics at /metrics, and the probes /live, /ready and /health."""

import socket
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamhosd import wire
from streamhosd.events import EpisodeKind
from streamhosd.sockets import is_loopback

Statuses = Mapping[str, Mapping[str, Any]]
"""The latest status by stream, that of `_service` included."""

Probe = Callable[[], str]
"""Returns what is wrong with the service, or nothing."""

_COUNTERS = {
    "events": "Prompt events published.",
    "settled": "Settled events published.",
    "samples": "Samples processed.",
    "messages": "Messages taken in.",
    "gaps": "Holes in the stream.",
    "lost_samples": "Samples that never came.",
    "bad_samples": "Values that came as NaN or infinity.",
    "lost_messages": "Steps missing from the producer's seq.",
    "refused_messages": "Messages that broke the protocol or a limit.",
    "duplicates": "Messages that had come before.",
    "jumps": "Times that the source's clock started anew.",
}
_GAUGES = {
    "lag": ("lag_seconds", "How far the service is behind the source."),
    "event_rate": ("event_rate_hertz", "Events per second."),
    "measured_rate": ("sampling_rate_hertz", "Samples per second, by the stamps."),
    "quality": ("quality", "How well events can be seen, from 0 to 1."),
    "frozen": ("frozen", "1 while learning is paused."),
}


class MetricsServer:
    """Answers from threads of its own, so a service that hangs is seen to hang."""

    def __init__(
        self,
        address: tuple[str, int],
        insecure: bool,
        statuses: Callable[[], Statuses],
        probes_by_route: Mapping[str, Probe],
    ) -> None:
        host, port = address
        if not (insecure or is_loopback(host)):
            raise ValueError(
                f"metrics on {host} are open to the network, and keys do not cover them: "
                "accept that with --insecure"
            )
        registry = CollectorRegistry()
        registry.register(_StatusCollector(statuses))
        ProcessCollector(registry=registry)
        try:
            self._server = _Server(address, registry, probes_by_route)
        except OSError as error:
            raise ValueError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._server.server_address[1]}"
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()


class _StatusCollector(Collector):
    def __init__(self, statuses: Callable[[], Statuses]) -> None:
        self._statuses = statuses

    def collect(self) -> Iterator[Metric]:
        streams = dict(self._statuses())
        service = streams.pop(wire.SERVICE)
        yield GaugeMetricFamily("streamhosd_streams", "Streams held.", service["streams"])
        for key in ("received", "refused"):
            text = f"Messages {key}, over all inputs."
            name = f"streamhosd_service_{key}_messages"
            yield CounterMetricFamily(name, text, service[f"{key}_messages"])
        text = "Workers that died and were replaced."
        yield CounterMetricFamily("streamhosd_worker_restarts", text, service["worker_restarts"])
        for key, text in _COUNTERS.items():
            counter = CounterMetricFamily(f"streamhosd_{key}", text, labels=["stream"])
            for stream, status in streams.items():
                counter.add_metric([stream], status[key])
            yield counter
        for key, (name, text) in _GAUGES.items():
            gauge = GaugeMetricFamily(f"streamhosd_{name}", text, labels=["stream"])
            for stream, status in streams.items():
                gauge.add_metric([stream], float(status[key]))
            yield gauge
        text = "1 for the state that a stream is in."
        gauge = GaugeMetricFamily("streamhosd_state", text, labels=["stream", "state"])
        for stream, status in streams.items():
            for state in wire.STATES:
                gauge.add_metric([stream, state], float(status["state"] == state))
        yield gauge
        text = "Episodes that are open."
        gauge = GaugeMetricFamily("streamhosd_open_episodes", text, labels=["stream", "kind"])
        for stream, status in streams.items():
            kinds = [episode["kind"] for episode in status["episodes"]]
            for kind in get_args(EpisodeKind):
                gauge.add_metric([stream, kind], kinds.count(kind))
        yield gauge
        text = "Events per second of each source; 0 where that is not known."
        gauge = GaugeMetricFamily("streamhosd_source_rate_hertz", text, labels=["stream", "source"])
        for stream, status in streams.items():
            for source in status["sources"]:
                gauge.add_metric([stream, str(source["source"])], source["rate"])
        yield gauge


class _Server(ThreadingHTTPServer):
    # On Windows this would let a second service take a port that is in use.
    allow_reuse_address = sys.platform != "win32"

    def __init__(
        self, address: tuple[str, int], registry: CollectorRegistry, probes: Mapping[str, Probe]
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.registry, self.probes = registry, probes
        super().__init__(address, _Handler)

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer would ask DNS for its own name, and wait.

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # A scraper that gave up is no fault.
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        route = self.path.partition("?")[0]
        if route == "/metrics":
            self._reply(HTTPStatus.OK, generate_latest(self.server.registry))
        elif route not in self.server.probes:
            routes = ", ".join(["/metrics", *self.server.probes])
            self._reply(HTTPStatus.NOT_FOUND, f"the routes are {routes}\n".encode())
        elif ailment := self.server.probes[route]():
            self._reply(HTTPStatus.SERVICE_UNAVAILABLE, f"{ailment}\n".encode())
        else:
            self._reply(HTTPStatus.OK, b"ok\n")

    def log_message(self, *_: Any) -> None:
        """A probe every few seconds is not worth a line."""

    def _reply(self, status: HTTPStatus, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
