"""From the message that decides an event to that event at a subscriber, beside a bare relay."""

import multiprocessing
import time
from contextlib import contextmanager

import numpy as np
import zmq

from benchmarks.tables import print_table
from streamhosd import Detector, simulate
from streamhosd.sockets import Sockets, bound_endpoint
from tests.live import ANY_PORT, messages, serving_apart

RATE, SIZE = 360, 36
PAUSE = 0.001
"""Between messages, so that each finds both processes idle."""


def _relay(pipe):
    with Sockets() as sockets:
        inlet, outlet = sockets.bind(zmq.PULL, ANY_PORT), sockets.bind(zmq.XPUB, ANY_PORT)
        pipe.send((bound_endpoint(inlet), bound_endpoint(outlet)))
        outlet.recv()
        while True:
            outlet.send_multipart(inlet.recv_multipart())


@contextmanager
def _relaying():
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=_relay, args=(theirs,))
    process.start()
    try:
        yield ours.recv()
    finally:
        process.kill()
        process.join()


def _path(sockets, inlet, outlet, topic):
    """Return a function that sends a message, and times the arrival of the answers to it."""
    push = sockets.connect(zmq.PUSH, inlet)
    sub = sockets.connect(zmq.SUB, outlet, rcvtimeo=30_000)
    sub.subscribe(topic)

    def send(frames, answers):
        time.sleep(PAUSE)
        began = time.perf_counter()
        push.send_multipart(frames)
        for _ in range(answers):
            sub.recv_multipart()
        return time.perf_counter() - began

    return send


def measure(folder, scale):
    signal = simulate.ecg(900 * scale, RATE).signal
    detector = Detector(RATE, preset="ecg")
    decided = [len(detector.process(chunk).events) for chunk in signal.reshape(-1, SIZE)]
    delays = []
    with (
        serving_apart(folder, "--preset=ecg") as service,
        _relaying() as relay,
        Sockets() as sockets,
    ):
        through_service = _path(sockets, service.inputs[0], service.publish, b"event/")
        through_relay = _path(sockets, *relay, b"")
        for frames, count in zip(messages(signal, RATE, SIZE), decided, strict=True):
            pair = through_service(frames, count), through_relay(frames, 1)
            if count:
                delays.append(pair)
    ours, bare = 1000 * np.percentile(delays, [50, 99], axis=0).T
    rows = [("`serve`", ours), ("Bare relay", bare), ("Excess", ours - bare)]
    print_table(
        f"Latency of {len(delays)} events of one `ecg` stream",
        ["Path", "Median (ms)", "99th percentile (ms)"],
        [[name, *(f"{value:.2f}" for value in values)] for name, values in rows],
    )
