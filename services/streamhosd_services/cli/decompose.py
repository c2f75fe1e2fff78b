"""`streamhosd decompose`."""

from pathlib import Path
from typing import Any

import click

from streamhosd.settings import Settings
from streamhosd_services.cli.options import output_options, recording_options
from streamhosd_services.cli.settings_flags import settings_flags

_ONLY_LIVE = {"memory", "spectrum_rate", "filter_rate", "gate", "max_delay"}


@settings_flags(only=Settings.model_fields.keys() - _ONLY_LIVE, defaults={"components": 4})
@click.command()
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@recording_options
@output_options
@click.option(
    "--save-components",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Also write the waveforms, filters, component signals and residual as NumPy's .npz.",
)
def command(
    file: Path,
    out: str | None,
    format_name: str | None,
    report: Path | None,
    save_components: Path | None,
    settings: dict[str, Any],
    **reading: Any,
) -> None:
    """Split a whole recording into its recurring waveforms, and print their events as CSV.

    Unlike `detect` it sees all of FILE at once, and holds it in memory.
    """
    from streamhosd.recordings import open_recording
    from streamhosd_services.archive.decomposition import decompose_recording, save_arrays
    from streamhosd_services.archive.destinations import (
        EventDestination,
        prepare_outputs,
        replacing,
    )
    from streamhosd_services.cli.progress import progress_bar
    from streamhosd_services.dashboard import require_bokeh
    from streamhosd_services.dashboard.report import decomposition_chapter, write_report

    if report:
        require_bokeh()
    recording = open_recording(file, **reading)
    destination = EventDestination([file], out, format_name)
    prepare_outputs([*destination.paths, report, save_components], [file])
    with progress_bar(file.name) as bar:
        result, findings = decompose_recording(recording, settings, bar.reach)
    if save_components:
        with replacing(save_components) as draft:
            save_arrays(draft, result, recording.labels)
    if report:
        chapter = decomposition_chapter(
            recording.name, result, recording.rate, recording.labels, recording.units
        )
        with replacing(report) as draft:
            write_report(draft, [chapter])
    destination.write([findings], ())
