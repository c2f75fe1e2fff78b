"""The empty Bokeh plots. A frame supplies their ranges, axis labels and, by name, their data."""

from collections.abc import Callable
from typing import Any

from bokeh.embed import json_item
from bokeh.models import (
    BasicTicker,
    BasicTickFormatter,
    ColumnDataSource,
    HoverTool,
    Image,
    LinearColorMapper,
    Range1d,
)
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import Viridis256
from bokeh.plotting import figure

from streamhosd_services.dashboard.palette import ACCENT, GRID, INK, MUTED, TRACE

_FONT = "system-ui, sans-serif"
_LANE_MARGIN = 62
"""Wide enough for any tick label, so that the time axes of all lanes line up."""


def empty_figures() -> dict[str, Any]:
    """Return each kind of picture in the form that BokehJS embeds."""
    kinds: dict[str, Callable[[], figure]] = {
        "input": _input,
        "filtered": _filtered,
        "signal": lambda: _lane(ACCENT),
        "residual": lambda: _lane(TRACE),
        "waveform": _waveform,
        "bicoherence": _bicoherence,
        "rate": _rate,
    }
    return {kind: json_item(draw()) for kind, draw in kinds.items()}


def _source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def _plot(left: int = 48, ticks: int = 4) -> figure:
    plot = figure(
        x_range=Range1d(),
        y_range=Range1d(),
        sizing_mode="stretch_both",
        tools="",
        toolbar_location=None,
        outline_line_color=None,
        min_border_left=left,
        min_border_right=10,
        min_border_top=7,
        min_border_bottom=7,
    )
    plot.grid.grid_line_color = GRID
    plot.xaxis.ticker = BasicTicker(desired_num_ticks=ticks)
    plot.xaxis.formatter = BasicTickFormatter(use_scientific=False)
    plot.yaxis.ticker = BasicTicker(desired_num_ticks=3)
    for axis in plot.axis:
        axis.update(
            axis_line_color=None,
            major_tick_line_color=None,
            minor_tick_line_color=None,
            major_tick_out=0,
            minor_tick_out=0,
            major_label_text_color=MUTED,
            major_label_text_font=_FONT,
            major_label_text_font_size="11px",
            axis_label_text_color=MUTED,
            axis_label_text_font=_FONT,
            axis_label_text_font_size="11px",
            axis_label_text_font_style="normal",
            axis_label_standoff=3,
        )
    return plot


def _lane(colour: str) -> figure:
    plot = _plot(left=_LANE_MARGIN, ticks=9)
    plot.line("x", "y", source=_source("trace", "x", "y"), color=colour, line_join="bevel")
    return plot


def _shade_episodes(plot: figure) -> None:
    """Tint the time of each episode, and name it at the foot where there is room."""
    plot.extra_y_ranges = {"share": Range1d()}
    episodes = _source("episodes", "left", "right", "top", "colour", "name", "row")
    common: dict[str, Any] = {"source": episodes, "y_range_name": "share"}
    plot.quad("left", "right", "top", 0, color="colour", alpha=0.14, level="underlay", **common)
    common |= {"text_font": {"value": _FONT}, "text_font_size": "11px", "text_font_style": "bold"}
    plot.text("left", "row", "name", x_offset=5, text_color=INK, **common)


def _input() -> figure:
    plot = _lane(TRACE)
    _shade_episodes(plot)
    columns = "x", "y", "colour", "fill", "marker", "kind", "sample", "score", "verdict"
    events = _source("events", *columns)
    common: dict[str, Any] = {"source": events, "color": "colour", "y_range_name": "share"}
    plot.segment("x", 0, "x", "y", line_width=5, alpha=0.2, level="underlay", **common)
    markers = plot.scatter(
        "x", "y", marker="marker", size=10, line_width=1.5, fill_alpha="fill", **common
    )
    tips = [("", "@kind"), ("", "@verdict"), ("sample", "@sample{0}"), ("score", "@score{0.0}")]
    plot.add_tools(HoverTool(renderers=[markers], tooltips=tips))
    return plot


def _filtered() -> figure:
    plot = _lane(INK)
    plot.xaxis.visible = False
    threshold = _source("threshold", "y")
    plot.hspan("y", source=threshold, line_color=INK, line_dash=[5, 4], line_alpha=0.7)
    return plot


def _waveform() -> figure:
    plot = _plot()
    plot.multi_line("xs", "ys", source=_source("others", "xs", "ys"), color=TRACE, alpha=0.35)
    plot.line("x", "y", source=_source("trace", "x", "y"), color=ACCENT, line_width=2)
    return plot


def _bicoherence() -> figure:
    plot = _plot(left=40, ticks=3)
    plot.grid.visible = False
    colours = LinearColorMapper(palette=Viridis256, low=0, high=1, name="colours", nan_color=GRID)
    cells = _source("cells", "image", "low", "width")
    plot.add_glyph(cells, Image(x="low", y="low", dw="width", dh="width", color_mapper=colours))
    scale = ColorBar(
        color_mapper=colours,
        width=7,
        padding=3,
        margin=0,
        ticker=BasicTicker(desired_num_ticks=3),
        major_tick_line_color=None,
        major_label_text_color=MUTED,
        major_label_text_font=_FONT,
        major_label_text_font_size="11px",
    )
    plot.add_layout(scale, "right")
    return plot


def _rate() -> figure:
    plot = _plot(ticks=5)
    _shade_episodes(plot)
    plot.vstrip("left", "right", source=_source("shown", "left", "right"), color=ACCENT, alpha=0.12)
    lines = _source("lines", "xs", "ys", "colour", "width")
    plot.multi_line("xs", "ys", source=lines, color="colour", line_width="width")
    return plot
