"""Faults of a network, played in a namespace that has only `lo`. Each prints what it saw as JSON.

unshare -rnm python -m tests.services.sources.networks outage SECONDS TCP_RETRIES
unshare -rnm python -m tests.services.sources.networks dns
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from streamhosd.client import Producer
from streamhosd.sockets import Sockets
from streamhosd_services.lsl import confine_lsl, load_pylsl
from streamhosd_services.sources import open_source
from streamhosd_services.sources.base import Chunk
from streamhosd_services.sources.decoder import Decoder

ANY_PORT = "tcp://127.0.0.1:*"


def link(state):
    subprocess.run(["ip", "link", "set", "lo", state], check=True)


def keep_sending(send):
    def run():
        while True:
            send(np.zeros((5, 1), "f4"))
            time.sleep(0.02)

    threading.Thread(target=run, daemon=True).start()


def watch(sources, seconds, until=lambda heard, refusals: False):
    """Return when each source had samples, and what was refused."""
    began, heard, refusals = time.monotonic(), {name: [] for name in sources}, []
    while (now := time.monotonic() - began) < seconds and not until(heard, refusals):
        for name, source in sources.items():
            arrivals = Decoder().decode(source.read())
            if any(isinstance(each, Chunk) and len(each.samples) for each in arrivals):
                heard[name].append(now)
            if refusal := source.tend():
                refusals.append(refusal.cause)
        time.sleep(0.05)
    return heard, refusals


def all_heard(heard, _):
    return all(heard.values())


def outage(seconds, retries):
    """Seconds from the return of the link to that of each stream."""
    Path("/proc/sys/net/ipv4/tcp_retries2").write_text(retries)
    confine_lsl(private=True)
    pylsl = load_pylsl()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("ecg", "ECG", 1, 250, "float32", "amp"))
    producer = Producer(ANY_PORT, "ecg", 250, bind=True)
    keep_sending(outlet.push_chunk)
    keep_sending(producer.send)
    inputs = {"lsl": "lsl:name=ecg", "zmq": f"zmq-sub:{producer.endpoint}"}
    sources = {name: open_source(text, Sockets()) for name, text in inputs.items()}
    assert all_heard(*watch(sources, 60, all_heard))
    link("down")
    watch(sources, float(seconds))
    link("up")
    heard, _ = watch(sources, 25, all_heard)
    return {name: min(times, default=None) for name, times in heard.items()}


def dns():
    """What becomes of a healthy stream beside a name whose server never answers."""
    files = {
        "resolv.conf": "nameserver 127.0.0.1\noptions timeout:30 attempts:1\n",
        "nsswitch.conf": "hosts: dns\n",
    }
    for name, text in files.items():
        with tempfile.NamedTemporaryFile("w") as file:
            print(text, file=file, flush=True)
            subprocess.run(["mount", "--bind", file.name, f"/etc/{name}"], check=True)
    server = socket.socket(type=socket.SOCK_DGRAM)
    server.bind(("127.0.0.1", 53))
    producer, sockets = Producer(ANY_PORT, "ecg", 250, bind=True), Sockets()
    keep_sending(producer.send)
    inputs = {"slow": "tcp://bed.invalid:5555", "healthy": producer.endpoint}
    sources = {name: open_source(f"zmq-sub:{text}", sockets) for name, text in inputs.items()}
    heard, refusals = watch(sources, 20, lambda heard, refusals: refusals and heard["healthy"])
    return {"heard": len(heard["healthy"]), "refusals": refusals, "asked": len(server.recv(512))}


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "not in a namespace of its own"
    link("up")
    print(json.dumps({"outage": outage, "dns": dns}[sys.argv[1]](*sys.argv[2:])), flush=True)
    os._exit(0)  # The senders never stop.
