"""Where results go.

No output replaces an input, and none is ever left half written. One whose name the user did not
give replaces only an earlier output.
"""

import os
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from streamhosd.recordings.event_files import (
    Findings,
    write_bids,
    write_csv,
    write_episodes_bids,
    write_episodes_csv,
    write_wfdb,
)
from streamhosd.recordings.formats import files_of, main_file, recording_name
from streamhosd_services.archive.authorship import is_own_annotations, is_table_by

Writer = Callable[[BinaryIO, Iterable[Findings], Sequence[str]], None]


class EventFormat(NamedTuple):
    """A way to write events, or episodes."""

    write: Writer
    suffixes: tuple[str, ...]
    """An output file with one of these is written in this format."""
    ending: str
    """What follows a recording's name in an output folder."""
    is_ours: Callable[[Path], bool]


def _table(write: Writer, ending: str) -> EventFormat:
    return EventFormat(write, (Path(ending).suffix,), ending, partial(is_table_by, write))


EVENT_FORMATS = {
    "csv": _table(write_csv, ".events.csv"),
    "bids": _table(write_bids, "_events.tsv"),
    "wfdb": EventFormat(write_wfdb, (".hosd", ".qrs", ".atr", ".ann"), ".hosd", is_own_annotations),
}
EPISODE_FORMATS = {
    "csv": _table(write_episodes_csv, ".episodes.csv"),
    "bids": _table(write_episodes_bids, "_episodes.tsv"),
}
_BIDS_ENDINGS = {formats["bids"].ending for formats in (EVENT_FORMATS, EPISODE_FORMATS)}
_BIDS_MODALITY = re.compile(r"(?<=\w)_(i?eeg|meg|emg|physio)$")


class EventDestination:
    """Standard output, one file, or a folder with a file for each recording."""

    _formats = EVENT_FORMATS
    _flag = "--out"

    def __init__(self, inputs: Sequence[Path], out: str | None, format_name: str | None) -> None:
        suffix = Path(out or "").suffix.lower()
        implied = (name for name, known in self._formats.items() if suffix in known.suffixes)
        self.format_name = name = format_name or next(implied, "csv")
        self._format = self._formats[name]
        self.is_folder = False
        self.paths: list[Path] = []
        """Per recording if this is a folder. Empty for standard output."""
        if out is not None and names_folder(out, len(inputs)):
            self.is_folder = True
            self.paths = paths_in(Path(out), inputs, self._format.ending, self._format.is_ours)
        elif len(inputs) > 1 and name != "csv":
            raise ValueError(f"{name} takes one file per recording; give {self._flag} a folder")
        elif out not in (None, "-"):
            self.paths = [Path(out)]
        elif name == "wfdb":
            raise ValueError("WFDB annotations are binary; give --out a file")

    def write(self, findings: Iterable[Findings], extra: Sequence[str], index: int = 0) -> None:
        """Write the one table, or in a folder the file of recording `index`."""
        if not self.paths:
            self._format.write(sys.stdout.buffer, findings, extra)
            return
        with replacing(self.paths[index]) as draft, draft.open("wb") as file:
            self._format.write(file, findings, extra)


class EpisodeDestination(EventDestination):
    """The same for episodes. A file's suffix gives the format; a folder follows the events."""

    _formats = EPISODE_FORMATS
    _flag = "--episodes"

    def __init__(self, inputs: Sequence[Path], out: str, events: EventDestination) -> None:
        follows = names_folder(out, len(inputs)) and events.format_name in self._formats
        super().__init__(inputs, out, events.format_name if follows else None)
        if not (self.paths or events.paths):
            raise ValueError("events and episodes cannot share standard output; give --out a file")


def names_folder(text: str, recordings: int) -> bool:
    """A folder is one already, ends in a slash, or has no suffix and serves many recordings."""
    path = Path(text)
    if text == "-" or path.exists():
        return path.is_dir()
    return text.endswith(("/", os.sep)) or (recordings > 1 and not path.suffix)


def paths_in(
    folder: Path, inputs: Sequence[Path], ending: str, is_ours: Callable[[Path], bool]
) -> list[Path]:
    """A file for each input. Inputs of one name keep their folders and, if need be, suffixes.

    Raises `ValueError` if such a file exists and is not ours.
    """
    namesakes = defaultdict(list)
    for path in inputs:
        name = recording_name(path)
        namesakes[_BIDS_MODALITY.sub("", name) if ending in _BIDS_ENDINGS else name].append(path)
    outputs = {}
    for name, paths in namesakes.items():
        homes = [path.parent.resolve() for path in paths]
        root = os.path.commonpath(homes)
        for path, home in zip(paths, homes, strict=True):
            stem = name if homes.count(home) == 1 else main_file(path).name
            outputs[path] = folder / home.relative_to(root) / f"{stem}{ending}"
    for output in outputs.values():
        # A link that leads nowhere stands for a file too, in a dataset that is not yet fetched.
        if os.path.lexists(output) and not (output.is_file() and is_ours(output)):
            raise ValueError(
                f"{output} is not as streamhosd writes it, and will not be overwritten; "
                "give another folder, or name the file itself"
            )
    return [outputs[path] for path in inputs]


def prepare_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Before any work: refuse outputs that would destroy something, and make their folders."""
    paths = [path for path in outputs if path is not None and not _is_device(path)]
    for path, count in Counter(path.resolve() for path in paths).items():
        if count > 1:
            raise ValueError(f"{path} would be written twice; give each output its own name")
    if existing := [path for path in paths if path.exists()]:
        sources = (file for path in inputs if path is not None for file in files_of(path))
        taken = {_identity(file) for file in sources if file.exists()}
        for path in existing:
            if _identity(path) in taken:
                raise ValueError(f"{path} belongs to the input, and will not be overwritten")
            if path.is_dir():
                raise ValueError(f"{path} is a folder; name a file")
    for folder in {path.parent for path in paths}:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise ValueError(f"{folder} is not writable")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft that takes the place of `path` only if all goes well."""
    if _is_device(path):
        yield path
        return
    path = path.resolve()
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _is_device(path: Path) -> bool:
    """Such as /dev/null or a pipe, which can be written to but must not be replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
