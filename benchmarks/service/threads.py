"""A replay of 64 channels with `--each-channel`, as fast as it goes, on one thread and on two."""

import time
from collections import defaultdict

import numpy as np

from benchmarks.tables import print_table
from streamhosd import simulate
from tests.live import messages, serving_apart

RATE, CHANNELS, ROUNDS = 1000, 64, 3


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
        *fields, stream, _, _ = line.split(",")
        events[stream].append(fields)
    return seconds, events


def measure(folder, scale):
    seconds = round(600 * scale)
    leads = [simulate.ecg(seconds, RATE, seed=seed).signal for seed in range(CHANNELS)]
    sent = messages(np.stack(leads, axis=1, dtype="f4"), RATE, size=RATE)
    runs = [[_replay(folder, n, sent, seconds * RATE) for n in (1, 2)] for _ in range(ROUNDS)]
    best = [min(run[index][0] for run in runs) for index in (0, 1)]
    print_table(
        f"{CHANNELS} channels at 1 kHz with `--each-channel`, best of {ROUNDS}",
        ["Threads", "Times real time", "Against one thread", "Same events"],
        [
            [
                index + 1,
                f"{(seconds - 3) / best[index]:.0f}",
                f"{best[0] / best[index]:.2f}",
                "yes" if all(run[index][1] == runs[0][0][1] for run in runs) else "no",
            ]
            for index in (0, 1)
        ],
    )
