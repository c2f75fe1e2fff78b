"""How much one core carries in real time. The load comes from another core."""

import os
import time
from collections import defaultdict
from contextlib import contextmanager

import numpy as np
import psutil

from benchmarks.tables import print_table
from streamhosd import simulate, wire
from tests.live import detected, serving_apart

MESSAGE_SECONDS = 0.1
BURSTS = 10
"""The streams' messages are spread over this many moments in each period."""
DISTINCT = 20


@contextmanager
def serving_on_one_core(folder, *flags):
    """Every thread of the service, ZeroMQ's included, inherits the one core."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[:1])
    try:
        with serving_apart(folder, "--preset=ecg", *flags) as service:
            os.sched_setaffinity(0, cores[1:])
            yield service
    finally:
        os.sched_setaffinity(0, cores)


class Load:
    """Sends streams at the pace of the clock, and takes in what the service publishes."""

    def __init__(self, service, signals, rate):
        self._service, self._signals, self._rate = service, signals, rate
        self._listener = service.listen()
        self._process = psutil.Process(service.process.pid)
        self._sent = defaultdict(int)
        self._due = time.monotonic()
        self.events = defaultdict(list)
        self.statuses = {}
        self.missed = 0

    def run(self, streams, seconds):
        """Return the service's share of its core, its statuses' lags, and our own lateness."""
        began, used, lags = time.monotonic(), self._cpu_seconds(), []
        for burst in range(round(seconds / MESSAGE_SECONDS) * BURSTS):
            self._service.send(map(self._next_message, range(burst % BURSTS, streams, BURSTS)))
            self._due += MESSAGE_SECONDS / BURSTS
            lags += self._listen()
            time.sleep(max(self._due - time.monotonic(), 0))
        share = (self._cpu_seconds() - used) / (time.monotonic() - began)
        return share, lags, max(time.monotonic() - self._due, 0)

    def finish(self):
        for stream in self._sent:
            self._service.end(str(stream))
        deadline = time.monotonic() + 120
        while any(status["state"] != "lost" for status in self.statuses.values()):
            assert time.monotonic() < deadline, "the service did not finish"
            self._listen(0.1)

    def memory(self):
        return self._process.memory_info().rss

    def _cpu_seconds(self):
        return sum(self._process.cpu_times()[:2])

    def _next_message(self, stream):
        seq, size = self._sent[stream], round(self._rate * MESSAGE_SECONDS)
        self._sent[stream] += 1
        rows = self._signals[stream % len(self._signals)][seq * size : (seq + 1) * size]
        fields = {"rate": self._rate, "samples": rows, "t0": seq * MESSAGE_SECONDS}
        return wire.encode("samples", str(stream), seq, fields)

    def _listen(self, timeout=0):
        lags = []
        while message := self._listener.subscriber.receive(timeout):
            timeout = 0
            self.missed += message.missed
            if message.kind == "event":
                self.events[message.stream].append(message.body["sample"])
            elif message.stream != wire.SERVICE:
                self.statuses[message.stream] = message.body
                lags.append(message.body["lag"])
        return lags


def _ecgs(seconds, rate):
    return [
        simulate.ecg(seconds, rate, beats_per_minute=60 + 2 * seed, seed=seed).signal.astype("f4")
        for seed in range(DISTINCT)
    ]


def _hold(folder, title, seconds, rate, streams, each_channel):
    leads = _ecgs(seconds, rate)
    expected = [detected(lead, rate, preset="ecg") for lead in leads]
    wide = [np.stack([leads[i % DISTINCT] for i in range(streams)], axis=1)] if each_channel else []
    with serving_on_one_core(folder, *["--each-channel"] * each_channel) as service:
        load = Load(service, wide or leads, rate)
        idle = load.memory()
        sixths = [load.run(1 if each_channel else streams, seconds / 6) for _ in range(6)]
        memory = (load.memory() - idle) / streams
        load.finish()
    names = [f"0:{i}" if each_channel else str(i) for i in range(streams)]
    wrong = sum(
        len({*load.events[name]} ^ {*expected[i % DISTINCT]}) for i, name in enumerate(names)
    )
    rows = [
        [f"{seconds * index / 6:.0f} to {seconds * (index + 1) / 6:.0f}", *_figures(*sixth)]
        for index, sixth in enumerate(sixths)
    ]
    print_table(title, ["Seconds", *_FIGURES], rows)
    print(
        f"\n{sum(map(len, load.events.values()))} events, of which {wrong} are missing or differ "
        f"from the library's; {load.missed} messages dropped; {memory / 1e6:.2f} MB per stream."
    )


_FIGURES = ["Share of the core", "Median lag (ms)", "Worst lag (ms)", "Load behind by (ms)"]


def _figures(share, lags, lateness):
    milliseconds = (1000 * value for value in (np.median(lags), max(lags), lateness))
    return [f"{share:.0%}", *(f"{value:.0f}" for value in milliseconds)]


def many_streams(folder, scale):
    title = "500 `ecg` streams of 360 Hz in 100 ms messages, on one core"
    _hold(folder, title, max(120 * scale, 24), 360, 500, each_channel=False)


def many_channels(folder, scale):
    title = "One stream of 256 channels at 1 kHz with `--each-channel`, on one core"
    _hold(folder, title, max(120 * scale, 24), 1000, 256, each_channel=True)


def saturation(folder, scale):
    steps, seconds, rows = range(500, 2001, 125), max(6 * scale, 3), []
    with serving_on_one_core(folder, "--max-streams", steps[-1]) as service:
        load = Load(service, _ecgs(len(steps) * (seconds + 2), 360), 360)
        for streams in steps:
            load.run(streams, 2)  # The new streams' detectors are being made.
            share, lags, lateness = load.run(streams, seconds)
            is_held = max(np.median(lags), lateness) < 0.5
            rows.append([streams, *_figures(share, lags, lateness), "yes" if is_held else "no"])
            if not is_held:
                break
    print_table("More streams until one core falls behind", ["Streams", *_FIGURES, "Held"], rows)
