"""`streamhosd clean`."""

from pathlib import Path
from typing import Any

import click

from streamhosd_services.cli.options import recording_options, remove_option
from streamhosd_services.cli.settings_flags import settings_flags


@settings_flags()
@click.command()
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@click.option(
    "-o",
    "--out",
    required=True,
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Its suffix gives the format: .edf, .bdf, .fif, .csv, .tsv, .npz or .npy.",
)
@recording_options
@remove_option
@click.option(
    "--delay",
    type=float,
    metavar="SECONDS",
    help="0 uses only the spatial filter, as a live cleaner without delay does.",
)
@click.option(
    "--learn-first",
    is_flag=True,
    help="Read FILE twice, so that its beginning is cleaned too.",
)
@click.option("--overwrite", is_flag=True, help="Replace a file that this command did not write.")
def command(
    file: Path,
    out: Path,
    remove: list[int] | None,
    delay: float | None,
    learn_first: bool,
    overwrite: bool,
    settings: dict[str, Any],
    **reading: Any,
) -> None:
    """Write a recording without the waveforms that recur in it, such as heartbeats or blinks.

    The result is in step with FILE, and keeps its labels, units and annotations. Channels that are
    not analysed, such as triggers, pass through.
    """
    from streamhosd import Cleaner
    from streamhosd.recordings import open_recording
    from streamhosd_services.archive.cleaning import Destination, clean, learn
    from streamhosd_services.cli.progress import compiling_bar, progress_bar
    from streamhosd_services.warming import compile_detection

    recording = open_recording(file, **reading)
    channels = len(recording.indices)
    cleaner = Cleaner(recording.rate, channels, remove=remove, delay=delay, **settings)
    destination = Destination(out, file, overwrite)
    compile_detection(compiling_bar)
    with progress_bar(file.name, recording.length * (1 + learn_first)) as bar:
        if learn_first:
            learn(recording, cleaner, bar.advance)
        clean(recording, cleaner, destination, bar.advance)
