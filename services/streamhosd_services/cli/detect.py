"""`streamhosd detect`."""

from pathlib import Path
from typing import Any

import click

from streamhosd_services.cli.options import each_channel_option, output_options, recording_options
from streamhosd_services.cli.settings_flags import settings_flags


@settings_flags()
@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False))
@recording_options
@each_channel_option
@output_options
@click.option("--all-columns", is_flag=True, help="Also write source, confidence and interval.")
@click.option(
    "--prompt", is_flag=True, help="Write the events as first decided, without hindsight."
)
@click.option(
    "--episodes",
    metavar="PATH",
    help="Also write pauses, unreadable stretches and bad channels: a file, or a folder.",
)
@click.option(
    "--save-model",
    metavar="PATH",
    help="Save what was learned: a file, or a folder for a file each.",
)
@click.option(
    "--model",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Detect with a saved model, and learn nothing.",
)
@click.option(
    "--threads", type=click.IntRange(1, 1024), metavar="N", help="By default one for each core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run the files on this Dask cluster.")
def command(**arguments: Any) -> None:
    """Run the live detector over recordings, and print their settled events as CSV.

    FILES are tables or the formats of labs; `info` shows how one is read. A bad file is reported
    and spoils no other.
    """
    from streamhosd_services.cli.detect_run import detect

    if status := detect(**arguments):
        raise click.exceptions.Exit(status)
