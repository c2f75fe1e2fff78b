"""Many streams in real time, from a sender that is cheap enough to share a core."""

import os
import time
from collections import defaultdict
from contextlib import contextmanager, suppress

import msgpack
import numpy as np
import psutil
import zmq

from streamhosd import simulate, wire
from streamhosd.sockets import Sockets

MESSAGE_SECONDS = 0.1
DISTINCT = 20
"""So many different signals take turns among the streams."""
_MORE, _NOBLOCK = int(zmq.SNDMORE), int(zmq.NOBLOCK)


def ecgs(seconds, rate):
    return [
        simulate.ecg(seconds, rate, beats_per_minute=60 + 2 * seed, seed=seed).signal.astype("f4")
        for seed in range(DISTINCT)
    ]


@contextmanager
def on_one_core(opening):
    """Every thread of the process that is opened inherits the one core. We take the others."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[:1])
    try:
        with opening as opened:
            os.sched_setaffinity(0, cores[1:])
            yield opened
    finally:
        os.sched_setaffinity(0, cores)


class Load:
    """Sends streams at the pace of the clock, and takes in all events, episodes and statuses.

    The messages of each period are spread over `bursts` moments.
    """

    def __init__(self, pid, inlet, outlet, signals, rate, bursts=10, keeps_events=False):
        self.events = {b"event": defaultdict(list), b"settled": defaultdict(list)}
        self.sent = []
        """Messages so far, by stream."""
        self._signals, self._rate, self._bursts = signals, rate, bursts
        self._keeps_events = keeps_events
        self._process = psutil.Process(pid)
        self._heads, self._tails, self._statuses = [], {}, {}
        self._sockets = Sockets()
        self._push = self._sockets.connect(zmq.PUSH, inlet)
        self._sub = outlet and self._sockets.connect(zmq.SUB, outlet, rcvhwm=0)
        if self._sub:
            for kind in ("event", "settled", "episode", "status"):
                self._sub.subscribe(f"{kind}/")
            self._sub.recv_multipart()
        self._due = time.monotonic()

    def run(self, streams, seconds):
        """Grow evenly to `streams`. Return the service's use of cores, our own, and the lags."""
        began, used, own = time.monotonic(), self._cpu_seconds(), time.process_time()
        periods, before, lags = round(seconds / MESSAGE_SECONDS), len(self.sent), []
        for period in range(periods):
            while len(self.sent) < before + (streams - before) * (period + 1) / periods:
                self._add_stream()
            for burst in range(self._bursts):
                self._send(range(burst, len(self.sent), self._bursts))
                self._due += MESSAGE_SECONDS / self._bursts
                self._listen()
                time.sleep(max(self._due - time.monotonic(), 0))
            lags += [status["lag"] for status in self._take_statuses(every=10) if "lag" in status]
        elapsed = time.monotonic() - began
        return (self._cpu_seconds() - used) / elapsed, (time.process_time() - own) / elapsed, lags

    def finish(self, names):
        """End all streams, and wait for the last events of these published names."""
        fields = {"rate": self._rate, "samples": np.empty(0), "end": True}
        for stream, seq in enumerate(self.sent):
            self._push.send_multipart(wire.encode("samples", str(stream), seq, fields))
        waiting, deadline = set(names), time.monotonic() + 120
        while waiting:
            assert time.monotonic() < deadline, "the service did not finish"
            self._sub.poll(100)
            self._listen()
            waiting -= {s["stream"] for s in self._take_statuses() if s["state"] == "lost"}

    def memory(self):
        return self._process.memory_info().rss

    def close(self):
        self._sockets.close()

    def _cpu_seconds(self):
        family = [self._process, *self._process.children()]
        return sum(sum(process.cpu_times()[:2]) for process in family)

    def _add_stream(self):
        name = str(len(self.sent))
        # A map of six keys, whose other five are the same for many streams.
        head = b"\x86" + msgpack.packb({"stream": name})[1:]
        self._heads.append((wire.topic("samples", name), head))
        self.sent.append(0)

    def _send(self, streams):
        send, sent, kinds = self._push.send, self.sent, len(self._signals)
        for stream in streams:
            topic, head = self._heads[stream]
            key = stream % kinds, sent[stream]
            sent[stream] += 1
            send(topic, _MORE)
            send(head + (self._tails.get(key) or self._tail(*key)))

    def _tail(self, signal, seq):
        size = round(self._rate * MESSAGE_SECONDS)
        rows = self._signals[signal][seq * size : (seq + 1) * size]
        fields = {"v": 1, "seq": seq, "rate": self._rate, "t0": seq * MESSAGE_SECONDS}
        tail = wire.pack(fields | {"samples": rows.reshape(size, -1)})[1:]
        if len(self._signals) > 1:
            self._tails[signal, seq] = tail
        return tail

    def _listen(self):
        with suppress(zmq.Again):
            while self._sub:
                topic, body = self._sub.recv(_NOBLOCK), self._sub.recv()
                if topic.startswith(b"status"):
                    self._statuses[topic] = body
                elif self._keeps_events and (kind := topic.partition(b"/")[0]) in self.events:
                    event = msgpack.unpackb(body)
                    self.events[kind][event["stream"]].append(event["sample"])

    def _take_statuses(self, every=1):
        bodies, self._statuses = [*self._statuses.values()][::-every], {}
        return map(msgpack.unpackb, bodies)
