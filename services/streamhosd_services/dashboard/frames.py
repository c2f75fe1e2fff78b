"""One screenful of pictures as plain data, ready for JSON.

A picture has the ranges `x` and `y`, their labels, and under `data` the columns of each source that
its plot in `figures` names. Unless it is `exact`, the page may keep an earlier `y` that still fits.
"""

import math
from base64 import b64encode
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamhosd.events import Episode
from streamhosd_services.dashboard.episodes import gravest_first, hides_rate, overlapping, span_of
from streamhosd_services.dashboard.history import EventHistory, known_rates
from streamhosd_services.dashboard.palette import (
    EPISODE_COLOURS,
    INK,
    MUTED,
    OTHER_SOURCE,
    class_style,
)
from streamhosd_services.dashboard.traces import POINTS, Traces
from streamhosd_services.phrases import channel_names, episode_name

Json = dict[str, Any]
Model = Mapping[str, Any]
"""One component, with the keys that it has in a `model` message."""

DOUBTFUL = 0.99
"""An event of less confidence is drawn pale."""

_MOST_CELLS = 96
_MOST_ROWS, _ROW_HEIGHT = 3, 0.09
_MOST_SHADES = 300
_MOST_WAVEFORMS = 16
_RATE_POINTS = 150
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Scene(NamedTuple):
    """All that a frame shows. Ranges are in input samples."""

    rate: float
    labels: Sequence[str]
    units: Sequence[str]
    channel: int
    traces: Traces
    """Of `channel` alone, and thinned."""
    shown: tuple[int, int]
    """The range of the time lanes."""
    history: tuple[int, int]
    """The range of the rate plot."""
    events: NDArray[np.void]
    """An `EventHistory.table` of the settled ones."""
    models: Sequence[Model]
    live: bool
    """Whether time counts back from now instead of on from the start."""
    pending: NDArray[np.void] = EventHistory().table()
    """The prompt events that are not yet settled."""
    episodes: Sequence[Episode] = ()
    """In seconds from sample 0."""
    remove: Sequence[int] | None = None
    """The components that the service is to clean away; None if it does not clean."""
    removing: Sequence[int] = ()
    """Those of them that it knows well enough."""

    def shown_events(self) -> tuple[NDArray[np.void], NDArray[np.void]]:
        """Return the settled and the pending events within the time lanes."""
        settled, pending = (
            table[slice(*np.searchsorted(table["sample"], self.shown))]
            for table in (self.events, self.pending)
        )
        return settled, pending


def frame(scene: Scene) -> Json:
    """Return the data of all pictures of one stream."""
    traces, shown = scene.traces, np.concatenate(scene.shown_events())
    # Events from before the classes formed should not haunt the legend.
    labels = scene.events["label"]
    kinds = np.union1d(labels[labels >= 0], shown["label"]).astype(int).tolist()
    rows = min(int(scene.events["source"].max(initial=0)) + 1, _MOST_ROWS)
    signal = _lane(scene, traces.input[:, 0], _unit(scene), headroom=0.14 * rows)
    signal["data"]["events"] = _markers(scene)
    signal["data"]["episodes"] = _shades(scene, scene.shown, 1, named=True)
    residual = _lane(scene, traces.residual[:, 0], _unit(scene), include=_extent(traces.input))
    stages = range(min(len(scene.models), traces.filtered.shape[1]))
    # The first stage always shows: that is where one watches the detector learn.
    silent = [stage for stage in stages[1:] if not scene.models[stage]["active"]]
    return {
        "channel": channel_names(scene.labels)[scene.channel],
        "classes": [class_style(kind)._asdict() for kind in kinds],
        "pictures": {"input": signal, "residual": residual, "rate": _rate(scene)},
        "components": [_component(scene, stage) for stage in stages if stage not in silent],
        "silent": silent,
    }


def _component(scene: Scene, stage: int) -> Json:
    model = scene.models[stage]
    known = model["active"] and math.isfinite(model["threshold"])
    threshold = [float(model["threshold"])] if known else []
    scores = scene.traces.filtered[:, stage]
    filtered = _lane(scene, scores, "Score (SD)", include=threshold)
    scale, _ = _scale(np.append(scores, threshold), "")
    filtered["data"]["threshold"] = {"y": [level / scale for level in threshold]}
    pictures = {
        "filtered": filtered,
        "signal": _lane(scene, scene.traces.components[:, stage, 0], _unit(scene)),
        "waveform": _waveform(scene, model),
        "bicoherence": _bicoherence(model),
    }
    return {
        "stage": stage,
        "threshold": threshold[0] if threshold else None,
        "fate": _fate(scene, stage) if model["active"] else None,
        "weights": _weights(scene, model),
        "pictures": pictures,
    }


def _fate(scene: Scene, stage: int) -> str | None:
    if scene.remove is None:
        return None
    return "removed" if stage in scene.removing else "due" if stage in scene.remove else "kept"


def _weights(scene: Scene, model: Model) -> list[tuple[str, float]]:
    """Each channel's name and weight, if there is anything to compare."""
    if not model["active"] or len(scene.labels) < 2 or "weights" not in model:
        return []
    weights = np.nan_to_num(np.real(model["weights"])).astype(float).round(2).tolist()
    return list(zip(channel_names(scene.labels), weights, strict=True))


def _lane(
    scene: Scene,
    values: NDArray[Any],
    label: str,
    include: Sequence[float] = (),
    headroom: float = 0.0,
) -> Json:
    scale, label = _scale(np.append(values, include), label)
    low, high = _extent(np.append(values, include) / scale)
    times = _ramp(_seconds(scene, scene.traces.start), scene.traces.step / scene.rate, len(values))
    return {
        "x": [_seconds(scene, sample) for sample in scene.shown],
        "y": [low, high + headroom * (high - low)],
        "x_label": "Time before now (s)" if scene.live else "Time (s)",
        "y_label": label,
        "data": {"trace": {"x": times, "y": _packed(values / scale)}},
    }


def _markers(scene: Scene) -> Json:
    """Each source has a row. A marker is hollow while it is pending, and pale if it is doubtful."""
    settled, pending = scene.shown_events()
    events = np.concatenate([settled, pending])
    styles = [class_style(int(label)) for label in events["label"]]
    verdicts = [
        f"source {source:.0f}" + ("" if math.isnan(sure) else f", confidence {sure:.3f}")
        for source, sure in settled[["source", "confidence"]].tolist()
    ]
    fills = np.where(settled["confidence"] < DOUBTFUL, 0.35, 1.0)
    return {
        "x": [_seconds(scene, sample) for sample in events["sample"].tolist()],
        "y": (0.95 - _ROW_HEIGHT * events["source"].clip(max=_MOST_ROWS - 1)).tolist(),
        "sample": events["sample"].tolist(),
        "score": _packed(events["score"]),
        "kind": [style.name for style in styles],
        "colour": [style.colour for style in styles],
        "marker": [style.marker for style in styles],
        "fill": fills.tolist() + [0.0] * len(pending),
        "verdict": verdicts + ["not yet settled"] * len(pending),
    }


def _shades(scene: Scene, samples: tuple[int, int], unit: float, named: bool) -> Json:
    """The episodes within a range, in `unit` seconds. Another channel's get only a strip."""
    start, stop = (sample / scene.rate for sample in samples)
    origin = stop if scene.live else 0.0
    shown = gravest_first(overlapping(scene.episodes, start, stop))[:_MOST_SHADES]
    whole = [each.channel is None or (named and each.channel == scene.channel) for each in shown]
    spans = (
        np.reshape([span_of(each) for each in shown], (-1, 2)).clip(start, stop) - origin
    ) / unit
    has_room = named & (np.diff(spans)[:, 0] > 0.1 * (stop - start) / unit) & np.array(whole, bool)
    # Episodes of one owner never overlap, so their names can share a row.
    owners = [*dict.fromkeys((each.channel, each.source) for each in shown)]
    return {
        "left": spans[:, 0].tolist(),
        "right": spans[:, 1].tolist(),
        "top": [1.0 if is_whole else 0.05 for is_whole in whole],
        "colour": [EPISODE_COLOURS.get(each.kind, MUTED) for each in shown],
        "name": [
            episode_name(each, scene.labels) if fits else ""
            for each, fits in zip(shown, has_room, strict=True)
        ],
        "row": [0.01 + 0.11 * owners.index((each.channel, each.source)) for each in shown],
    }


def _rate(scene: Scene) -> Json:
    start, stop = (sample / scene.rate for sample in scene.history)
    grid = np.linspace(start, stop, _RATE_POINTS)
    smoothing = max(min(20.0, (stop - start) / 6), 2 * (grid[1] - grid[0]))
    events = np.concatenate([scene.events, scene.pending])
    events = events[np.argsort(events["sample"], kind="stable")]
    rates, colours, widths = [], [], []
    for source in sorted({0, *events["source"].astype(int).tolist()}, reverse=True):
        own = events[events["source"] == source]
        times, labels = own["sample"] / scene.rate, own["label"]
        classes = np.unique(labels[labels >= 0]).astype(int).tolist()
        # A lone class would only hide behind the line of its source.
        classes = classes if len(classes) > 1 and source == 0 else []
        holes = [span_of(each) for each in scene.episodes if hides_rate(each, source)]
        groups = [*(times[labels == kind] for kind in classes), times]
        rates += list(known_rates(groups, grid, smoothing, holes))
        colours += [
            *(class_style(kind).colour for kind in classes),
            OTHER_SOURCE if source else INK,
        ]
        widths += [*(1.5 for _ in classes), 2]
    unit, length = ("h", 3600) if stop - start > 7200 else ("min", 60)
    if stop - start < 120:
        unit, length = "s", 1
    origin = stop if scene.live else 0.0
    axis = (grid - origin) / length
    shown = [] if scene.live else [sample / scene.rate / length for sample in scene.shown]
    lines = {
        "xs": [_ramp(axis[0], axis[1] - axis[0], len(axis))] * len(rates),
        "ys": [_packed(row) for row in rates],
        "colour": colours,
        "width": widths,
    }
    return {
        "x": [float(axis[0]), float(axis[-1])],
        "y": [0, max(1.1 * float(np.nan_to_num(rates).max()), 10)],
        "x_label": f"Time before now ({unit})" if scene.live else f"Time ({unit})",
        "y_label": "Events / min",
        "data": {
            "lines": lines,
            "shown": {"left": shown[:1], "right": shown[1:]},
            "episodes": _shades(scene, scene.history, length, named=False),
        },
    }


def _waveform(scene: Scene, model: Model) -> Json:
    stride = max(-(-len(model["waveform"]) // POINTS), 1)
    waveform = np.real(model["waveform"])[model["anchor"] % stride :: stride]
    scale, label = _scale(waveform[:, scene.channel], _unit(scene))
    waveform = waveform / scale
    unit, per_second = ("ms", 1000) if len(model["waveform"]) < model["rate"] / 5 else ("s", 1)
    step = stride * per_second / model["rate"]
    start = -(model["anchor"] // stride) * step
    times = _ramp(start, step, len(waveform))
    # Only channels in the same unit can share the axis.
    alike = [i for i, text in enumerate(scene.units) if text == scene.units[scene.channel]]
    others = [i for i in alike if i != scene.channel][:_MOST_WAVEFORMS]
    return {
        "x": [start, start + step * max(len(waveform) - 1, 1)],
        "y": _extent(waveform[:, [scene.channel, *others]]),
        "x_label": f"Time from the event ({unit})",
        "y_label": label,
        "data": {
            "trace": {"x": times, "y": _packed(waveform[:, scene.channel])},
            "others": {
                "xs": [times] * len(others),
                "ys": [_packed(waveform[:, i]) for i in others],
            },
        },
    }


def _bicoherence(model: Model) -> Json:
    frequencies, cells = np.asarray(model["frequencies"], float), model["bicoherence"]
    unit, hertz = ("kHz", 1000) if frequencies[-1] >= 2000 else ("Hz", 1)
    half_bin = np.ptp(frequencies) / max(len(frequencies) - 1, 1) / 2 or 0.5
    low, high = float(frequencies[0] - half_bin) / hertz, float(frequencies[-1] + half_bin) / hertz
    beyond_the_band = np.add.outer(frequencies, frequencies) > frequencies[-1] + half_bin
    if not cells[beyond_the_band].any():  # At order 4 the map reaches further.
        cells = np.where(beyond_the_band, np.nan, cells)
    if len(cells) > _MOST_CELLS:
        edges = np.arange(_MOST_CELLS) * len(cells) // _MOST_CELLS
        cells = np.fmax.reduceat(np.fmax.reduceat(cells, edges, axis=0), edges, axis=1)
    return {
        "x": [low, high],
        "y": [low, high],
        "exact": True,
        "colour_max": min(math.floor(10 * np.nan_to_num(cells).max()) / 10 + 0.1, 1.0),
        "x_label": f"f₁ ({unit})",
        "y_label": f"f₂ ({unit})",
        "data": {"cells": {"image": [_packed(cells)], "low": [low], "width": [high - low]}},
    }


def _seconds(scene: Scene, sample: float) -> float:
    return (sample - (scene.shown[1] if scene.live else 0)) / scene.rate


def _unit(scene: Scene) -> str:
    return scene.units[scene.channel] or "a.u."


def _scale(values: NDArray[Any], unit: str) -> tuple[float, str]:
    """A power of 1000 that keeps tick labels short, and the axis label that goes with it."""
    size = max(map(abs, _extent(values)))
    if 0.01 <= size < 10_000:
        return 1.0, unit
    exponent = 3 * math.floor(math.log10(size) / 3)
    return 10.0**exponent, f"10{str(exponent).translate(_SUPERSCRIPTS)} {unit}"


def _extent(values: NDArray[Any]) -> list[float]:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    return [low, high] if low < high else [low - (abs(low) or 1), high + (abs(high) or 1)]


def _ramp(start: float, step: float, length: int) -> Json:
    return {"ramp": [float(start), float(step), length]}


def _packed(values: NDArray[Any]) -> Json:
    """Raw bytes are a quarter the size of decimals, and unlike JSON they can hold NaN."""
    return {"float32": b64encode(values.astype("<f4").tobytes()).decode(), "shape": values.shape}
