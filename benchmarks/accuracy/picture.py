"""The README's picture: a stretch of motion noise, and the error rates behind the table."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks import datasets
from benchmarks.accuracy.runs import PEERS, settled

COLOURS = {
    "streamhosd": "#0072B2",
    "XQRS": "#D55E00",
    "sleepecg": "#E69F00",
    "NeuroKit2": "#999999",
}


def draw(figures, path):
    figure, (trace, bars) = plt.subplots(
        2, figsize=(10, 6.2), height_ratios=[2, 3], layout="constrained"
    )
    _draw_trace(trace)
    places = np.arange(len(figures))
    for index, (name, colour) in enumerate(COLOURS.items()):
        errors = [100 * (1 - row[name]) for row in figures.values()]
        bars.bar(places + 0.2 * (index - 1.5), errors, 0.19, color=colour, label=name)
    bars.set_xticks(
        places,
        [name.replace(", ", "\n").replace("out of band", "out") for name in figures],
        fontsize=9,
    )
    bars.set(yscale="log", ylabel="1 - F1 (%), lower is better", ylim=(0.03, 100))
    bars.yaxis.set_major_formatter("{x:g}")
    bars.legend(ncols=4, frameon=False, loc="upper left")
    for axes in (trace, bars):
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def _draw_trace(axes, start=330, end=342):
    case = datasets.annotated("nstdb", "119e00").leads(1)
    span = np.arange(round(start * case.rate), round(end * case.rate))
    lead = case.signal[span, 0] - case.signal[span, 0].mean()
    axes.plot(span / case.rate, lead, color="#333333", linewidth=0.6)
    marks = {
        "labels": case.beats,
        "streamhosd": settled(case),
        "XQRS": PEERS["XQRS"](case),
    }
    for row, (name, samples) in enumerate(reversed(marks.items())):
        shown, height = np.intersect1d(samples, span) / case.rate, lead.max() + 1 + 1.4 * row
        colour = COLOURS.get(name, "black")
        axes.plot(shown, np.full(len(shown), height), "v", color=colour)
        axes.text(end + 0.1, height, name, color=colour, va="center")
    axes.set(
        xlim=(start, end), xlabel="Time (s), record 119 with motion noise at 0 dB", ylabel="mV"
    )
