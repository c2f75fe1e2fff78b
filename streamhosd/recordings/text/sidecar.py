"""The JSON files that describe a table in a BIDS dataset."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from streamhosd.recordings.contents import Warn
from streamhosd.recordings.limits import HEAD_LETTERS
from streamhosd.recordings.table import Stated

_DEEPEST = 3  # From the dataset's root: subject, session, data type.


class Sidecar(NamedTuple):
    """What they say."""

    rate: Stated | None = None
    labels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()


def sidecar_files(path: Path) -> list[Path]:
    """Those that apply to a table, the most general first, by the inheritance principle."""
    path = path.absolute()
    stem = Path(path.name.removesuffix(".gz")).stem
    own = path.with_name(f"{stem}.json")
    *entities, suffix = stem.split("_")
    folders = list(path.parents[: _DEEPEST + 1])
    roots = [at for at, each in enumerate(folders) if (each / "dataset_description.json").is_file()]
    found: list[Path] = []
    for folder in reversed(folders[: roots[0] + 1] if roots else []):
        for file in sorted(folder.glob("*.json"), key=lambda file: len(file.name)):
            *its_entities, its_suffix = file.stem.split("_")
            if its_suffix == suffix and set(its_entities) <= set(entities) and file != own:
                found.append(file)
    return [file for file in [*found, own] if file.is_file() and file != path]


def read_sidecar(path: Path, warn: Warn) -> Sidecar:
    """One that cannot be read is passed over with a warning."""
    fields: dict[str, Any] = {}
    stated = None
    for file in sidecar_files(path):
        try:
            with file.open("rb") as opened:
                more = json.loads(opened.read(HEAD_LETTERS))
            if isinstance(more, dict):
                fields |= more
                if "SamplingFrequency" in more:
                    stated = Stated(_rate(more["SamplingFrequency"]), f"the sidecar {file.name}")
        except (ValueError, OverflowError, RecursionError) as error:
            warn(f"the sidecar {file.name} cannot be read ({error})")
    columns = fields.get("Columns")
    labels = tuple(map(str, columns)) if isinstance(columns, list) else ()
    entries = (fields.get(label) for label in labels)
    units = (str(each.get("Units", "")) if isinstance(each, dict) else "" for each in entries)
    return Sidecar(stated, labels, tuple(units))


def _rate(value: Any) -> float:
    with suppress(ValueError, TypeError):
        if 0 < float(value) < math.inf:
            return float(value)
    raise ValueError(f"its SamplingFrequency, {json.dumps(value)[:40]}, is no rate")
