"""Fig. 6: orders 3 and 4 against minimum entropy deconvolution, by filter length."""

import time
from functools import partial
from itertools import product

import numpy as np

from benchmarks.datasets import with_gaussian_noise
from benchmarks.paper.baselines import med_output
from benchmarks.paper.drawing import draw_grids, new_figure
from benchmarks.paper.noisy_ecg import RATE, assisted_score, component_scores, excerpts
from benchmarks.tables import print_table
from streamhosd import decompose

IN_BAND = (10, 5, 0, -5)
OUT_BAND = (0, -10, -15, -20)
TAPS = (16, 32, 64, 128, 256)


def _hosd(order, case, taps):
    start = time.process_time()
    result = decompose(
        case.signal, RATE, order=order, window=taps / RATE, components=1, detection_filter="delay"
    )
    seconds = time.process_time() - start
    return component_scores(case, result)[0], seconds


def _med(case, taps):
    start = time.process_time()
    output = med_output(case.signal[:, 0], taps)
    seconds = time.process_time() - start
    return assisted_score(case, output), seconds


METHODS = {"Order 3": partial(_hosd, 3), "Order 4": partial(_hosd, 4), "Kurtosis MED": _med}


def run(quick):
    cases = excerpts()[: 1 if quick else None]
    noisy = [[with_gaussian_noise(c, *dB) for c in cases] for dB in product(IN_BAND, OUT_BAND)]
    _hosd(3, cases[0], TAPS[0])  # Compiling is not timed.
    grids, seconds = {name: {} for name in METHODS}, {name: [] for name in METHODS}
    for (name, method), taps in product(METHODS.items(), TAPS):
        scores, times = np.mean([[method(case, taps) for case in row] for row in noisy], axis=1).T
        grids[name][f"{taps} taps"] = scores.reshape(len(IN_BAND), len(OUT_BAND))
        seconds[name].append(times.mean())

    header = ["Method", *(f"{taps} taps" for taps in TAPS)]
    for i, o in ((5, 0), (5, -15)):
        at = IN_BAND.index(i), OUT_BAND.index(o)
        print_table(
            f"Fig. 6A: mean F1 at {i} dB in band and {o} dB out of band ({len(cases)} runs)",
            header,
            [[name, *(grid[at] for grid in row.values())] for name, row in grids.items()],
        )
    rows = [[name, *times] for name, times in seconds.items()]
    print_table("Fig. 6B: seconds for two minutes of signal", header, rows)

    figure = new_figure(12, 5)
    left, right = figure.subfigures(1, 2, width_ratios=(3.5, 1))
    draw_grids(left, grids, IN_BAND, OUT_BAND, "F1")
    panel = right.subplots()
    for name, times in seconds.items():
        panel.loglog(TAPS, times, "o-", label=name)
    panel.set(xlabel="Taps", ylabel="Time (s)")
    panel.set_xticks(TAPS, TAPS)
    panel.set_xticks([], minor=True)
    panel.legend()
    return figure
