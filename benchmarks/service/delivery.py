"""Whether a replay at full speed reaches a slow reader whole, and what it says if one leaves."""

import re
import subprocess
import sys
import time

import numpy as np
import zmq

from benchmarks.tables import print_table
from streamhosd import wire
from streamhosd.sockets import Sockets, bound_endpoint
from tests.live import ANY_PORT, COMMAND

RATE = 250
PRODUCER = f"""
import sys, numpy as np
from streamhosd.client import Producer
samples = np.load(sys.argv[1], mmap_mode="r")
with Producer(sys.argv[2], "wide", {RATE}) as producer:
    for start in range(0, len(samples), 100):
        producer.send(samples[start : start + 100])
"""


def _play(path, endpoint):
    return [*COMMAND, "play", path, f"--rate={RATE}", "--speed=max", f"--to=zmq-pull:{endpoint}"]


def _produce(path, endpoint):
    return [sys.executable, "-c", PRODUCER, path, endpoint]


def _once(command, path, queue, slow_seconds, leaves):
    with Sockets() as sockets:
        reader = sockets.bind(zmq.PULL, ANY_PORT, rcvhwm=queue, linger=0)
        sender = subprocess.Popen(
            command(path, bound_endpoint(reader)), stderr=subprocess.PIPE, text=True
        )
        reader.poll()
        read, slow_until = 0, time.monotonic() + slow_seconds
        while reader.poll(10_000):
            read += len(wire.decode_samples(reader.recv_multipart()).samples)
            if time.monotonic() < slow_until:
                time.sleep(0.2)
            elif leaves:
                break
    said = re.findall(r"(\d+) of \d+ samples were not delivered", sender.communicate()[1])
    return [f"{read:,}", sender.returncode, f"{int(said[-1]):,}" if said else "-"]


def measure(folder, scale):
    path, count = folder / "wide.npy", round(500_000 * scale)
    np.save(path, np.random.default_rng(0).normal(size=(count, 64)))
    readers = {
        "Slow, with ZeroMQ's queue of 1000": (1000, 40 * scale, False),
        "Slow, with the service's queue of 64": (64, 40 * scale, False),
        "Leaves, with a queue of 64": (64, 2 * scale, True),
    }
    print_table(
        f"{count:,} samples of 64 channels, read at 5 messages a second for {40 * scale:g} s",
        ["Sender", "Reader", "Samples read", "Exit status", "Reported as not delivered"],
        [
            [sender, reader, *_once(command, path, *how)]
            for sender, command in {"`play`": _play, "`Producer`": _produce}.items()
            for reader, how in readers.items()
        ],
    )
