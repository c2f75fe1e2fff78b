"""Fig. 6: the delay filters of orders 3 and 4 against minimum entropy deconvolution, by length.

The paper compares filters, so all outputs are scored alike, and none is cut to a band.
"""

import time
from functools import partial
from itertools import product

import numpy as np

from benchmarks.paper.baselines import med_output
from benchmarks.paper.drawing import draw_grids, new_figure
from benchmarks.paper.noisy_ecg import assisted_score, excerpts, ideal_output, with_noise
from benchmarks.tables import print_table
from streamhosd.batch.occurrences import delay_output
from streamhosd.hosd.domain import make_domain

IN_BAND = (10, 5, 0, -5)
OUT_BAND = (0, -10, -15, -20, -25)
TAPS = (16, 32, 64, 128, 256)


def _hosd_output(order, lead, taps):
    return delay_output(
        lead[:, None], taps, make_domain(1, 1, taps // 2, order, "magnitude", False)
    )


METHODS = {
    "Order 3": partial(_hosd_output, 3),
    "Order 4": partial(_hosd_output, 4),
    "Kurtosis MED": med_output,
}


def measure(method, case, taps):
    """Return the F1 of a method's filter, and the seconds that it takes."""
    start = time.process_time()
    output = METHODS[method](case.signal[:, 0], taps)
    seconds = time.process_time() - start
    return assisted_score(case, output), seconds


def ideal_score(case, in_band, out_band):
    noisy = with_noise(case, in_band, out_band)
    return assisted_score(case, ideal_output(case, noisy, in_band, out_band))


def run(quick):
    cases = excerpts()[: 1 if quick else None]
    noisy = [[with_noise(c, *dB) for c in cases] for dB in product(IN_BAND, OUT_BAND)]
    measure("Order 3", cases[0], TAPS[0])  # Compiling is not timed.
    grids, seconds = {name: {} for name in METHODS}, {name: [] for name in METHODS}
    for name, taps in product(METHODS, TAPS):
        scores, times = np.mean([[measure(name, c, taps) for c in row] for row in noisy], axis=1).T
        grids[name][f"{taps} taps"] = scores.reshape(len(IN_BAND), len(OUT_BAND))
        seconds[name].append(times.mean())

    header = ["Method", *(f"{taps} taps" for taps in TAPS)]
    for i, o in ((5, 0), (5, -15), (5, -20)):
        at = IN_BAND.index(i), OUT_BAND.index(o)
        ideal = np.mean([ideal_score(case, i, o) for case in cases])
        print_table(
            f"Fig. 6A: mean F1 at {i} dB in band and {o} dB out of band ({len(cases)} runs); "
            f"the ideal filter has {ideal:.3f}",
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
