"""XDF, as LabRecorder writes it. The chosen stream is held in memory."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamhosd.recordings.contents import Channel, Contents, Hints, Rows, rows_per_block
from streamhosd.recordings.damage import refusing_damaged
from streamhosd.recordings.packed import open_unpacked

_KIND = "an XDF file"
Header = Mapping[str, Any]

# pyxdf says this whenever it is asked for raw stamps; the gaps that it means are reported here.
logging.getLogger("pyxdf.pyxdf").addFilter(lambda record: "clock-segments" not in str(record.msg))


def read_xdf(path: Path, hints: Hints) -> Contents:
    """Open the one stream that holds a signal, or the one that the user names."""
    import pyxdf

    with refusing_damaged(_KIND), open_unpacked(path) as file:
        headers = pyxdf.resolve_streams(file)
    candidates = _candidates(headers, hints)
    with refusing_damaged(_KIND), open_unpacked(path) as file:
        # pyxdf's own smoothing would spread a gap of under a second over the whole stream.
        loaded, _ = pyxdf.load_xdf(file, list(candidates), dejitter_timestamps=False)
    filled = {each["info"]["stream_id"]: each for each in loaded if len(each["time_stamps"])}
    if not filled:
        raise ValueError(f"there are no samples in {_list(list(candidates.values()))}")
    if len(filled) > 1:
        choices = _list([candidates[stream_id] for stream_id in filled])
        raise ValueError(f"several streams hold a signal; choose with --stream among {choices}")
    ((stream_id, stream),) = filled.items()
    values, stamps = stream["time_series"], stream["time_stamps"]
    rate = candidates[stream_id]["nominal_srate"]
    channels = [
        Channel(_text(entry, "label"), _text(entry, "unit"), rate, len(stamps))
        for entry in _channel_entries(stream["info"], values.shape[1])
    ]

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        step = rows_per_block(len(indices))
        for start in range(0, len(stamps), step):
            rows = slice(start, start + step)
            yield values[rows, list(indices)].astype(np.float64), stamps[rows]

    return Contents(channels, read, stamped=True)


def _candidates(headers: Sequence[Header], hints: Hints) -> dict[int, Header]:
    if hints.stream is not None:
        named = (
            [header for header in headers if str(header[key]) == hints.stream]
            for key in ("name", "stream_id", "type")
        )
        found = next(filter(None, named), None)
        if found is None:
            raise ValueError(f"no stream {hints.stream!r}; the streams are {_list(headers)}")
        headers = found
    numeric = [header for header in headers if header["channel_format"] != "string"]
    regular = [header for header in numeric if header["nominal_srate"] > 0]
    if not numeric:
        raise ValueError(f"no stream of numbers among {_list(headers)}")
    if not regular and hints.rate is None:
        raise ValueError(f"no regular rate is declared by {_list(numeric)}; give one with --rate")
    return {header["stream_id"]: header for header in regular or numeric}


def _list(headers: Sequence[Header]) -> str:
    described = (
        f"{each['stream_id']} {each['name']!r} (type {each['type']!r})" for each in headers
    )
    return ", ".join(described) or "none"


def _channel_entries(info: Header, count: int) -> list[Any]:
    """One description per channel, whatever the sender left out."""
    try:
        entries = list(info["desc"][0]["channels"][0]["channel"])
    except (IndexError, KeyError, TypeError):
        entries = []
    return [*entries, *[None] * count][:count]


def _text(entry: Any, key: str) -> str:
    values = entry.get(key) if isinstance(entry, Mapping) else None
    return values[0].strip() if values and isinstance(values[0], str) else ""
