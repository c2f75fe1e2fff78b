"""`streamhosd streams`."""

import json
import logging
from contextlib import suppress
from typing import Any

import click

from streamhosd_services.cli.options import Positive
from streamhosd_services.cli.tables import echo_table

log = logging.getLogger(__name__)

_FORMATS = ("undefined", "float32", "double64", "string", "int32", "int16", "int8", "int64")
_MOST_LABELS = 8


@click.command()
@click.option("--wait", type=Positive(), default=1.5, metavar="S", help="How long.  [default: 1.5]")
@click.option("--json", "as_json", is_flag=True, help="One JSON object per stream.")
@click.option("--lsl-local", is_flag=True, help="Keep LSL traffic on this machine.")
def command(wait: float, as_json: bool, lsl_local: bool) -> None:
    """List the LSL streams in reach, with what `serve --input lsl:...` can choose them by."""
    from streamhosd_services.lsl import confine_lsl, load_pylsl

    if lsl_local:
        confine_lsl()
    pylsl = load_pylsl()
    streams = [_describe(pylsl, info) for info in pylsl.resolve_streams(wait)]
    streams.sort(key=lambda stream: (stream["name"], stream["source_id"]))
    if not streams:
        log.info("no LSL stream answered within %g s", wait)
    elif as_json:
        click.echo("\n".join(map(json.dumps, streams)))
    else:
        for stream in streams:
            labels = stream["labels"]
            stream["labels"] = ",".join(
                labels[:_MOST_LABELS] + ["..."] * (len(labels) > _MOST_LABELS)
            )
            stream["rate"] = f"{stream['rate']:g}" if stream["rate"] else "irregular"
        echo_table(list(streams[0]), [list(stream.values()) for stream in streams])


def _describe(pylsl: Any, info: Any) -> dict[str, Any]:
    from streamhosd_services.lsl import channel_texts

    labels = []
    with suppress(RuntimeError):  # Labels take a connection, which a firewall may block.
        labels = channel_texts(pylsl.StreamInlet(info, recover=False).info(timeout=1.0), "label")
    return {
        "name": info.name(),
        "type": info.type(),
        "source_id": info.source_id(),
        "host": info.hostname(),
        "channels": info.channel_count(),
        "rate": info.nominal_srate(),
        "format": _FORMATS[info.channel_format()],
        "labels": labels,
    }
