"""The detector's speed as a ratio to its peers, its memory, and how both scale with duration."""

import time
import tracemalloc
from functools import partial

import numpy as np

from benchmarks import datasets
from benchmarks.detectors import PEERS
from benchmarks.tables import print_table
from streamhosd import Detector

CHUNK = 3600
"""10 s at 360 Hz."""


def stream(case, repeats=1, read_arrays=False, **settings):
    detector, lead = Detector(case.rate, **settings), case.signal[:, 0]
    for _ in range(repeats):
        for start in range(0, len(lead), CHUNK):
            output = detector.process(lead[start : start + CHUNK])
            if read_arrays:
                output.components  # noqa: B018


def seconds(run, cases, rounds):
    """The sum over cases of the quickest of `rounds` runs."""

    def once(case):
        start = time.process_time()
        run(case)
        return time.process_time() - start

    return sum(min(once(case) for _ in range(rounds)) for case in cases)


def throughput(cases):
    runs = {
        "streamhosd, one component": stream,
        "streamhosd, `ecg` preset": partial(stream, preset="ecg"),
        "the same, reading the component arrays": partial(stream, preset="ecg", read_arrays=True),
        "streamhosd, order 4": partial(stream, order=4),
        **PEERS,
    }
    times = {name: seconds(run, cases, 1 if name == "XQRS" else 3) for name, run in runs.items()}
    duration = sum(len(case.signal) / case.rate for case in cases)
    rows = [
        [name, f"{duration / t:,.0f}", f"{times['sleepecg'] / t:.3f}", f"{times['XQRS'] / t:.0f}"]
        for name, t in times.items()
    ]
    header = ["Detector", "Times real time", "Over sleepecg", "Over XQRS"]
    print_table("One lead of mitdb, one core", header, rows)


def scaling(case):
    rows = []
    for repeats in (1, 10):
        run = partial(stream, repeats=repeats, preset="ecg")
        tracemalloc.start()
        run(case)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([f"{repeats / 2:g} h", seconds(run, [case], 5), f"{peak / 1e6:.2f}"])
    rows = [[name, f"{taken / rows[0][1]:.1f}", peak] for name, taken, peak in rows]
    print_table("One `ecg` detector", ["Signal", "Relative time", "Peak memory, MB"], rows)


def main():
    cases = [
        case._replace(signal=np.ascontiguousarray(case.signal[:, :1])) for case in datasets.mitdb()
    ]
    stream(cases[0])  # Loading the kernels is not timed.
    throughput(cases)
    scaling(cases[0])


if __name__ == "__main__":
    main()
