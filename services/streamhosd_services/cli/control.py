"""`streamhosd control`."""

import json
import logging
from pathlib import Path
from typing import Any

import click

from streamhosd_services.cli.key_flags import key_flags, load_keys
from streamhosd_services.cli.options import Positive
from streamhosd_services.cli.tables import echo_table

log = logging.getLogger(__name__)

_COUNTERS = ("events", "gaps", "lost_samples", "refused_messages")


@click.command()
@click.argument(
    "verb",
    type=click.Choice(["status", "freeze", "resume", "reset", "set", "save"]),
    metavar="VERB",
)
@click.argument("pairs", nargs=-1, metavar="[SETTING=VALUE]...")
@click.option(
    "--to",
    "--control",
    "endpoint",
    default="tcp://127.0.0.1:5558",
    show_default=True,
    metavar="ENDPOINT",
    help="What the service was given as --control.",
)
@click.option("--stream", metavar="NAME", help="Only this stream; by default all.")
@click.option("--json", "as_json", is_flag=True, help="Print the whole reply.")
@click.option("--timeout", type=Positive(), default=10.0, metavar="S", help="[default: 10]")
@key_flags()
def command(
    verb: str,
    pairs: tuple[str, ...],
    endpoint: str,
    stream: str | None,
    as_json: bool,
    timeout: float,
    key: Path | None,
    server_key: Path | None,
) -> None:
    """Query or steer a running service, and print the status of the streams concerned.

    \b
    VERB is one of:
      status   change nothing
      freeze   go on detecting, but stop learning
      resume   learn again
      reset    forget what was learned
      set      change settings, as in: set threshold=6 pause=2 remove=0,2
      save     write checkpoints now
    """
    from streamhosd.client import control

    if (verb == "set") != bool(pairs):
        raise ValueError("set needs SETTING=VALUE, and no other verb takes any; see also --stream")
    settings = dict(map(_setting, pairs))
    keys = load_keys(key, server_key)
    reply = control(verb, endpoint, stream=stream, settings=settings, keys=keys, timeout=timeout)
    if as_json:
        click.echo(json.dumps(reply))
        return
    header = ("stream", "state", "per_minute", "lag", *_COUNTERS, "quality", "episodes", "notice")
    echo_table(header, map(_row, reply["streams"]))
    if notice := reply["service"]["notice"]:
        log.info("the service's latest notice: %s", notice)


def _setting(pair: str) -> tuple[str, object]:
    name, equals, text = pair.partition("=")
    if not equals:
        raise ValueError(f"{pair!r} is not SETTING=VALUE")
    try:
        value = json.loads(text, parse_int=float)
    except ValueError:
        value = text
    return name.replace("-", "_"), value


def _row(status: dict[str, Any]) -> list[object]:
    return [
        status["stream"],
        status["state"] + ", frozen" * status["frozen"],
        f"{60 * status['event_rate']:.1f}",
        f"{status['lag']:.3f}",
        *(status[key] for key in _COUNTERS),
        f"{status['quality']:.2f}" if "quality" in status else "",  # An older service has neither.
        ",".join(sorted({episode["kind"] for episode in status.get("episodes", ())})),
        status["notice"],
    ]
