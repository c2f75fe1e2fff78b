"""The way into compiled code: one call takes any number of pipelines through their next samples."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from streamhosd.arrays import Matrix, Vector
from streamhosd.kernels.compiling import entry
from streamhosd.kernels.structs import Record, Table, list_of, make_table
from streamhosd.online.outbox import PROMPT, SETTLED
from streamhosd.online.pipeline import Pipeline, advance

QUIET, REPORTS, UNFINISHED = range(3)


class Job(Record):
    start: int
    stop: int
    """The values of `samples` that its pipeline has yet to take, row by row."""
    padding: int
    position: int
    """As in `Outbox`."""
    outcome: int
    """Unless QUIET, the outbox needs fetching. An UNFINISHED job is then given again."""


_JOB = cast(Any, make_table(Job)).dtype


def line_up(pipelines: list[Pipeline]) -> Any:
    """Return them as `advance_each` takes them."""
    return list_of(pipelines)


def job_table(fields: Sequence[int]) -> Any:
    """Return the jobs whose fields these are, one after the other."""
    return np.array(fields, np.int64).view(_JOB)


@entry
def advance_each(
    pipelines: list[Pipeline], jobs: Table[Job], samples: Vector, export: Matrix, first: int
) -> None:
    """Do the job of each pipeline. `export` and `first` are those of `advance`, for a lone one."""
    for index in range(len(jobs)):
        job, pipeline = jobs[index], pipelines[index]
        outbox, width = pipeline.outbox, pipeline.plan.channels
        outbox.padding, outbox.position = job.padding, job.position
        raw = samples[job.start : job.stop].reshape((job.stop - job.start) // width, width)
        taken = advance(pipeline, raw, export, first)
        reports = outbox.trays[PROMPT].count + outbox.trays[SETTLED].count + outbox.notice_count
        job.outcome = REPORTS if reports else QUIET
        if taken < 0:
            job.start, job.outcome = job.start + (-1 - taken) * width, UNFINISHED
