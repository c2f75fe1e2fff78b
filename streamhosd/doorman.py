"""CURVE alone admits anyone who knows the server's public key. The doorman admits a list."""

import logging
import threading

import zmq
from zmq.utils import z85

log = logging.getLogger(__name__)

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_STOP = b"stop"


class Doorman:
    """Answers libzmq's question about each peer of a context's sockets (ZAP, ZeroMQ RFC 27).

    pyzmq's own authenticators run on asyncio, whose loop on Windows cannot watch a socket.
    """

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], allowed: frozenset[bytes]) -> None:
        self._context = context
        self._allowed = allowed
        self._refused: bytes | None = None
        questions = context.socket(zmq.REP)
        questions.bind(_ZAP_ENDPOINT)
        self._thread = threading.Thread(
            target=self._answer, args=(questions,), name="doorman", daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        """Call this once the guarded sockets are closed."""
        with self._context.socket(zmq.REQ) as bell:
            bell.linger = 0
            bell.connect(_ZAP_ENDPOINT)
            bell.send(_STOP)
            self._thread.join()

    def _answer(self, questions: zmq.Socket[bytes]) -> None:
        with questions:
            questions.linger = 0
            while (question := questions.recv_multipart()) != [_STOP]:
                version, number, _domain, _address, _identity, mechanism, *credentials = question
                is_admitted = mechanism == b"CURVE" and self._admits(z85.encode(credentials[0]))
                status = b"200" if is_admitted else b"400"
                questions.send_multipart([version, number, status, b"", b"", b""])

    def _admits(self, key: bytes) -> bool:
        if key not in self._allowed and key != self._refused:
            self._refused = key
            log.warning("refused a client whose key is not allowed: %s", key.decode())
        return key in self._allowed
