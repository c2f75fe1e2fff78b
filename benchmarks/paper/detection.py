"""Fig. 4: heartbeats under Gaussian and under skewed noise, against a wavelet detector."""

from itertools import product

import numpy as np

from benchmarks.paper.baselines import wavelet_output
from benchmarks.paper.drawing import draw_grids, new_figure
from benchmarks.paper.noisy_ecg import assisted_score, component_scores, excerpts, with_noise
from benchmarks.tables import print_table
from streamhosd import decompose

IN_BAND = (5, 0, -5, -10)
OUT_BAND = (0, -10, -15, -20)
NOISES = {"Gaussian": False, "Skewed": True}
METHODS = ("First component", "Best of four", "Best of four, matched", "Sym4 wavelet")


def bispectral_scores(case, detection_filter="delay"):
    """The F1 of each of four components. The paper's own filter is "delay"."""
    settings = {"components": 4, "merge": False, "detection_filter": detection_filter}
    return component_scores(case, decompose(case.signal, case.rate, **settings))


def _scores(case):
    found = bispectral_scores(case)
    # In heavy noise the universal threshold leaves almost nothing, so lower ones are tried too.
    outputs = (wavelet_output(case.signal[:, 0], strictness) for strictness in (0, 0.5, 1))
    wavelet = max(assisted_score(case, output) for output in outputs)
    return found[0], max(found), max(bispectral_scores(case, "matched")), wavelet


def run(quick):
    cases, grids = excerpts()[: 1 if quick else None], {}
    for name, skewed in NOISES.items():
        scores = [
            np.mean([_scores(with_noise(case, *levels, skewed)) for case in cases], axis=0)
            for levels in product(IN_BAND, OUT_BAND)
        ]
        by_method = np.transpose(scores).reshape(len(METHODS), len(IN_BAND), len(OUT_BAND))
        grids[name] = dict(zip(METHODS, by_method, strict=True))
    shown = ((5, 0), (0, 0), (-5, 0), (5, -10), (5, -15), (5, -20))
    print_table(
        f"Fig. 4: mean F1 of heartbeats ({len(cases)} runs), by in-band / out-band dB",
        ["Noise", "Method", *(f"{i} / {o}" for i, o in shown)],
        [
            [noise, method, *(grid[IN_BAND.index(i), OUT_BAND.index(o)] for i, o in shown)]
            for noise, row in grids.items()
            for method, grid in row.items()
        ],
    )
    figure = new_figure(10, 4.2)
    draw_grids(figure, grids, IN_BAND, OUT_BAND, "F1")
    return figure
