"""Fig. 2: delays among records of one transient, under noise in and out of its band."""

from functools import cache

import numpy as np
from scipy import fft

from benchmarks.paper.baselines import svd_delays, woody_delays
from benchmarks.paper.drawing import draw_grids, new_figure
from benchmarks.tables import print_table
from streamhosd import align

LENGTH = 512
LOW = 0.01
IN_BAND = (5, 0, -5, -10, -15)
OUT_BAND = (5, -5, -10, -15, -20)
BANDWIDTHS = (1.5, 4, 9, 19, 39)
METHODS = {
    "Bispectral": lambda records: align(records).delays,
    "SVD": svd_delays,
    "Woody": woody_delays,
}


def ensemble(in_band, out_band, bandwidth=9, count=64, seed=0):
    """Return records after section 9, and their delays. The band is LOW to (1 + bandwidth) LOW."""
    rng = np.random.default_rng(seed)
    frequencies, high = fft.rfftfreq(LENGTH), LOW * (1 + bandwidth)
    inside = (frequencies >= LOW) & (frequencies <= high)
    outside = ~inside & (frequencies <= max(0.2, 2 * high))

    def filtered(values, band):
        values = fft.irfft(fft.rfft(values) * band, LENGTH)
        return values / values.std()

    envelope = np.exp(-0.5 * ((np.arange(LENGTH) - LENGTH / 2) / 20) ** 2)
    transient = filtered(envelope * rng.standard_normal(LENGTH), inside)
    delays = rng.integers(LENGTH, size=count)
    records = np.array([np.roll(transient, delay) for delay in delays])
    for band, decibels in ((inside, in_band), (outside, out_band)):
        records += filtered(rng.standard_normal(records.shape), band) * 10 ** (-decibels / 20)
    return records, delays


def circular_correlation(one, other):
    """Fisher and Lee's coefficient, which ignores a shift common to all records."""
    sines = [np.sin(2 * np.pi / LENGTH * np.subtract.outer(each, each)) for each in (one, other)]
    return float(np.vdot(*sines) / (np.linalg.norm(sines[0]) * np.linalg.norm(sines[1]) + 1e-30))


@cache
def mean_correlation(method, in_band, out_band, bandwidth, count, repeats):
    trials = (ensemble(in_band, out_band, bandwidth, count, seed) for seed in range(repeats))
    return np.mean([circular_correlation(METHODS[method](x), truth) for x, truth in trials])


def run(quick):
    repeats = 2 if quick else 10

    def grid(method, bandwidth=9, count=64):
        return [
            [mean_correlation(method, i, o, bandwidth, count, repeats) for o in OUT_BAND]
            for i in IN_BAND
        ]

    print_table(
        f"Fig. 2: correlation of true and found delays (64 records, bandwidth 9, {repeats} runs)",
        ["In-band dB", "Method", *(f"Out-band {level} dB" for level in OUT_BAND)],
        [[IN_BAND[row], name, *grid(name)[row]] for row in (0, 1, 2) for name in METHODS],
    )
    counts = (16, 64, 256)
    print_table(
        "Fig. 2B: the same for the bispectrum by ensemble size, at 5 dB out of band",
        ["Records", *(f"In-band {level} dB" for level in IN_BAND)],
        [
            [count, *(mean_correlation("Bispectral", i, 5, 9, count, repeats) for i in IN_BAND)]
            for count in counts
        ],
    )
    figure = new_figure(11, 5.5)
    grids = {name: {f"Bandwidth {b}": grid(name, b) for b in BANDWIDTHS} for name in METHODS}
    draw_grids(figure, grids, IN_BAND, OUT_BAND, "Delay correlation")
    return figure
