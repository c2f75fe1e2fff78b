"""`streamhosd demo`."""

import logging
import math
import threading
from pathlib import Path
from typing import Any

import click

from streamhosd_services.cli.options import Positive, recording_options
from streamhosd_services.cli.settings_flags import settings_flags
from streamhosd_services.cli.signals import stop_on_signal

_DURATION = 120.0
_LONGEST_SIMULATION = 86_400
_FASTEST = 100


@settings_flags()
@click.command()
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option(
    "--duration",
    type=Positive(),
    metavar="S",
    help="Of the signal.  [default: 120, or all of FILE]",
)
@click.option("--speed", type=Positive(), default=1.0, metavar="X", help="Times real time.")
@click.option("--no-browser", is_flag=True, help="Only print the dashboard's address.")
@recording_options
def command(
    file: Path | None,
    duration: float | None,
    speed: float,
    no_browser: bool,
    settings: dict[str, Any],
    **reading: Any,
) -> None:
    """Watch the service learn a simulated ECG that is buried in noise, or the recording FILE.

    The source, the service and the dashboard run together on free ports of this machine.
    """
    if speed > _FASTEST:
        raise ValueError(f"--speed can be at most {_FASTEST}; `detect` is the quick way")
    if file is None and (given := [name for name, value in reading.items() if value is not None]):
        raise ValueError(f"--{given[0]} needs a FILE")
    if file is None and duration and not 1 <= duration <= _LONGEST_SIMULATION:
        raise ValueError(f"--duration must be from 1 to {_LONGEST_SIMULATION} s without a FILE")

    from streamhosd.recordings import open_recording
    from streamhosd_services.cli.progress import compiling_bar
    from streamhosd_services.demo.heart import as_recording, noisy_heart, verdict
    from streamhosd_services.demo.show import show
    from streamhosd_services.phrases import episode_counts
    from streamhosd_services.warming import warm_up_with_notice

    heart = None
    if file is None:
        heart = noisy_heart(duration or _DURATION)
        recording, settings, duration = as_recording(heart), {"preset": "ecg", **settings}, None
    else:
        recording = open_recording(file, **reading)
    warm_up_with_notice(compiling_bar)
    # The view says all that the parts would log.
    parts = logging.getLogger("streamhosd_services")
    if parts.level == logging.INFO:
        parts.setLevel(logging.WARNING)

    stop = threading.Event()
    with stop_on_signal(stop.set):
        outcome = show(
            recording,
            settings,
            stop,
            duration=duration or math.inf,
            speed=speed,
            browser=not no_browser,
        )
    played, events = outcome.samples, outcome.settled
    lines = [f"Found {len(events)} events in {played / recording.rate:.0f} s."]
    if heart:
        lines = verdict(heart, played, events, outcome.first_prompt)
    if counts := episode_counts(outcome.episodes):
        lines.append(f"Reported {'; '.join(counts)}.")
    click.echo("\n".join(["", *lines]))
