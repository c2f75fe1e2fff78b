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

from streamhosd_services.dashboard.history import rate_over_time
from streamhosd_services.dashboard.palette import INK, class_style
from streamhosd_services.dashboard.traces import POINTS, Traces

Json = dict[str, Any]
Model = Mapping[str, Any]
"""One component, with the keys that it has in a `model` message."""

_MOST_CELLS = 96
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
    """An `EventHistory.table`."""
    models: Sequence[Model]
    live: bool
    """Whether time counts back from now instead of on from the start."""

    def shown_events(self) -> NDArray[np.void]:
        first, last = np.searchsorted(self.events["sample"], self.shown)
        return self.events[first:last]


def frame(scene: Scene) -> Json:
    """Return the data of all pictures of one stream."""
    traces = scene.traces
    kinds = np.unique(scene.events["label"]).astype(int).tolist()
    # Events from before the classes formed should not haunt the legend.
    if -1 not in scene.shown_events()["label"]:
        kinds = [kind for kind in kinds if kind >= 0]
    signal = _lane(scene, traces.input[:, 0], _unit(scene), headroom=0.14)
    signal["data"]["events"] = _markers(scene)
    residual = _lane(scene, traces.residual[:, 0], _unit(scene), include=_extent(traces.input))
    stages = range(min(len(scene.models), traces.filtered.shape[1]))
    # The first stage always shows: that is where one watches the detector learn.
    silent = [stage for stage in stages[1:] if not scene.models[stage]["active"]]
    return {
        "channel": channel_names(scene.labels)[scene.channel],
        "classes": [class_style(kind)._asdict() for kind in kinds],
        "pictures": {"input": signal, "residual": residual, "rate": _rate(scene, kinds)},
        "components": [_component(scene, stage) for stage in stages if stage not in silent],
        "silent": silent,
    }


def channel_names(labels: Sequence[str]) -> list[str]:
    """Name each channel by its label or, if that says nothing, by its index."""
    return [f"channel {i}" if label in ("", str(i)) else label for i, label in enumerate(labels)]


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
    return {"stage": stage, "threshold": threshold[0] if threshold else None, "pictures": pictures}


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
    events = scene.shown_events()
    styles = [class_style(int(label)) for label in events["label"]]
    return {
        "x": [_seconds(scene, sample) for sample in events["sample"].tolist()],
        "sample": events["sample"].tolist(),
        "score": _packed(events["score"]),
        "kind": [style.name for style in styles],
        "colour": [style.colour for style in styles],
        "marker": [style.marker for style in styles],
    }


def _rate(scene: Scene, kinds: Sequence[int]) -> Json:
    start, stop = (sample / scene.rate for sample in scene.history)
    grid = np.linspace(start, stop, _RATE_POINTS)
    smoothing = max(min(20.0, (stop - start) / 6), 2 * (grid[1] - grid[0]))
    times, labels = scene.events["sample"] / scene.rate, scene.events["label"]
    # A lone class would only hide behind the line of all events.
    classes = [kind for kind in kinds if kind >= 0] if sum(k >= 0 for k in kinds) > 1 else []
    groups = [*(times[labels == kind] for kind in classes), times]
    rates = np.array([rate_over_time(group, grid, smoothing) for group in groups])
    # Before the first events the detector was learning, or nobody was listening.
    if len(times) > 1:
        rates[:, grid < times[1]] = np.nan
    elif scene.live:
        rates[:] = np.nan
    unit, length = ("h", 3600) if stop - start > 7200 else ("min", 60)
    if stop - start < 120:
        unit, length = "s", 1
    origin = stop if scene.live else 0.0
    axis = (grid - origin) / length
    shown = [] if scene.live else [sample / scene.rate / length for sample in scene.shown]
    lines = {
        "xs": [_ramp(axis[0], axis[1] - axis[0], len(axis))] * len(rates),
        "ys": [_packed(row) for row in rates],
        "colour": [*(class_style(kind).colour for kind in classes), INK],
        "width": [*(1.5 for _ in classes), 2],
    }
    return {
        "x": [float(axis[0]), float(axis[-1])],
        "y": [0, max(1.1 * _extent(rates)[1], 10)],
        "x_label": f"Time before now ({unit})" if scene.live else f"Time ({unit})",
        "y_label": "Events / min",
        "data": {"lines": lines, "shown": {"left": shown[:1], "right": shown[1:]}},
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
