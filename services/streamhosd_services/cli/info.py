"""`streamhosd info`."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamhosd_services.cli.errors import exit_status
from streamhosd_services.cli.logs import printable
from streamhosd_services.cli.options import recording_options
from streamhosd_services.cli.tables import echo_table

if TYPE_CHECKING:
    from streamhosd.recordings import Recording

log = logging.getLogger(__name__)

_MOST_GAPS = 1000
_GAPS_SHOWN = 5


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False))
@recording_options
@click.option("--json", "as_json", is_flag=True, help="One JSON object per file.")
def command(files: tuple[Path, ...], as_json: bool, **options: Any) -> None:
    """Show how recordings are read: format, rate, duration, gaps, and which channels count.

    Each file is read to its end, so whatever would stop `detect` shows here.
    """
    status = 0
    for number, path in enumerate(files):
        try:
            facts = _facts(path, options)
        except (ValueError, OSError, ModuleNotFoundError) as error:
            status = exit_status(error)
            continue
        if as_json:
            click.echo(json.dumps(facts))
        else:
            click.echo("\n" * bool(number), nl=False)
            _show(facts)
    if status:
        raise click.exceptions.Exit(status)


def _facts(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    from streamhosd.recordings import open_recording

    warnings: list[str] = []

    def warn(text: str) -> None:
        log.warning("%s", text)
        warnings.append(text.removeprefix(f"{path}: "))

    recording = open_recording(path, warn=warn, **options)
    if options["channels"]:
        why = "chosen with --channels"
    elif len(recording.all_channels) == 1:
        why = "the only channel"
    else:
        why = "a signal" if len(recording.indices) == 1 else "a signal, of one kind with the others"
    fastest = max(recording.all_channels[index].rate or 0 for index in recording.indices)
    channels = [
        {
            "index": index,
            "label": channel.label,
            "unit": channel.unit,
            "type": channel.kind,
            "rate": recording.rate if (channel.rate or 0) == fastest else channel.rate,
            "analysed": index in recording.indices,
            "reason": recording.left_out.get(index, why),
        }
        for index, channel in enumerate(recording.all_channels)
    ]
    try:
        annotations = len(recording.annotations)
    except ValueError as error:
        annotations = 0
        warn(f"{error}; its annotations are left out")
    return {
        "file": str(path),
        "format": recording.format,
        "rate": recording.rate,
        "rate_source": recording.rate_source,
        **_extent(recording),
        "channels": channels,
        "annotations": annotations,
        "warnings": warnings,
    }


def _extent(recording: "Recording") -> dict[str, Any]:
    samples, last, count, lost = 0, 0.0, 0, 0
    gaps: list[dict[str, float]] = []
    for _, times, missing in recording.blocks():
        rows = missing.nonzero()[0]
        for row in rows[: _MOST_GAPS - len(gaps)]:
            seconds = int(missing[row]) / recording.rate
            gaps.append({"start": round(float(times[row]) - seconds, 9), "duration": seconds})
        samples, last = samples + len(times), float(times[-1])
        count, lost = count + len(rows), lost + int(missing.sum())
    return {
        "samples": samples,
        "duration": round(last + 1 / recording.rate, 9),
        "gap_count": count,
        "lost_samples": lost,
        "gaps": gaps,
    }


def _show(facts: dict[str, Any]) -> None:
    gaps = [f"{gap['duration']:g} s at {gap['start']:g} s" for gap in facts["gaps"][:_GAPS_SHOWN]]
    if facts["gap_count"] > len(gaps):
        gaps.append(f"and {facts['gap_count'] - len(gaps)} more")
    lines = {
        "file": facts["file"],
        "format": facts["format"],
        "rate": f"{facts['rate']:g} Hz, from {facts['rate_source']}",
        "duration": f"{facts['duration']:g} s, {facts['samples']} samples",
        "gaps": ", ".join(gaps) or "none",
        "annotations": facts["annotations"] or "none",
    }
    for key, text in lines.items():
        click.echo(f"{key:<13}{printable(str(text))}")
    click.echo()
    rows = (
        [
            *(each[key] for key in ("index", "label", "unit")),
            f"{each['rate']:g}" if each["rate"] else "",
            f"{'yes' if each['analysed'] else 'no'}: {each['reason']}",
        ]
        for each in facts["channels"]
    )
    echo_table(["channel", "label", "unit", "rate", "analysed"], rows)
