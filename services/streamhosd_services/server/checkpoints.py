"""`--state`: a folder with one checkpoint per detector."""

import hashlib
import logging
import re
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

from streamhosd.cleaning import Cleaner
from streamhosd.online.detector import Detector
from streamhosd_services.disks import unless_disk_is_full
from streamhosd_services.notices import Notices
from streamhosd_services.server.track import Processor, detector_of

log = logging.getLogger(__name__)

_WRITERS = 4


def prepare_folder(folder: Path) -> None:
    """Call this once for a service, while none of its workers is writing."""
    if folder.is_file():
        raise ValueError(f"{folder} is a file, and --state needs a folder")
    try:
        with unless_disk_is_full():
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"cannot write checkpoints in {folder}: {error.strerror}") from None
    for unfinished in filter(_is_unfinished_checkpoint, folder.glob(".*.partial")):
        unfinished.unlink(missing_ok=True)


class Checkpoints:
    """Writes in the background, so that a slow disk delays no event."""

    def __init__(self, folder: Path, notices: Notices) -> None:
        self._folder = folder
        self._notices = notices
        self._writers = ThreadPoolExecutor(_WRITERS, "checkpoint")
        self._writing: dict[str, Future[bool]] = {}
        self._not_ours: set[str] = set()
        self.is_failing = False

    def path(self, stream: str) -> Path:
        """A name that is safe on any file system; the digest tells apart what it blurs."""
        readable = re.sub(r"[^A-Za-z0-9_-]", "_", stream)[:60].lstrip("-")
        digest = hashlib.sha256(stream.encode()).hexdigest()[:12]
        return self._folder / f"{readable}-{digest}.npz"

    def restore(
        self, stream: str, fresh: Processor, is_complex: bool, notices: Notices
    ) -> Processor:
        """Return the stream's saved detector if it can stand in for `fresh`, or else `fresh`."""
        if stream in self._writing:
            self._writing.pop(stream).result()
        path = self.path(stream)
        try:
            saved = type(fresh).load(path)
            _adapt(detector_of(saved), detector_of(fresh), is_complex)
        except FileNotFoundError:
            return fresh
        except (ValueError, OSError) as error:
            notices.tell(f"learning anew, since {error}; {self._set_aside(stream)}")
            return fresh
        saved.rewind()
        if isinstance(saved, Cleaner) and isinstance(fresh, Cleaner):
            if saved.delay_samples != fresh.delay_samples:
                saved = Cleaner.around(saved.detector, delay=fresh.delay)
            saved.remove = fresh.remove
        log.info("%s: resumed from %s%s", stream, path, ", frozen" * detector_of(saved).frozen)
        return saved

    def shape_of(self, stream: str) -> tuple[float, int] | None:
        """The rate and the number of channels of the stream's checkpoint, if one can be read."""
        try:
            saved = Detector.load(self.path(stream))
        except (ValueError, OSError):
            return None
        return saved.rate, saved.channels

    @property
    def is_busy(self) -> bool:
        """Whether a save that can wait should, since each holds a copy of a detector."""
        self._writing = {name: job for name, job in self._writing.items() if not job.done()}
        return len(self._writing) >= 2 * _WRITERS

    def save(self, stream: str, detector: Processor) -> None:
        """Begin to write `detector`, which the caller must leave alone until `finish`."""
        earlier = self._writing.get(stream)
        self._writing[stream] = self._writers.submit(self._write, stream, detector, earlier)

    def finish(self) -> bool:
        """Wait for the writes that are under way, and return whether they all succeeded."""
        outcomes = [job.result() for job in self._writing.values()]
        self._writing.clear()
        return all(outcomes)

    def close(self) -> None:
        self._writers.shutdown()

    def _write(self, stream: str, detector: Processor, earlier: Future[bool] | None) -> bool:
        if earlier is not None:
            wait([earlier])
        if stream in self._not_ours:
            return False
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            detector.save(self.path(stream))
        except OSError as error:
            self._notices.tell(f"cannot write a checkpoint in {self._folder}: {error.strerror}")
            self.is_failing = True
            return False
        self.is_failing = False
        return True

    def _set_aside(self, stream: str) -> str:
        path = self.path(stream)
        names = (path.with_name(f"{path.name}.set-aside-{number}") for number in count(1))
        try:
            kept = path.rename(next(name for name in names if not name.exists()))
        except OSError as error:
            self._not_ours.add(stream)
            return f"{path} cannot be set aside ({error.strerror}), so this stream is not saved"
        return f"the checkpoint is set aside as {kept}"


def _is_unfinished_checkpoint(path: Path) -> bool:
    """As a kill in mid-write leaves it: still empty, or an archive that begins with its header."""
    with suppress(OSError), path.open("rb") as file:
        return re.fullmatch(rb"(PK.{28}header\.npy)?", file.read(40), re.DOTALL) is not None
    return False


def _adapt(saved: Detector, fresh: Detector, is_complex: bool) -> None:
    """Give `saved` the settings of `fresh`, or raise `ValueError` if it is for another job."""
    if (saved.rate, saved.channels) != (fresh.rate, fresh.channels):
        raise ValueError(
            f"the checkpoint is for {saved.channels} channels at {saved.rate:g} Hz, "
            f"not {fresh.channels} at {fresh.rate:g} Hz"
        )
    if np.iscomplexobj(saved.model()[0].waveform) != is_complex:
        raise ValueError(f"the checkpoint is not for {'complex' if is_complex else 'real'} samples")
    is_open = bool(fresh.settings.undecided)
    try:
        # A preset counts by its values, so the flags that `auto` has chosen fit its checkpoint.
        saved.tune(**fresh.settings.model_dump(exclude=None if is_open else {"preset"}))
    except ValueError as error:
        raise ValueError(f"the checkpoint has other settings ({error})") from None
