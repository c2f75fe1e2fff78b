"""Replaying a recording as a live stream."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats, Signal
from streamhosd.channels import Description
from streamhosd.client import DeliveryError, Keys, Producer
from streamhosd.recordings import Recording
from streamhosd_services.lsl import load_pylsl, open_outlet, parse_query, with_types

log = logging.getLogger(__name__)

_MESSAGE_INTERVAL = 0.02
_LONGEST_MESSAGE = 1.0  # seconds of signal
# A reader queues a number of messages, and what becomes of those a sender cannot know.
_VALUES_PER_MESSAGE = 2**14
_LONGEST_LSL_BACKLOG = 3600
_POLL = 0.1
# Whether the player binds, for a target named from the service's side or from its own.
_BINDS = {"zmq-pull": False, "zmq-push": False, "zmq-sub": True, "zmq-pub": True}


class _Outlet(NamedTuple):
    place: str
    wait_for_consumer: Callable[[float], bool]
    send: Callable[[Signal, Floats], None]


def play(
    recording: Recording,
    target: str,
    *,
    name: str | None = None,
    speed: float = 1.0,
    loop: bool = False,
    duration: float = math.inf,
    linger: float = 3.0,
    keys: Keys | None = None,
    insecure: bool = False,
    stop: threading.Event | None = None,
) -> None:
    """Wait for a consumer at `target`, then send `recording` until it ends or `stop` is set.

    `target` is spelt like the service's input that is to receive it. Stamps keep the recording's
    own pace and gaps at any `speed`. It also ends with the message that passes `duration` seconds
    of signal. An LSL outlet stays open for `linger` seconds at the end.

    Raises `DeliveryError` if samples did not reach a ZeroMQ reader. Subscribers are waited for
    only at an infinite `speed`; at any other they lose what they cannot take, as from a device.
    """
    stop = stop or threading.Event()
    name = name or recording.name
    kind, _, address = target.partition(":")
    opened: AbstractContextManager[_Outlet]
    if kind == "lsl":
        opened = _lsl_outlet(recording, address, name, linger, stop)
    elif kind in _BINDS and address:
        lossless = math.isinf(speed)
        opened = _zmq_outlet(recording, address, name, _BINDS[kind], lossless, keys, insecure)
    else:
        raise ValueError(
            f"cannot play to {target!r}; use lsl:name=NAME, zmq-pull:ENDPOINT or zmq-sub:ENDPOINT"
        )
    try:
        with opened as outlet:
            _replay(recording, outlet, speed, loop, duration, stop)
    except DeliveryError as error:
        if stop.is_set():
            return
        is_whole = not loop and math.isinf(duration)
        unsent = max(recording.length - error.total, 0) if is_whole else 0
        raise DeliveryError(error.cause, error.undelivered + unsent, error.total + unsent) from None


def _replay(
    recording: Recording,
    outlet: _Outlet,
    speed: float,
    loop: bool,
    duration: float,
    stop: threading.Event,
) -> None:
    log.info("waiting for a consumer of %s", outlet.place)
    while not outlet.wait_for_consumer(_POLL):
        if stop.is_set():
            return
    log.info("playing %s at %g Hz", recording.path, recording.rate)
    seconds_each = min(_MESSAGE_INTERVAL * speed, _LONGEST_MESSAGE)
    rows = math.ceil(
        min(seconds_each * recording.rate, _VALUES_PER_MESSAGE / len(recording.labels))
    )
    start = time.perf_counter()
    for samples, times in _messages(recording, rows, loop):
        if times[0] >= duration:
            return
        due = start + times[-1] / speed
        if stop.wait(min(max(0.0, due - time.perf_counter()), threading.TIMEOUT_MAX)):
            return
        outlet.send(samples, times)


def _messages(recording: Recording, rows: int, loop: bool) -> Iterator[tuple[Signal, Floats]]:
    """Pieces of at most `rows` that span no gap. Time runs on from one round to the next."""
    offset = end = 0.0
    while True:
        for samples, times, missing in recording.blocks():
            edges = np.union1d([*range(0, len(times), rows), len(times)], np.flatnonzero(missing))
            for first, last in pairwise(edges):
                yield samples[first:last], offset + times[first:last]
            end = times[-1] + 1 / recording.rate
        if not loop:
            return
        offset += end


@contextmanager
def _zmq_outlet(
    recording: Recording,
    endpoint: str,
    name: str,
    bind: bool,
    lossless: bool,
    keys: Keys | None,
    insecure: bool,
) -> Iterator[_Outlet]:
    with Producer(
        endpoint,
        name,
        recording.rate,
        labels=recording.labels if any(recording.labels) else (),
        units=recording.units if any(recording.units) else (),
        types=recording.kinds if any(recording.kinds) else (),
        bind=bind,
        lossless=lossless,
        keys=keys,
        insecure=insecure,
    ) as producer:
        yield _Outlet(
            f"{name!r} at {producer.endpoint}",
            producer.wait_for_service,
            lambda samples, times: producer.send(samples, times[0]),
        )


@contextmanager
def _lsl_outlet(
    recording: Recording, query: str, name: str, linger: float, stop: threading.Event
) -> Iterator[_Outlet]:
    if np.iscomplexobj(next(recording.blocks()).samples):
        raise ValueError("LSL cannot carry complex samples; play them over ZeroMQ")
    identity = parse_query(query) if query else {}
    name = identity.get("name", name)
    # Too short a buffer would drop the oldest samples of a fast replay, without a word.
    backlog = min(math.ceil(recording.length / recording.rate) + 360, _LONGEST_LSL_BACKLOG)
    outlet = open_outlet(
        name,
        identity.get("type", "Signal"),
        identity.get("source_id", f"replay:{name}"),
        recording.rate,
        with_types(
            [*map(Description, recording.labels, recording.units, recording.kinds)],
            identity.get("type", ""),
        ),
        channel_format="double64",
        max_buffered=backlog,
    )
    origin = None

    def send(samples: Signal, times: Floats) -> None:
        nonlocal origin
        origin = origin or load_pylsl().local_clock() - times[-1]
        outlet.push_chunk(np.ascontiguousarray(samples), (origin + times).tolist())

    yield _Outlet(f"the LSL stream {name!r}", outlet.wait_for_consumers, send)
    # An inlet loses what it has not yet read when its outlet closes.
    deadline = time.monotonic() + linger
    while outlet.have_consumers() and time.monotonic() < deadline and not stop.wait(_POLL):
        pass
