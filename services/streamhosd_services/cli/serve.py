"""`streamhosd serve`."""

from pathlib import Path
from typing import Any

import click

from streamhosd_services.cli.key_flags import key_flags
from streamhosd_services.cli.options import Positive, channels_option, each_channel_option
from streamhosd_services.cli.settings_flags import settings_flags
from streamhosd_services.cli.signals import stop_on_signal

_PATH = click.Path(path_type=Path)
_COUNT = click.IntRange(min=1)


@settings_flags()
@click.command()
@click.option("--input", "inputs", multiple=True, metavar="SOURCE", help="Repeatable; see above.")
@click.option("--publish", metavar="ENDPOINT", help="Where to.  [default: tcp://127.0.0.1:5556]")
@click.option(
    "--config", "file", type=_PATH, metavar="FILE", help="A TOML file; flags win over it."
)
@click.option("--check", is_flag=True, help="Check the configuration, and exit.")
@channels_option
@each_channel_option
@click.option("--clean", is_flag=True, help="Also publish each stream without its components.")
@click.option("--remove", multiple=True, metavar="K,...", help="Only these.  [default: all]")
@click.option(
    "--clean-delay", type=click.FloatRange(min=0), metavar="S", help="0 needs several channels."
)
@click.option("--lsl-out", is_flag=True, help="Also send markers and signals over LSL.")
@click.option("--lsl-local", is_flag=True, help="Keep LSL traffic on this machine.")
@click.option("--event-log", type=_PATH, metavar="FILE", help="Append events: .csv, or JSON lines.")
@click.option("--event-log-size", metavar="SIZE", help="Keep only the latest, such as 500MB.")
@click.option("--state", type=_PATH, metavar="DIR", help="Keep checkpoints, and resume from them.")
@click.option("--checkpoint-every", type=Positive(), metavar="S", help="How often.  [default: 30]")
@click.option("--control", metavar="ENDPOINT", help="Take commands, as on tcp://127.0.0.1:5558.")
@click.option("--metrics", metavar="[HOST:]PORT", help="Serve /metrics, /live and /ready.")
@click.option("--workers", type=_COUNT, metavar="N", help="Share streams among N processes.")
@click.option(
    "--threads", type=_COUNT, metavar="N", help="Per worker.  [default: all cores in all]"
)
@click.option("--max-streams", type=_COUNT, metavar="N", help="Refuse more.  [default: 2048]")
@click.option(
    "--retire-after", type=Positive(), metavar="S", help="Drop a silent stream.  [default: 600]"
)
@key_flags(binds=True, connects=True)
def command(
    file: Path | None,
    check: bool,
    remove: tuple[str, ...],
    settings: dict[str, Any],
    **flags: Any,
) -> None:
    """Detect on live streams, and publish events, episodes, signals, models and status on ZeroMQ.

    \b
    SOURCE is one of:
      lsl:name=ECG        also type= and source_id=, joined by commas; as= renames it
      zmq-sub:ENDPOINT    connect to a producer's PUB socket
      zmq-pull:ENDPOINT   listen for any number of producers, without loss
    """
    from streamhosd_services.server.config import load_config, parse_config

    per_stream = {
        key: flags.pop(key) for key in ("channels", "each_channel", "clean", "clean_delay")
    }
    per_stream = settings | _given(per_stream | {"remove": ",".join(remove) if remove else None})
    values = _given(flags) | {"defaults": per_stream}
    config = parse_config(values) if file is None else load_config(file, values)
    if check:
        click.echo(config.model_dump_json(indent=2, exclude_defaults=True))
        return

    from streamhosd_services.server.engine import collect_garbage_rarely
    from streamhosd_services.server.service import Service

    collect_garbage_rarely()
    with Service(config) as service, stop_on_signal(service.stop):
        service.run()


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    absent = (None, False, ())  # By identity, since 0 is given and equals False.
    return {name: value for name, value in flags.items() if not any(value is a for a in absent)}
