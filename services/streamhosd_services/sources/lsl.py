"""The input `lsl:`. liblsl only offers blocking calls, so each input has a thread."""

import logging
import math
import socket
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from streamhosd import wire
from streamhosd_services.lsl import OWN_SOURCE_ID, channel_texts, load_pylsl, parse_query
from streamhosd_services.sources.base import Chunk, Refusal, Source

log = logging.getLogger(__name__)

_RESOLVE_SECONDS = 1.2  # Under a second, and the older of two outlets on a host is missed.
_SILENCE_SECONDS = 3.0
_FORGET_SECONDS = 3.0
_GRACE_SECONDS = 4.0  # For a connection that has survived an outage to deliver what it holds.
_BACKLOG_BYTES = 256 * 2**20
_CHUNK_OVERHEAD_BYTES = 512
_VALUES_PER_PULL = 2**16


def parse_input_query(text: str) -> dict[str, str]:
    """Return what to look for, and under `as` the name to publish it by, if one is given."""
    query = parse_query(text, ("name", "type", "source_id", "as"))
    if "as" in query:
        wire.check_name(query["as"])
    if query.keys() == {"as"}:
        raise ValueError(f"lsl:{text} needs name=, type= or source_id= too")
    return query


class LslSource(Source):
    """Follows the one LSL stream that matches a query, through all its restarts."""

    has_one_stream = True

    def __init__(self, query: str) -> None:
        self.name = f"lsl:{query}"
        self.endpoint = query
        self._query = parse_input_query(query)
        self._alias = self._query.pop("as", None)
        self._pylsl = load_pylsl()
        self._backlog = _Backlog()
        self.pollable = self._backlog.fileno()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)
        self._thread.start()

    def read(self) -> list[Chunk | Refusal]:
        return self._backlog.take()

    def stop(self) -> None:
        self._stopping.set()

    def close(self) -> None:
        self.stop()
        self._thread.join()
        self._backlog.close()

    def _run(self) -> None:
        log.info("%s: looking for the stream", self.name)
        while not self._stopping.is_set():
            try:
                if matches := self._resolve():
                    self._follow(_only_usable(matches))
            except ValueError as error:
                self._backlog.put(Refusal(str(error)))
            except RuntimeError as error:  # All of pylsl's errors: the stream went away.
                log.info("%s: %s", self.name, error)

    def _resolve(self) -> list[Any]:
        # liblsl's own queries break on an apostrophe, and return only the first match to answer.
        # A resolver that was kept would list a restarted source twice.
        resolver = self._pylsl.ContinuousResolver()
        if self._stopping.wait(_RESOLVE_SECONDS):
            return []
        return _matches(resolver, self._query)

    def _follow(self, found: Any) -> None:
        inlet = _inlet(found)
        info = inlet.info(timeout=1.0)
        labels, units, types = (
            [wire.printable(text) for text in channel_texts(info, field)]
            for field in ("label", "unit", "type")
        )
        blank = Chunk(
            stream=wire.check_name(self._alias or wire.printable(info.name())),
            seq=None,
            rate=found.nominal_srate(),
            samples=np.empty((0, found.channel_count())),
            labels=labels,
            units=units,
            types=types,
            type=wire.printable(info.type()),
        )
        try:
            self._pull(inlet, found.uid(), blank)
        finally:
            self._backlog.put(blank._replace(end=True))

    def _pull(self, inlet: Any, uid: str, blank: Chunk) -> None:
        most = _VALUES_PER_PULL // blank.samples.shape[1]
        correction = self._first_correction(inlet)
        heard = time.monotonic()
        first_age = vigil = None
        while not self._stopping.is_set():
            samples, stamps = inlet.pull_chunk(timeout=0.1, max_samples=most, min_samples=1)
            if len(stamps):
                heard, vigil = time.monotonic(), None
                if first_age is None:
                    first_age = self._pylsl.local_clock() - stamps[0]
                with suppress(RuntimeError):
                    correction = inlet.time_correction(timeout=0)
                # A sender may stamp by any clock, and the correction fits only LSL's own.
                offset = correction if abs(first_age - correction) < 60 else None
                self._backlog.put(
                    blank._replace(samples=samples, stamps=stamps, clock_offset=offset)
                )
            elif time.monotonic() - heard > _SILENCE_SECONDS:
                vigil = vigil or _Vigil(self._query, uid)
                if vigil.source_has_restarted():
                    return
                if spare := vigil.better_inlet():
                    log.info("%s: the connection was dead; going on with a new one", self.name)
                    inlet = spare

    def _first_correction(self, inlet: Any) -> float:
        """The first estimate takes most of a second, and never comes where UDP is blocked."""
        for _ in range(20):
            with suppress(self._pylsl.util.TimeoutError):
                return float(inlet.time_correction(timeout=0.1))
            if self._stopping.is_set():
                break
        return math.nan


class _Vigil:
    """Finds out whether a silent source is merely silent.

    An inlet only reads, so it never learns that the sender has given up on the connection, in an
    outage or by losing power. Only a second inlet shows whether samples are being sent.
    """

    def __init__(self, query: Mapping[str, str], uid: str) -> None:
        self._query, self._uid = query, uid
        self._resolver = load_pylsl().ContinuousResolver(forget_after=_FORGET_SECONDS)
        self._began = time.monotonic()
        self._spare: Any = None
        self._spare_empty_at = 0.0

    def source_has_restarted(self) -> bool:
        answering = self._answering()
        has_asked_all = time.monotonic() - self._began > _RESOLVE_SECONDS
        return bool(answering) and self._uid not in answering and has_asked_all

    def better_inlet(self) -> Any:
        """Return an inlet that gets the samples which the first does not, if there is one."""
        if self._spare is not None and self._spare.samples_available():
            return self._spare if time.monotonic() - self._spare_empty_at > _GRACE_SECONDS else None
        found = self._answering().get(self._uid)
        if found is None:
            self._spare = None
        elif self._spare is None:  # One per outage: a silent sender keeps a thread for each.
            with suppress(RuntimeError):
                spare = _inlet(found)
                spare.open_stream(timeout=1.0)
                self._spare = spare
        self._spare_empty_at = time.monotonic()
        return None

    def _answering(self) -> dict[str, Any]:
        return {info.uid(): info for info in _matches(self._resolver, self._query)}


def _inlet(found: Any) -> Any:
    # Overflow in liblsl is silent and can falsify stamps, so its buffer must never fill. Its
    # recovery would accept a source that came back at another rate.
    seconds = int(min(max(2e6 / found.nominal_srate() / found.channel_count(), 60), 7200))
    return load_pylsl().StreamInlet(found, max_buflen=seconds, recover=False, as_numpy=True)


def _matches(resolver: Any, query: Mapping[str, str]) -> list[Any]:
    return [info for info in resolver.results() if _fits(info, query)]


def _describe(info: Any) -> str:
    """One LSL stream, in the words by which an input can choose it."""
    return (
        f"name={info.name()},type={info.type()},source_id={info.source_id()} on {info.hostname()}"
    )


def _fits(info: Any, query: Mapping[str, str]) -> bool:
    return not info.source_id().startswith(OWN_SOURCE_ID) and all(
        getattr(info, key)() == value for key, value in query.items()
    )


def _only_usable(matches: list[Any]) -> Any:
    if len(matches) > 1:
        listed = "; ".join(sorted(map(_describe, matches)))
        raise ValueError(f"{len(matches)} streams match, so choose one of: {listed}")
    (info,) = matches
    if info.channel_format() == load_pylsl().cf_string:
        raise ValueError(f"{info.name()!r} is a string stream, and detection needs numbers")
    if info.nominal_srate() == 0:
        raise ValueError(
            f"{info.name()!r} has an irregular rate, and detection needs a regular one"
        )
    wire.check_channels(info.channel_count(), wire.check_rate(info.nominal_srate()))
    return info


class _Backlog:
    """Hands arrivals to the polling thread. When full it drops the oldest, which shows as a gap."""

    def __init__(self) -> None:
        self._arrivals: deque[Chunk | Refusal] = deque()
        self._bytes = 0
        self._lock = threading.Lock()
        self._bell, self._rope = socket.socketpair()  # Holds one byte while anything waits.

    def fileno(self) -> int:
        return self._bell.fileno()

    def put(self, arrival: Chunk | Refusal) -> None:
        with self._lock:
            if not self._arrivals:
                self._rope.send(b"!")
            self._arrivals.append(arrival)
            self._bytes += _size(arrival)
            while self._bytes > _BACKLOG_BYTES:
                self._bytes -= _size(self._arrivals.popleft())

    def take(self) -> list[Chunk | Refusal]:
        with self._lock:
            taken = [self._arrivals.popleft() for _ in range(min(len(self._arrivals), 64))]
            self._bytes -= sum(map(_size, taken))
            if taken and not self._arrivals:
                self._bell.recv(1)
        return taken

    def close(self) -> None:
        self._bell.close()
        self._rope.close()


def _size(arrival: Chunk | Refusal) -> int:
    if isinstance(arrival, Refusal):
        return _CHUNK_OVERHEAD_BYTES
    return _CHUNK_OVERHEAD_BYTES + arrival.samples.nbytes + 8 * len(arrival.samples)
