"""Algorithm 1, run over one recording."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamhosd.batch import decompose
from streamhosd.batch.results import Decomposition
from streamhosd.recordings import Recording
from streamhosd.recordings.event_files import Findings, event_table
from streamhosd.recordings.gaps import GapFiller
from streamhosd.settings import parse_settings
from streamhosd_services.archive.placing import place_events

log = logging.getLogger(__name__)


def decompose_recording(
    recording: Recording, settings: Mapping[str, Any], progress: Callable[[float], None]
) -> tuple[Decomposition, Findings]:
    """Return the decomposition of the recording's even signal, and its events as rows and times."""
    filler = GapFiller(parse_settings(settings).window, recording.rate)
    signal = np.concatenate([part for block in recording.blocks() for part in filler.fill(block)])
    try:
        result = decompose(signal, recording.rate, progress=progress, **settings)
    except ValueError as error:
        raise ValueError(f"{recording.path}: {error}") from error
    table = event_table(result.events, recording.indices[0])
    place_events(table, filler, recording.rate)
    counts = f"{len(table)} events of {len(result.components)} component(s)"
    log.info("%s: %s in %s", recording.path, counts, recording.describe())
    if filler.left_out:
        log.warning("%s: %s", recording.path, filler.caveat("a report or saved components"))
    return result, Findings(str(recording.path), recording.rate, recording.all_labels, [table])


def save_arrays(path: Path, result: Decomposition, labels: Sequence[str]) -> None:
    """Write `rate`, `labels`, `residual`, and `waveform_0`, `filter_0`, `signal_0` and so on."""
    arrays: dict[str, Any] = {"rate": result.rate, "labels": labels, "residual": result.residual}
    for index, component in enumerate(result.components):
        for name in ("waveform", "filter", "signal"):
            arrays[f"{name}_{index}"] = getattr(component, name)
    with path.open("wb") as file:
        np.savez(file, **arrays)
