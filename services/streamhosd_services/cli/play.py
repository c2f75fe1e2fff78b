"""`streamhosd play`."""

import math
from pathlib import Path
from typing import Any

import click

from streamhosd_services.cli.key_flags import key_flags, load_keys
from streamhosd_services.cli.options import Positive, recording_options


def _speed(text: str) -> float:
    return math.inf if text == "max" else Positive()(text)


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--to", "target", required=True, metavar="TARGET", help="Where to send it.")
@click.option(
    "--speed", type=_speed, default="1", metavar="X|max", help="Times real time.  [default: 1]"
)
@click.option("--loop", is_flag=True, help="Start again at the end, until interrupted.")
@click.option("--name", metavar="NAME", help="The stream's name; by default the file's.")
@click.option(
    "--linger",
    type=Positive(),
    default=3.0,
    metavar="S",
    help="How long an LSL stream stays open after its last sample.  [default: 3]",
)
@click.option("--lsl-local", is_flag=True, help="Keep LSL traffic on this machine.")
@recording_options
@key_flags(binds=True, connects=True)
def command(
    file: Path,
    target: str,
    speed: float,
    loop: bool,
    name: str | None,
    linger: float,
    lsl_local: bool,
    key: Path | None,
    server_key: Path | None,
    allow: tuple[Path, ...],
    insecure: bool,
    **reading: Any,
) -> None:
    """Replay a recording as a live stream, starting when a consumer has connected.

    TARGET is what `serve --input` is given to receive it:

    \b
      lsl:name=ECG,type=ECG   an LSL outlet; `lsl:` alone names it after the file
      zmq-pull:ENDPOINT       push to the service, without loss (or zmq-push:)
      zmq-sub:ENDPOINT        publish to any subscribers (or zmq-pub:)
    """
    from streamhosd.recordings import open_recording
    from streamhosd_services.lsl import confine_lsl
    from streamhosd_services.player import play

    if lsl_local:
        confine_lsl()
    play(
        open_recording(file, **reading),
        target,
        name=name,
        speed=speed,
        loop=loop,
        linger=linger,
        keys=load_keys(key, server_key, allow),
        insecure=insecure,
    )
