"""A real service for tests, in a thread or in a process, and ways to feed it and hear it."""

import itertools
import re
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import zmq

from streamhosd import Detector, scoring, simulate, wire
from streamhosd.client import Subscriber
from streamhosd.sockets import Sockets
from streamhosd_services.server.config import parse_config
from streamhosd_services.server.service import Service

ANY_PORT = "tcp://127.0.0.1:*"
PULL = f"zmq-pull:{ANY_PORT}"
PATIENCE = 60.0
COMMAND = [sys.executable, "-m", "streamhosd_services"]
BASE = simulate.ecg()


def wait_until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return outcome


def detected(signal, rate=BASE.rate, **settings):
    """The samples of the events that the library finds."""
    detector = Detector(rate, 1 if signal.ndim == 1 else signal.shape[1], **settings)
    events = detector.process(signal).events + detector.flush().events
    assert events
    return [event.sample for event in events]


def assert_good(times, truth, after=20.0, least=0.99):
    times = np.asarray(times)
    score = scoring.score(times[times > after], truth[truth > after], tolerance=0.05)
    assert min(score.sensitivity, score.precision) >= least, score


class Listener:
    """A subscriber that keeps all that it hears."""

    def __init__(self, endpoint, kinds=("event", "status"), keys=None):
        self.subscriber = Subscriber(endpoint, kinds, keys=keys)
        self.messages = []
        self.status(wire.SERVICE)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            if message := self.subscriber.receive(timeout=0.5):
                self.messages.append(message)
                if condition(message):
                    return message.body
        raise AssertionError(f"waited in vain; the last messages were {self.messages[-3:]}")

    def status(self, stream="ecg", condition=lambda status: True, **values):
        """Wait for the next status that fits."""
        return self.until(
            lambda message: (
                (message.kind, message.stream) == ("status", stream)
                and values.items() <= message.body.items()
                and condition(message.body)
            )
        )

    def end_of(self, count, stream="ecg"):
        """Wait until `count` samples are through and the last events are out."""
        return self.status(stream, state="lost", samples=count)

    def bodies(self, kind, stream="ecg"):
        return [m.body for m in self.messages if (m.kind, m.stream) == (kind, stream)]

    def events(self, key="sample", stream="ecg"):
        return [body[key] for body in self.bodies("event", stream)]


def messages(signal, rate=BASE.rate, size=25, stream="ecg", t0=lambda seconds: seconds, **extra):
    """The frames of `signal`. `t0` turns nominal seconds into a stamp."""
    rows = signal.reshape(len(signal), -1)
    return [
        wire.encode(
            "samples",
            stream,
            seq,
            {"rate": rate, "samples": rows[start : start + size], "t0": t0(start / rate), **extra},
        )
        for seq, start in enumerate(range(0, len(rows), size))
    ]


class _Peers:
    """Opens test sockets to a service, and closes them with it."""

    def __init__(self, stack, publish, inputs, control):
        self.publish, self.inputs, self.control = publish, inputs, control
        self._stack = stack
        self._push = None

    def listen(self, *arguments, **keywords):
        listener = Listener(self.publish, *arguments, **keywords)
        self._stack.callback(listener.subscriber.close)
        return listener

    def send(self, all_frames):
        if self._push is None:
            sockets = self._stack.enter_context(Sockets())
            self._push = sockets.connect(zmq.PUSH, self.inputs[0], sndtimeo=int(PATIENCE * 1000))
        for frames in all_frames:
            self._push.send_multipart(frames)

    def end(self, stream="ecg"):
        self.send(
            [wire.encode("samples", stream, 0, {"rate": 1, "samples": np.empty(0), "end": True})]
        )


@contextmanager
def serving(**values):
    """A service in a thread. An exception there fails the test."""
    config = parse_config({"inputs": [PULL], "publish": ANY_PORT, "control": ANY_PORT, **values})
    with Service(config) as service, ExitStack() as stack:
        thread = threading.Thread(target=service.run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(service.stop)
        peers = _Peers(
            stack, service.publish_endpoint, service.input_endpoints, service.control_endpoint
        )
        peers.metrics = service.metrics_url
        peers.has_subscriber = lambda kind: f"{kind}/".encode() in service._publisher._prefixes
        yield peers


_numbers = itertools.count()


@contextmanager
def serving_apart(folder, *words, inputs=(PULL,), publish=ANY_PORT, env=None):
    """`streamhosd serve` in a process of its own; its `log()` is what it has written so far."""
    path = folder / f"serve-{next(_numbers)}.log"
    flags = [f"--input={source}" for source in inputs] + ["--publish", publish, *map(str, words)]
    with path.open("w") as log, ExitStack() as stack:
        process = subprocess.Popen([*COMMAND, "serve", *flags], stderr=log, env=env)
        stack.callback(process.wait)
        stack.callback(process.kill)
        wait_until(lambda: "ready:" in path.read_text() or process.poll() is not None, 400)
        text = path.read_text()
        assert "ready:" in text, text
        publish = re.search(r"publishing on ([^,\s]+)", text)[1]
        pulls = re.findall(r"reading zmq-pull:([^,\s]+)", text)
        control = re.search(r"control on ([^,\s]+)", text)
        peers = _Peers(stack, publish, pulls, control and control[1])
        peers.process, peers.log = process, path.read_text
        yield peers
    assert "Traceback" not in path.read_text()
