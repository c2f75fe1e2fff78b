"""The dashboard's web server. One thread serves the pages and reads the subscribers."""

import asyncio
import json
import math
import socket
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Self

from tornado.httpserver import HTTPServer
from tornado.web import Application, HTTPError, RequestHandler

from streamhosd.client import Keys, Subscriber
from streamhosd.sockets import is_loopback
from streamhosd_services.dashboard.board import KINDS, Board
from streamhosd_services.dashboard.frames import Json
from streamhosd_services.dashboard.pages import ASSETS, render
from streamhosd_services.dashboard.stream import DEFAULT_SPAN, SPANS

_READ_INTERVAL = 0.02
# Bokeh styles its plots inline.
_POLICY = "default-src 'self'; style-src 'unsafe-inline'; img-src data:"


class Dashboard:
    """Listens from its creation, and answers while `run` runs."""

    def __init__(
        self,
        endpoints: Sequence[str],
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        keys: Keys | None = None,
        insecure: bool = False,
    ) -> None:
        host = host.strip("[]")
        self._stopped = False
        self._private = is_loopback(host)
        if not self._private and not insecure:
            raise ValueError(
                f"the dashboard has no login, so at {host} anyone on the network could read the "
                "signals: keep it on 127.0.0.1 behind a tunnel or proxy, or pass --insecure"
            )
        with ExitStack() as stack:
            self._socket = stack.enter_context(_listen(host, port))
            self._board = Board(
                {
                    endpoint: stack.enter_context(Subscriber(endpoint, KINDS, keys=keys))
                    for endpoint in dict.fromkeys(endpoints)
                }
            )
            self._resources = stack.pop_all()
        name = f"[{host}]" if ":" in host else host
        self.address = f"http://{name}:{self._socket.getsockname()[1]}/"

    def run(self) -> None:
        """Serve until `stop` is called."""
        asyncio.run(self._serve())

    def stop(self) -> None:
        """Make `run` return. Any thread or signal handler may call this."""
        self._stopped = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    async def _serve(self) -> None:
        pages = {
            "": render("overview"),
            "stream": render("stream", spans=SPANS, default_span=DEFAULT_SPAN),
        }
        routes = [
            ("/(|stream)", _Page),
            ("/static/(.+)", _Asset),
            ("/api/streams", _Overview),
            ("/api/stream", _Stream),
        ]
        application = Application(
            list(routes),
            board=self._board,
            pages=pages,
            private=self._private,
            log_function=lambda _: None,
        )
        server = HTTPServer(application, max_body_size=1024, idle_connection_timeout=60)
        server.add_socket(self._socket)
        try:
            while not self._stopped:
                self._board.update()
                await asyncio.sleep(_READ_INTERVAL)
        finally:
            server.stop()
            await server.close_all_connections()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise ValueError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    listener.setblocking(False)
    return listener


class _Handler(RequestHandler):
    def set_default_headers(self) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "no-cache")

    def prepare(self) -> None:
        # Any web site can point a name of its own at 127.0.0.1 and then read from it.
        if self.settings["private"] and not is_loopback(self.request.host_name):
            raise HTTPError(403, reason="Ask for localhost or 127.0.0.1")

    def _answer(self, data: Json) -> None:
        self.set_header("Content-Type", "application/json")
        self.set_header("Cache-Control", "no-store")
        self.write(json.dumps(data, separators=(",", ":")))


class _Page(_Handler):
    def get(self, name: str) -> None:
        self.write(self.settings["pages"][name])


class _Asset(_Handler):
    def get(self, name: str) -> None:
        if name not in ASSETS or not name.endswith(".js"):
            raise HTTPError(404)
        self.set_header("Content-Type", "text/javascript; charset=utf-8")
        self.write(ASSETS[name].read_bytes())


class _Overview(_Handler):
    def get(self) -> None:
        self._answer(self.settings["board"].overview())


class _Stream(_Handler):
    def get(self) -> None:
        # Tornado's own getter would tidy the white space in a name.
        name = self.decode_argument(self.request.query_arguments.get("name", [b""])[0])
        channel, span = -1, math.nan
        with suppress(ValueError):
            channel = int(self.get_query_argument("channel", "0"))
            span = float(self.get_query_argument("span", str(DEFAULT_SPAN)))
        if channel < 0 or span not in SPANS:
            raise HTTPError(400, reason="No such channel or span")
        self._answer(self.settings["board"].page(name, channel, span))
