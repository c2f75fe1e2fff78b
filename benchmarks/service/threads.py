"""64 channels with a detector each, as fast as they go, on one thread and on two."""

import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.tables import print_table
from streamhosd import Detector, simulate
from tests.live import messages, serving_apart

RATE, CHANNELS, ROUNDS = 1000, 64, 7


def _replay(folder, threads, sent, count):
    """The events go to a log, since a subscriber would take its share of the second core."""
    log = folder / f"{time.monotonic_ns()}.csv"
    flags = ["--preset=ecg", "--each-channel", "--threads", threads, "--event-log", log]
    with serving_apart(folder, *flags) as service:
        listener = service.listen(["status"])
        service.send(sent[:3])
        listener.status(f"ecg:{CHANNELS - 1}", samples=3 * RATE)
        began = time.perf_counter()
        service.send(sent[3:])
        service.end()
        listener.end_of(count, f"ecg:{CHANNELS - 1}")
        seconds = time.perf_counter() - began
    events = defaultdict(list)
    for line in log.read_text().splitlines()[1:]:
        *exact, score, amplitude, stream, _, _ = line.split(",")
        events[stream].append((*exact, np.float32(score), np.float32(amplitude)))
    return seconds, events


def _detect(threads, leads):
    def events_of(detector, lead):
        return [detector.process(chunk).events for chunk in lead.reshape(-1, 10 * RATE)]

    detectors = [Detector(RATE, preset="ecg") for _ in leads]
    began = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        events = list(pool.map(events_of, detectors, leads))
    return time.perf_counter() - began, events


def _compare(name, run, seconds):
    times, same = [], True
    for _ in range(ROUNDS):
        (one, events), (two, twins) = run(1), run(2)
        times.append([one, two])
        same &= events == twins
    speeds = (f"{seconds / each:.0f}" for each in np.median(times, axis=0))
    least, median, most = np.percentile([one / two for one, two in times], [0, 50, 100])
    return [name, *speeds, f"{median:.2f} ({least:.2f} to {most:.2f})", "yes" if same else "no"]


def measure(folder, scale):
    seconds = round(600 * scale)
    leads = [simulate.ecg(seconds, RATE, seed=seed).signal for seed in range(CHANNELS)]
    sent = messages(np.stack(leads, axis=1, dtype="f4"), RATE, size=RATE)
    rows = [
        _compare("`Detector`, 10 s chunks", lambda threads: _detect(threads, leads), seconds),
        _compare(
            "`serve --each-channel`, from socket to event log",
            lambda threads: _replay(folder, threads, sent, seconds * RATE),
            seconds - 3,
        ),
    ]
    print_table(
        f"{CHANNELS} channels at 1 kHz, in times real time, median of {ROUNDS}",
        ["Path", "One thread", "Two threads", "Ratio", "Same events"],
        rows,
    )
