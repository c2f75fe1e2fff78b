"""Colours. Shape classes differ in marker as well as in hue, so colour is never the only cue."""

from typing import NamedTuple

INK = "#1c2733"
MUTED = "#5b6878"
TRACE = "#66758a"
GRID = "#edf0f4"
ACCENT = "#3b3f9e"
OTHER_SOURCE = "#9aa5b3"
EPISODE_COLOURS = {"pause": "#b3261e", "unreadable": "#8a5a00", "bad-channel": "#e69f00"}


class Style(NamedTuple):
    """How the events of one shape class look."""

    name: str
    colour: str
    marker: str
    """The shape's name in Bokeh."""
    symbol: str
    """The same shape as a character, for legends."""


# The hues are from Okabe and Ito's palette for colour-blind readers.
_CLASSES = (
    ("#0072b2", "circle", "●"),
    ("#d55e00", "triangle", "▲"),
    ("#009e73", "square", "■"),
    ("#cc79a7", "diamond", "◆"),
    ("#e69f00", "inverted_triangle", "▼"),
    ("#56b4e9", "star", "★"),
)


def class_style(label: int) -> Style:
    """Return the look of an event's `label`."""
    if label < 0:
        return Style("no class yet", "#8a95a3", "x", "\N{MULTIPLICATION SIGN}")
    # Each round through the hues pairs them with other shapes.
    turn, hue = divmod(label, len(_CLASSES))
    _, marker, symbol = _CLASSES[(hue + turn) % len(_CLASSES)]
    return Style(f"class {label}", _CLASSES[hue][0], marker, symbol)
