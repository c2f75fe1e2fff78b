"""Host names, looked up aside. libzmq would do it in the one thread that serves all sockets."""

import re
import socket
import threading
import time
from concurrent.futures import Future

_RETRY_SECONDS = 2.0
_SLOW_SECONDS = 5.0
# An endpoint may name a local address before a semicolon.
_NAMED = re.compile(r"(tcp://(?:[^;]*;)?)(?![0-9.]+:)(\w[\w.-]*)(:[0-9]+)")


def host_name(endpoint: str) -> str | None:
    """Return the name in an endpoint, or None if it has an address or a path."""
    parts = _NAMED.fullmatch(endpoint)
    return parts[2] if parts else None


class Lookup:
    """Asks again for as long as it is polled, since a host may come back under a new address."""

    def __init__(self, endpoint: str) -> None:
        self._endpoint = endpoint
        self._host = host_name(endpoint)
        self._answer: Future[list[str]] | None = None
        self._due = 0.0
        self._turn = -1

    def poll(self) -> str | None:
        """Return the endpoint with the next address to try, if one has come. Never blocks.

        Raises `OSError` for a look-up that has failed or is slow.
        """
        now = time.monotonic()
        if self._answer is None:
            if now >= self._due:
                self._answer, self._due = Future(), now + _SLOW_SECONDS
                # Not a pool, whose threads would hold up the exit.
                threading.Thread(target=self._ask, args=[self._answer], daemon=True).start()
            return None
        if not self._answer.done():
            if now < self._due:
                return None
            self._due = now + _SLOW_SECONDS
            raise OSError(f"the host name {self._host!r} gets no answer from DNS")
        answer, self._answer, self._due = self._answer, None, now + _RETRY_SECONDS
        addresses = answer.result()
        self._turn += 1
        return _NAMED.sub(rf"\g<1>{addresses[self._turn % len(addresses)]}\3", self._endpoint)

    def _ask(self, answer: Future[list[str]]) -> None:
        try:
            found = socket.getaddrinfo(self._host, None, socket.AF_INET, socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            answer.set_exception(OSError(f"the host name {self._host!r} does not resolve: {cause}"))
        else:
            answer.set_result([str(address[0]) for *_, address in found])
