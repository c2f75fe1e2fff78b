"""The detector's speed beside its peers, how it scales with duration, and what a first start costs.

Times are processor time. The contenders take turns on each record, so that a change in the
machine's pace falls on all of them alike.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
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
ROUNDS = 5
XQRS_RECORDS = 2
"""It is timed once and on these few, since it takes a hundred times as long as the others."""


def stream(case, repeats=1, read_arrays=False, **settings):
    """Learn and detect, and take the final answer: settled events and episodes."""
    detector, lead = Detector(case.rate, **settings), case.signal[:, 0]
    for _ in range(repeats):
        for start in range(0, len(lead), CHUNK):
            output = detector.process(lead[start : start + CHUNK])
            _ = output.settled, output.episodes, read_arrays and output.components
    _ = detector.flush().settled


def seconds(runs, cases, rounds):
    """Return the times, rounds x cases x runs."""

    def once(run, case):
        start = time.process_time()
        run(case)
        return time.process_time() - start

    for run in runs:  # Loading kernels and modules is not timed.
        run(cases[0].first(60))
    return np.array([[[once(run, case) for run in runs] for case in cases] for _ in range(rounds)])


def throughput(cases):
    runs = {
        "streamhosd, one component": stream,
        "streamhosd, `ecg` preset": partial(stream, preset="ecg"),
        "the same, reading the component arrays": partial(stream, preset="ecg", read_arrays=True),
        "streamhosd, order 4": partial(stream, order=4),
        "NeuroKit2": PEERS["NeuroKit2"],
    }
    rows = _beside_sleepecg(runs, cases, ROUNDS)
    xqrs, _ = _beside_sleepecg({"XQRS": PEERS["XQRS"]}, cases[:XQRS_RECORDS], 1)
    header = ["Detector", "Times real time", "Over sleepecg", "In single rounds"]
    print_table("One lead of mitdb, one core", header, [*rows, xqrs])


def _beside_sleepecg(runs, cases, rounds):
    """The median of the rounds counts."""
    runs = {**runs, "sleepecg": PEERS["sleepecg"]}
    times = seconds(runs.values(), cases, rounds).sum(axis=1)
    duration, ratios = sum(case.duration for case in cases), times[:, -1:] / times
    return [
        [name, f"{duration / np.median(taken):,.0f}", np.median(each), _spread(each)]
        for name, taken, each in zip(runs, times.T, ratios.T, strict=True)
    ]


def _spread(ratios):
    return f"{ratios.min():.2f} to {ratios.max():.2f}" if np.ptp(ratios) else ""


def scaling(cases):
    case, repeats, rows = cases[0], (1, 10), []
    runs = [partial(stream, repeats=count, preset="ecg") for count in repeats]
    times = seconds(runs, [case], ROUNDS).min(axis=0)[0]
    for count, run, taken in zip(repeats, runs, times, strict=True):
        tracemalloc.start()
        run(case)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        hours = count * case.duration / 3600
        rows.append([f"{hours:.1f} h", f"{taken / times[0]:.1f}", f"{peak / 1e6:.2f}"])
    print_table("One `ecg` detector", ["Signal", "Relative time", "Peak memory, MB"], rows)


def first_start(cases):
    """`detect` with an empty cache of kernels, and then with the cache that this left."""
    record = datasets.folder("mitdb") / cases[0].name
    with tempfile.TemporaryDirectory() as folder:
        words = ["detect", str(record), "--preset", "ecg", "--out", f"{folder}/events.csv"]
        cold, *warm = (_time_command(words, cache=folder) for _ in range(1 + ROUNDS))
    warm = np.median(warm, axis=0)
    rows = [
        [name, f"{empty:.1f}", f"{filled:.2f}", f"{empty / filled:.1f}"]
        for name, empty, filled in zip(("Processor", "Wall clock"), cold, warm, strict=True)
    ]
    header = ["Seconds", "Empty cache", "Warm cache", "Ratio"]
    print_table("`detect` on a record of 30 minutes", header, rows)


def _time_command(words, cache):
    def clocks():
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([used.ru_utime + used.ru_stime, time.perf_counter()])

    # A warm start that parsed all its imports anew would flatter the ratio.
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    start = clocks()
    command = [sys.executable, "-m", "streamhosd_services", *words]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if ended.returncode:
        raise SystemExit(ended.stderr)
    return clocks() - start


def main():
    named = {part.__name__: part for part in (throughput, scaling, first_start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(named)}; all by default")
    parser.add_argument("--records", type=int, help="for a quick look: this many of mitdb")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(named):
        parser.error(f"no part is called {unknown.pop()}")
    records = (datasets.annotated("mitdb", n) for n in datasets.names("mitdb")[: arguments.records])
    cases = [case._replace(signal=np.ascontiguousarray(case.signal[:, :1])) for case in records]
    for name in arguments.parts or named:
        named[name](cases)


if __name__ == "__main__":
    main()
