"""The work behind `streamhosd detect`, apart from its flags so that `--help` need not load it."""

import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamhosd import Detector
from streamhosd.recordings.event_files import FURTHER_COLUMNS, Findings
from streamhosd.recordings.formats import main_file
from streamhosd_services.archive.authorship import is_model
from streamhosd_services.archive.destinations import (
    EpisodeDestination,
    EventDestination,
    names_folder,
    paths_in,
    prepare_outputs,
    replacing,
)
from streamhosd_services.archive.detection import Detection, Job
from streamhosd_services.archive.workers import Workers, cluster_workers, local_workers
from streamhosd_services.cli.errors import diagnose, exit_status
from streamhosd_services.cli.progress import Bar, compiling_bar, progress_bar
from streamhosd_services.cores import usable_cores
from streamhosd_services.dashboard import require_bokeh
from streamhosd_services.warming import compile_detection

if TYPE_CHECKING:
    from streamhosd_services.dashboard.report import Chapter

log = logging.getLogger(__name__)


def detect(
    files: Sequence[Path],
    settings: Mapping[str, Any],
    each_channel: bool,
    out: str | None,
    format_name: str | None,
    report: Path | None,
    all_columns: bool,
    prompt: bool,
    episodes: str | None,
    save_model: str | None,
    model: Path | None,
    threads: int | None,
    scheduler: str | None,
    **reading: Any,
) -> int:
    """Check all that can be checked beforehand, do the work, and return the exit status."""
    paths = _distinct(files)
    if report:
        require_bokeh()
    if model:
        Detector.load(model).tune(**settings)
    if save_model and each_channel:
        raise ValueError("--save-model saves one detector; pick its channel with --channels")
    models = _model_paths(save_model, paths)
    destination = EventDestination(paths, out, format_name)
    if all_columns and destination.format_name == "wfdb":
        raise ValueError("WFDB annotations have no room for --all-columns; write CSV or BIDS")
    aside = None if episodes is None else EpisodeDestination(paths, episodes, destination)
    outputs = [*destination.paths, *(aside.paths if aside else ()), *models, report]
    prepare_outputs(outputs, [*paths, model])

    cores = threads or usable_cores()
    threads_each = (threads or 1) if scheduler else max(1, cores // len(paths))
    jobs = [
        Job(path, reading, settings, each_channel, model, saved, bool(report), threads_each, prompt)
        for path, saved in zip(paths, models, strict=True)
    ]
    run = _Run(jobs, destination, all_columns)
    if scheduler:
        with _bar(paths, destination) as bar, cluster_workers(scheduler, bar.advance) as workers:
            run.gather(workers)
    elif len(jobs) == 1:
        detection = Detection(jobs[0], log.log)  # A bad file is refused before any compiling.
        compile_detection(compiling_bar)
        with _bar(paths, destination) as bar:
            run.stream(detection, bar.reach)
    else:
        compile_detection(compiling_bar)
        with (
            _bar(paths, destination) as bar,
            local_workers(min(cores, len(jobs)), bar.advance) as workers,
        ):
            run.gather(workers)
    if aside:
        run.write_episodes(aside)
    if report:
        from streamhosd_services.dashboard.report import write_report  # Slow to import.

        with replacing(report) as draft:
            write_report(draft, run.chapters)
    return run.status


def _bar(paths: Sequence[Path], destination: EventDestination) -> AbstractContextManager[Bar]:
    title = paths[0].name if len(paths) == 1 else f"{len(paths)} recordings"
    # Events printed to the terminal would tear the bar apart, and show progress themselves.
    return progress_bar(title, len(paths), hidden=not destination.paths and sys.stdout.isatty())


class _Run:
    """Takes the results of the jobs to their destination, and remembers how they ended."""

    def __init__(
        self, jobs: Sequence[Job], destination: EventDestination, all_columns: bool
    ) -> None:
        self._jobs, self._destination = jobs, destination
        self._extra = [*FURTHER_COLUMNS] * all_columns + ["channel"] * jobs[0].each_channel
        self._episodes: list[tuple[int, Findings]] = []
        self._failures: list[int] = []
        self.chapters: list[Chapter] = []

    @property
    def status(self) -> int:
        return min(self._failures, default=0)

    def stream(self, detection: Detection, progress: Callable[[float], None]) -> None:
        """Write the events of a lone recording as they are found."""
        findings = detection.findings(progress)
        self._destination.write([findings], self._extra)
        self._episodes = [(0, findings)]
        self.chapters = detection.chapters

    def gather(self, workers: Workers) -> None:
        """Write the events of each recording in turn, once it has been read to its end."""
        self._write(self._destination, self._successes(workers), self._extra)

    def write_episodes(self, destination: EpisodeDestination) -> None:
        """Write those of the recordings whose events have been written."""
        self._write(destination, self._episodes, [])

    def _write(
        self, destination: EventDestination, found: Iterable[tuple[int, Findings]], extra: list[str]
    ) -> None:
        if destination.is_folder:
            for index, findings in found:
                destination.write([findings], extra, index)
        else:
            extra = [*extra, "file"] if len(self._jobs) > 1 else extra
            destination.write((findings for _, findings in found), extra)

    def _successes(self, workers: Workers) -> Iterator[tuple[int, Findings]]:
        for index, (job, future) in enumerate(
            zip(self._jobs, workers.run(self._jobs), strict=True)
        ):
            try:
                result = future.result()
            except Exception as error:
                if diagnose(error) is None:
                    log.error("%s could not be processed", job.path)
                self._failures.append(exit_status(error))
                continue
            for level, line in result.lines:
                log.log(level, "%s", line)
            self.chapters += result.chapters
            findings = result.findings._replace(file=str(job.path))
            self._episodes.append((index, findings._replace(tables=())))
            yield index, findings
        if self._failures and len(self._jobs) > 1:
            log.warning("%d of %d recordings failed", len(self._failures), len(self._jobs))
        if len(self._failures) == len(self._jobs):
            raise click.exceptions.Exit(self.status)  # An earlier output stays as it is.


def _distinct(files: Sequence[Path]) -> list[Path]:
    """A pattern such as `101.*` names one WFDB record several times."""
    firsts: dict[str, Path] = {}
    for path in files:
        firsts.setdefault(os.path.realpath(main_file(path)), path)
    return list(firsts.values())


def _model_paths(save_model: str | None, inputs: Sequence[Path]) -> Sequence[Path | None]:
    if save_model is None:
        return [None] * len(inputs)
    if names_folder(save_model, len(inputs)):
        return paths_in(Path(save_model), inputs, ".model.npz", is_model)
    if len(inputs) > 1:
        raise ValueError("each recording has its own model; give --save-model a folder")
    return [Path(save_model)]
