"""`streamhosd watch`."""

import json
import logging
import math
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamhosd_services.cli.key_flags import key_flags, load_keys
from streamhosd_services.cli.logs import printable
from streamhosd_services.cli.signals import stop_on_signal

if TYPE_CHECKING:
    from streamhosd.client import Message

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 3.0


@click.command()
@click.argument("endpoint", default="tcp://127.0.0.1:5556")
@click.option("--json", "as_json", is_flag=True, help="One JSON object per message.")
@click.option(
    "--kind",
    "kinds",
    multiple=True,
    type=click.Choice(["event", "settled", "episode", "status", "signal", "model", "cleaned"]),
    help="Repeatable. `event` and `settled` tell of the same occurrences.  "
    "[default: event, status; without --json also episode]",
)
@click.option("--stream", "streams", multiple=True, metavar="NAME", help="Only this. Repeatable.")
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="Exit after N lines.")
@key_flags()
def command(
    endpoint: str,
    as_json: bool,
    kinds: tuple[str, ...],
    streams: tuple[str, ...],
    count: int | None,
    key: Path | None,
    server_key: Path | None,
) -> None:
    """Print what the service at ENDPOINT publishes; as text, a status only when it changes."""
    from streamhosd.client import Subscriber

    # Programs that read the JSON get no kind that they did not ask for. A status has the episodes.
    kinds = kinds or (("event", "status") if as_json else ("event", "episode", "status"))
    stopping = threading.Event()
    shown: dict[str, str] = {}
    lines, heard, warned = 0, time.monotonic(), "status" not in kinds
    keys = load_keys(key, server_key)
    with (
        Subscriber(endpoint, kinds, streams or None, keys=keys) as service,
        stop_on_signal(stopping.set),
    ):
        while not stopping.is_set() and lines != count:
            message = service.receive(timeout=0.2)
            if message is None:
                if not warned and time.monotonic() - heard > _PATIENCE_SECONDS:
                    warned = True
                    log.warning("nothing from %s: check the service, --stream and keys", endpoint)
                continue
            heard, warned = time.monotonic(), "status" not in kinds
            _tell_of_losses(message)
            line = _json(message) if as_json else _text(message)
            if message.kind == "status" and not as_json:
                if shown.get(message.stream) == line:
                    continue
                shown[message.stream] = line
            click.echo(line)
            lines += 1


def _tell_of_losses(message: "Message") -> None:
    if message.restarted:
        log.warning("the service has restarted")
    if message.missed:
        log.warning("missed %d %s messages of %s", message.missed, message.kind, message.stream)


def _json(message: "Message") -> str:
    body = dict(message.body)
    if message.kind == "episode":
        body["episode"] = body.pop("kind")
    elif message.kind == "settled" and math.isnan(body["interval"]):
        body["interval"] = None
    return json.dumps({"kind": message.kind, **body}, default=_plain)


def _plain(array: Any) -> object:
    if array.dtype.kind == "c":
        return {"real": array.real.tolist(), "imag": array.imag.tolist()}
    return array.tolist()


def _text(message: "Message") -> str:
    body = message.body
    if message.kind in ("event", "settled"):
        words = _event_words(body)
    elif message.kind == "episode":
        start, end = body["start"], body["end"]
        when = f"since {start:.3f} s"
        if end is not None:
            when = f"over: from {start:.3f} to {end:.3f} s ({end - start:.1f} s)"
        words = f"{_episode_words(body)}  {when}"
    elif message.kind == "status":
        marks = [mark for mark in ("frozen", "retired") if body.get(mark)]
        marks += [f"[{_episode_words(episode)}]" for episode in body.get("episodes", ())]
        if body.get("settings", {}).get("preset") == "auto":
            marks.append(body["flags"])
        words = "  ".join(filter(None, [body["state"], *marks, body["notice"]]))
    elif message.kind in ("signal", "cleaned"):
        rows = len(body["input" if message.kind == "signal" else "samples"])
        words = f"{body['t0']:.3f} s  {rows} rows from sample {body['start']}"
    else:
        active = sum(component["active"] for component in body["components"])
        words = f"{active} of {len(body['components'])} components active"
    return printable(f"{message.kind:<6}  {message.stream}  {words}")


def _event_words(body: dict[str, Any]) -> str:
    words = (
        "{time:.3f} s  sample {sample}  component {component}  label {label}  "
        "score {score:.1f}  amplitude {amplitude:.2f}"
    )
    if "source" in body:  # A service of version 0.1 sends neither.
        words += "  source {source}  confidence {confidence:.3f}"
    if not math.isnan(body.get("interval", math.nan)):
        words += "  interval {interval:.3f} s"
    return words.format_map(body)


def _episode_words(body: dict[str, Any]) -> str:
    places = (f"{key} {body[key]}" for key in ("channel", "source") if body[key] is not None)
    return "  ".join([body["kind"], *places])
