"""Options that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


class Positive(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A finite number above zero. click's own ranges let NaN through."""

    name = "number"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        number: float = click.FLOAT.convert(value, param, ctx)
        if not 0 < number < math.inf:
            self.fail(f"{value} is not a number above 0.", param, ctx)
        return number


def _split(_context: click.Context, _option: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def _components(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    if text in (None, "all", "none"):
        return [] if text == "none" else None
    try:
        return [int(word) for word in str(text).split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not all, none, or a list such as 0,2.") from None


remove_option = click.option(
    "--remove",
    metavar="LIST",
    callback=_components,
    help="The components to take out, from 0, separated by commas.  [default: all]",
)
channels_option = click.option(
    "--channels",
    metavar="LIST",
    callback=_split,
    help="Labels, indices from 0, or ranges such as 0-3, separated by commas.",
)
each_channel_option = click.option(
    "--each-channel", is_flag=True, help="Give each channel a detector of its own."
)
rate_option = click.option(
    "--rate", type=Positive(), metavar="HZ", help="The sampling rate, for a file that lacks it."
)
stream_option = click.option(
    "--stream", metavar="NAME", help="Which XDF stream, sheet or array, if there are several."
)
decimal_option = click.option(
    "--decimal",
    type=click.Choice([".", ","]),
    help="The decimal mark of a text file that can be read both ways.",
)


def recording_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the arguments of `open_recording`: `channels`, `rate`, `stream` and `decimal`."""
    return channels_option(rate_option(stream_option(decimal_option(function))))


def output_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add `out`, `format_name` and `report`."""
    out = click.option(
        "-o", "--out", metavar="PATH", help="A file for the events, or a folder for a file each."
    )
    format_name = click.option(
        "--format",
        "format_name",
        type=click.Choice(["csv", "bids", "wfdb"]),
        help="By default from the suffix of --out: .tsv is bids; .hosd, .qrs and .ann are wfdb.",
    )
    report = click.option(
        "--report",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Also write one HTML page with the waveforms and excerpts of the signal.",
    )
    return out(format_name(report(function)))
