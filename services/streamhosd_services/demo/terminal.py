"""The demo's live view: traces in a terminal, plain lines anywhere else."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from streamhosd.arrays import Singles
from streamhosd_services.dashboard.frames import Scene
from streamhosd_services.dashboard.palette import class_style
from streamhosd_services.dashboard.stream import Stream

_SPAN = 6.0
_LINE_EVERY = 10.0
_BRAILLE = 0x2800
_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


@contextmanager
def live_view() -> Iterator[Callable[[Stream], None]]:
    """Give the function that shows the stream as it is now."""
    console = Console()
    if not console.is_interactive or console.options.ascii_only:
        yield _Lines().show
        return
    with Live(console=console, auto_refresh=False) as live:
        yield lambda stream: live.update(_screen(stream, *console.size), refresh=True)


class _Lines:
    """Prints a line when the state changes or an episode opens, and every few seconds of signal."""

    def __init__(self) -> None:
        self._printed: tuple[str, float] | None = None

    def show(self, stream: Stream) -> None:
        status = stream.status
        condition = stream.readings(status["state"])["condition"]
        moment = condition, status["samples"] // (_LINE_EVERY * status["rate"])
        if moment != self._printed:
            self._printed = moment
            print(_headline(stream), flush=True)


def _headline(stream: Stream) -> str:
    status = stream.status
    readings = stream.readings(status["state"])
    seconds, rate = status["samples"] / status["rate"], readings["event_rate"]
    parts = [f"{seconds:4.0f} s", f"{readings['condition']:10}", f"{status['settled']:4} events"]
    parts += [f"{rate:3.0f} a minute"] if rate else []
    parts += [f"{each['name']} for {each['length']}" for each in readings["episodes"]]
    return "  ".join(parts)


def _screen(stream: Stream, width: int, height: int) -> RenderableType:
    scene = stream.scene(0, _SPAN)
    rows = int(np.clip((height - 10) // 2, 2, 6))
    signal, learned = scene.traces.input[:, 0], scene.traces.components[:, :, 0].sum(axis=1)
    return Group(
        Text(_headline(stream), "bold red" if stream.status["episodes"] else "bold"),
        Text(f"Input, last {_SPAN:g} s", "dim"),
        Text(braille(signal, _shares(scene), width, rows), no_wrap=True),
        _markers(scene, width),
        Text("Reconstructed from the learned waveforms", "dim"),
        Text(braille(learned, _shares(scene), width, rows), "cyan", no_wrap=True),
    )


def _shares(scene: Scene) -> Singles:
    """How far across the screen each row of the traces lies, from 0 to 1."""
    traces, (start, stop) = scene.traces, scene.shown
    offsets = np.arange(traces.start, traces.stop, traces.step) - start
    return (offsets / (stop - start)).astype(np.float32)


def _markers(scene: Scene, width: int) -> Text:
    start, stop = scene.shown
    cells = [Text(" ")] * width
    for sample, label, *_ in np.concatenate(scene.shown_events()).tolist():
        style = class_style(int(label))
        cells[int((sample - start) * width / (stop - start))] = Text(style.symbol, style.colour)
    return Text("", no_wrap=True).join(cells)


def braille(values: Singles, shares: Singles, width: int, rows: int) -> str:
    """Draw a line through `values`, which lie `shares` of the way across, in 2 x 4 dots a cell."""
    known = np.isfinite(values)
    values, columns = values[known], (shares[known] * 2 * width).astype(int)
    dots = np.zeros((4 * rows, 2 * width), bool)
    if len(values):
        depth = (values.max() - values) / np.ptp(values) if np.ptp(values) else values * 0 + 0.5
        levels = np.rint(depth * (4 * rows - 1)).astype(int).tolist()
        for i in range(1, len(levels)):
            top, bottom = sorted(levels[i - 1 : i + 1])
            dots[top : bottom + 1, columns[i]] = True
    codes = _BRAILLE + np.einsum("iajb,ab->ij", dots.reshape(rows, 4, width, 2), _DOTS)
    return "\n".join("".join(map(chr, row)) for row in codes)
