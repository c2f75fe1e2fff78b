"""A pipeline as the arrays of a file, and back.

Three layers: the model; the recent signal, with what has been reported of it; and the working state
of the steps. The last is opaque, and is used only by the very code that wrote it, to go on bit for
bit. Any other version ignores it, and replays the recent signal with the model.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamhosd.kernels.compiling import sources_digest
from streamhosd.kernels.structs import Scratch, Struct
from streamhosd.model import arrays as learned
from streamhosd.model.format_1 import migrate
from streamhosd.model.storage import INTAKE_FIELDS, Arrays, Snapshot, check
from streamhosd.online.pipeline import Pipeline
from streamhosd.online.review.settling import LAG

engine = sources_digest


def _columns(pipeline: Pipeline) -> Iterator[learned.Column]:
    channels, watches = list(pipeline.intake.channels), list(pipeline.review.episodes.watches)
    for field in INTAKE_FIELDS.split():
        yield f"intake.{field}", channels, field
    yield "recent.last_prompt", pipeline.tracker.followers, "last_reported"
    yield "recent.last_settled", pipeline.review.reviewers, "last_event"
    yield "episodes.watched", pipeline.review.reviewers, "watched"
    for field in ("kind", "start", "latest", "silent", "visibility", "usual", "quality"):
        yield f"episodes.{field}", watches, field


def to_arrays(pipeline: Pipeline) -> Arrays:
    return _described(pipeline) | {"working": np.concatenate(list(_working_bytes(pipeline)))}


def _described(pipeline: Pipeline) -> Arrays:
    intake, ring = pipeline.intake, pipeline.intake.ring
    end = intake.front - ring.origin
    return {
        **learned.to_arrays(pipeline.model),
        **learned.gather(_columns(pipeline)),
        "intake.memories": intake.memories,
        "episodes.outages": pipeline.review.episodes.outages,
        "recent.start": np.array(pipeline.start),
        "recent.signal": ring.rows[:, end - min(ring.history, intake.front) : end],
    }


def restore(pipeline: Pipeline, snapshot: Snapshot) -> None:
    """Fill a new pipeline, made from the snapshot's settings, or raise `ValueError`."""
    plan, intake, header, blank = (
        pipeline.plan,
        pipeline.intake,
        snapshot.header,
        _described(pipeline),
    )
    domain = pipeline.search.estimator.spectra.domain
    arrays = migrate(snapshot, plan, domain, blank) if header.version == 1 else snapshot.arrays
    arrays = learned.with_free_places(arrays, blank)
    recent = arrays.get("recent.signal", np.zeros(0))
    check(arrays, blank | {"recent.signal": np.zeros((plan.channels + 1, *recent.shape[1:2]))})
    if recent.ndim != 2 or not np.isfinite(recent).all():
        raise ValueError("its recent signal is not a finite table")
    learned.from_arrays(pipeline.model, arrays)
    learned.scatter(_columns(pipeline), arrays)
    intake.memories[...] = arrays["intake.memories"]
    pipeline.review.episodes.outages[...] = arrays["episodes.outages"]
    intake.front, intake.countdown = (
        -(-header.fed // plan.decimation),
        -header.fed % plan.decimation,
    )
    ring, recent = intake.ring, recent[:, -intake.ring.history :]
    ring.origin = intake.front - ring.history
    ring.rows[:, ring.history - recent.shape[1] : ring.history] = recent
    if header.engine == engine() and "working" in arrays:
        _set_working_bytes(pipeline, arrays["working"])
    else:
        _prepare_replay(pipeline, int(arrays["recent.start"]))


def _prepare_replay(pipeline: Pipeline, start: int) -> None:
    plan, now = pipeline.plan, pipeline.intake.front
    pipeline.start = min(max(start, now - (LAG + 3) * plan.window), now)
    pipeline.restarting, pipeline.exported = True, now - plan.trail
    ring, columns = pipeline.intake.ring, pipeline.overlap.shape[1]
    end = pipeline.exported - ring.origin
    pipeline.overlap[: plan.channels] = ring.rows[:-1, end - columns : end]
    # An event that was about to be decided may now be decided a little earlier.
    pipeline.tracker.clock, pipeline.tracker.seen = now, now - plan.core
    pipeline.search.records = pipeline.search.fruitless = pipeline.model.noise.records
    for reviewer in pipeline.review.reviewers:
        reviewer.broken = not np.isfinite(reviewer.last_event)


def _working_parts(part: Any) -> Iterator[tuple[Any, str]]:
    """Yield the owner and the name of each number and array that the other layers lack."""
    for name in part.fields:
        value = getattr(part, name)
        if isinstance(value, Scratch) or name in ("model", "intake", "input"):
            continue
        if isinstance(value, Struct | list):
            for each in value if isinstance(value, list) else [value]:
                yield from _working_parts(each)
        else:
            yield part, name


def _as_bytes(value: Any) -> NDArray[np.uint8]:
    return np.asarray(value).reshape(-1).view(np.uint8)


def _working_bytes(pipeline: Pipeline) -> Iterator[NDArray[np.uint8]]:
    return (_as_bytes(getattr(owner, name)) for owner, name in _working_parts(pipeline))


def _set_working_bytes(pipeline: Pipeline, stored: NDArray[Any]) -> None:
    sizes = [len(part) for part in _working_bytes(pipeline)]
    check({"working": stored}, {"working": np.empty(sum(sizes), np.uint8)})
    parts = np.split(stored, np.cumsum(sizes)[:-1])
    for (owner, name), part in zip(_working_parts(pipeline), parts, strict=True):
        value = getattr(owner, name)
        if isinstance(value, np.ndarray):
            _as_bytes(value)[:] = part
        else:
            setattr(owner, name, part.view(type(value)).item())
