"""Fig. 5: normal and abnormal beats of record 201, minutes 15 to 25, told apart blindly."""

import numpy as np

from benchmarks import datasets
from benchmarks.paper.drawing import new_figure
from benchmarks.tables import print_table
from streamhosd import decompose
from streamhosd.scoring import Score, match

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "0.5")
"""By label. The last is for -1."""


def excerpt(leads):
    case = datasets.annotated("mitdb", "201").leads(leads)
    start, stop = round(15 * 60 * case.rate), round(25 * 60 * case.rate)
    inside = (case.beats >= start) & (case.beats < stop)
    return case._replace(
        signal=case.signal[start:stop],
        beats=case.beats[inside] - start,
        symbols=case.symbols[inside],
        scored=case.scored[start:stop],
    )


def _labels_and_symbols(case, events):
    """Return each event's label, and the annotation of its beat ("" if there is none)."""
    found, true = match([event.sample for event in events], case.beats, case.tolerance * case.rate)
    symbols = np.full(len(events), "")
    symbols[found] = case.symbols[true]
    return np.array([event.label for event in events]), symbols


def ventricular_score(case, events):
    """Score the one class that holds the most ventricular beats, as a detector of them."""
    labels, symbols = _labels_and_symbols(case, events)
    members = labels == np.bincount(labels[(symbols == "V") & (labels >= 0)]).argmax()
    hits = np.count_nonzero(symbols[members] == "V")
    return Score(hits, members.sum() - hits, np.count_nonzero(case.symbols == "V") - hits)


def run(quick):
    cases = [excerpt(leads) for leads in ((1,) if quick else (1, 2))]
    results = [decompose(case.signal, case.rate, components=4) for case in cases]
    scores = [ventricular_score(c, r.events) for c, r in zip(cases, results, strict=True)]
    print_table(
        "Fig. 5: the ventricular class of record 201, minutes 15 to 25",
        ["Leads", "Sensitivity", "Precision"],
        [[leads, each.sensitivity, each.precision] for leads, each in enumerate(scores, 1)],
    )
    case, result = cases[0], results[0]
    labels, symbols = _labels_and_symbols(case, result.events)
    rows = []
    for symbol in [*sorted(set(case.symbols)), ""]:
        counts = np.bincount(labels[symbols == symbol] + 1, minlength=labels.max() + 2)
        missed = np.count_nonzero(case.symbols == symbol) - counts.sum() if symbol else ""
        rows.append([symbol or "No beat", *counts, missed])
    classes = ["No class", *(f"Class {label}" for label in range(labels.max() + 1))]
    print_table("Fig. 5C: annotation by class, one lead", ["Annotation", *classes, "Missed"], rows)
    return _draw(case, result)


def _draw(case, result, seconds=12):
    start = case.beats[case.symbols == "V"][20] - round(2.5 * case.rate)
    shown = slice(start, start + round(seconds * case.rate))
    times = np.arange(len(case.signal)) / case.rate
    figure = new_figure(10, 6)
    panels = figure.subplots(
        len(result.components) + 1, 2, sharex="col", sharey=True, width_ratios=(5, 1)
    )
    top = panels[0, 0]
    top.plot(times[shown], case.signal[shown, 0], color="0.2", linewidth=0.8)
    top.set_ylabel("ECG (mV)")
    top.set_title("Letters: the database's annotation. Dots: events, coloured by class.")
    panels[0, 1].set_axis_off()
    height = case.signal[shown].max() + 0.2
    top.set_ylim(case.signal[shown].min() - 0.1, height + 0.25)
    for beat, symbol in zip(case.beats, case.symbols, strict=True):
        if shown.start <= beat < shown.stop:
            top.text(times[beat] + 0.1, height, symbol, verticalalignment="center")
    for event in result.events:
        if shown.start <= event.sample < shown.stop:
            top.plot(event.time, height, "o", color=COLOURS[event.label])
    for index, (component, (left, right)) in enumerate(
        zip(result.components, panels[1:], strict=True)
    ):
        left.plot(times[shown], component.signal[shown, 0], color="0.2", linewidth=0.8)
        left.set_ylabel(f"Component {index}")
        lags = (np.arange(len(component.waveform)) - component.anchor) / case.rate
        right.plot(lags, component.waveform[:, 0], color="0.2")
    panels[-1, 0].set_xlabel("Time (s)")
    panels[-1, 1].set_xlabel("Waveform (s)")
    return figure
