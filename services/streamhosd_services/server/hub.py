"""The streams of a service: who is admitted, and what becomes of one that ends or falls silent."""

import logging
import time
from collections.abc import Collection, Iterable, Sequence

from streamhosd import wire
from streamhosd.online.detector import Detector
from streamhosd_services.notices import Notices
from streamhosd_services.server.checkpoints import Checkpoints
from streamhosd_services.server.config import Config, StreamOptions
from streamhosd_services.server.feed import Feed, Format, History
from streamhosd_services.server.layout import Layout
from streamhosd_services.server.reporter import Reporter
from streamhosd_services.server.track import Track
from streamhosd_services.server.workers import Job, Workers
from streamhosd_services.sources.base import Chunk, Refusal

log = logging.getLogger(__name__)

_PROOF_OF_NEW_FORMAT = 3  # Messages in a row; one stray must not cost a live stream its model.
_USUAL_WIDTH = 256
_MOST_RETIRED = 10_000


class Hub:
    """Chunks go in by `take`, and `work` runs the detectors on all that has gathered."""

    def __init__(
        self,
        config: Config,
        reporter: Reporter,
        workers: Workers,
        checkpoints: Checkpoints | None,
        notices: Notices,
    ) -> None:
        self.feeds: dict[str, Feed] = {}
        self.tracks: dict[str, Track] = {}
        self.received = self.refused = 0
        self.has_admitted = False
        self.last_refusal = ""
        """The latest one that concerned no running stream."""
        self.awake = 1.0
        """A clock that stands still while the service is stalled, when no source is to blame."""
        self._config = config
        self._reporter = reporter
        self._workers = workers
        self._checkpoints = checkpoints
        self._notices = notices
        self._fed: dict[str, Feed] = {}
        self._unproven: dict[str, list[Chunk]] = {}
        self._retired: dict[str, int] = {}
        """The next `sample` of each name that has left, oldest first."""

    def take(self, arrivals: Sequence[Chunk | Refusal], source: str) -> None:
        now = time.perf_counter()
        self.received += len(arrivals)
        for arrival in arrivals:
            if isinstance(arrival, Refusal):
                self._refuse(arrival, source)
                continue
            feed = self.feeds.get(arrival.stream)
            if feed and feed.source == source and not feed.difference(arrival):
                if self._unproven:
                    self._refuse_unproven(feed)
                self._push(feed, arrival, now)
            else:
                self._take_unfamiliar(arrival, source, feed, now)
            if feed and (advice := feed.history.orientation.advice(arrival)):
                feed.history.notices.tell(advice, "transposed")

    def work(self) -> None:
        feeds, self._fed = self._fed.values(), {}
        self._detect(feeds)

    def lose(self, feed: Feed, is_final: bool) -> None:
        """Publish a stream's last events. Unless `is_final`, it may go on as if unbroken."""
        successor = [] if is_final else self._unproven.pop(feed.name, [])
        self._settle(feed, is_final)
        if not feed.is_lost and is_final:
            log.info("%s: lost: the source has ended it", feed.name)
        elif not feed.is_lost:
            log.warning("%s: lost: no samples are coming", feed.name)
        feed.is_lost = True
        self._reporter.statuses(feed)
        if successor:
            self._admit(successor, feed.source, time.perf_counter())

    def retire(self, feed: Feed, staying: Collection[str] = (), save: bool = True) -> None:
        """Let go of a stream. Names that are `staying` get new detectors next."""
        self._wind_up(feed, save)
        del self.feeds[feed.name]
        self._reporter.close_outlets(feed)
        for track in feed.tracks:
            del self.tracks[track.name]
            if track.name not in staying:
                self._reporter.status(feed, track, 0.0, retired=True)
                self._remember(track.name, feed.timeline.ledger.sample)

    def reset(self, feed: Feed, track: Track) -> None:
        track.reset()
        self._reporter.results(feed, track)

    def save(self, tracks: Iterable[Track]) -> None:
        """Write checkpoints, and wait for them."""
        if self._checkpoints is None:
            raise ValueError("there is nowhere to save: start the service with --state DIR")
        for track in tracks:
            self._checkpoints.save(track.name, track.detector)
        if not self._checkpoints.finish():
            raise ValueError(self._notices.latest or "a checkpoint could not be written")

    def close(self) -> None:
        """Publish the last events of every stream, and save it."""
        for feed in self.feeds.values():
            self._wind_up(feed, save=True)
            self._reporter.statuses(feed)

    def _remember(self, name: str, next_sample: int) -> None:
        """A stream that returns goes on with its `sample` and `seq`, which identify its events."""
        self._retired[name] = next_sample
        if len(self._retired) > _MOST_RETIRED:
            oldest = next(iter(self._retired))
            del self._retired[oldest]
            self._reporter.forget(oldest)

    def _push(self, feed: Feed, chunk: Chunk, now: float) -> None:
        if feed.is_lost and len(chunk.samples):
            log.info("%s: samples are coming again", feed.name)
        feed.push(chunk, now, self.awake)
        self._fed[feed.name] = feed
        if chunk.end:
            self.lose(feed, is_final=True)

    def _take_unfamiliar(self, chunk: Chunk, source: str, feed: Feed | None, now: float) -> None:
        if feed and feed.source != source and not feed.is_lost:
            cause = f"the name is in use by {feed.source}, so {source} cannot have it"
            self._refuse(Refusal(cause, chunk.stream), source)
        elif not len(chunk.samples):
            if feed and feed.source == source:
                self._push(feed, chunk, now)
        elif feed is None or feed.is_lost:
            self._admit([chunk], source, now)
        else:
            unproven = self._unproven.get(feed.name, [])
            if unproven and not _follows(unproven[-1], chunk):
                self._refuse_unproven(feed)
            self._unproven.setdefault(feed.name, []).append(chunk)
            if len(self._unproven[feed.name]) >= _PROOF_OF_NEW_FORMAT:
                self._admit(self._unproven.pop(feed.name), source, now)

    def _refuse_unproven(self, feed: Feed) -> None:
        for chunk in self._unproven.pop(feed.name, ()):
            cause = f"a message does not fit the stream: {feed.difference(chunk)}"
            self._refuse(Refusal(cause, feed.name), feed.source)

    def _admit(self, chunks: Sequence[Chunk], source: str, now: float) -> None:
        try:
            feed = self._open(chunks[0], source)
        except (ValueError, MemoryError) as error:
            cause = str(error) or "out of memory"
            rows, width = chunks[0].samples.shape
            if chunks[0].seq is not None and width > max(rows, _USUAL_WIDTH, len(chunks[0].labels)):
                cause += f"; {wire.TRANSPOSE}"
            for chunk in chunks:
                self._refuse(Refusal(cause, chunk.stream), source)
            return
        for chunk in chunks:
            self._push(feed, chunk, now)

    def _open(self, first: Chunk, source: str) -> Feed:
        options = self._config.options_for(first.stream)
        layout, shape = self._layout(first, options), Format.of(first)
        old = self.feeds.get(first.stream)
        self._check_room(layout.parts.keys() - (old.history.tallies if old else ()))
        settings = options.settings.model_dump()
        detectors = [
            Detector(first.rate, len(layout.chosen[part]), **settings)
            for part in layout.parts.values()
        ]
        history = old.history if old else History(Notices(first.stream))
        if old:
            self.retire(old, staying=layout.parts, save=old.format == shape)
        if old and (difference := old.difference(first)):
            history.notices.tell(f"{difference}; starting anew", "format")
        if self._checkpoints:
            detectors = [
                self._checkpoints.restore(name, fresh, shape.is_complex, history.notices)
                for name, fresh in zip(layout.parts, detectors, strict=True)
            ]
        retired_at = max(self._retired.pop(name, 0) for name in layout.parts)
        first_sample = old.timeline.ledger.sample if old else retired_at
        feed = Feed(first, source, layout, detectors, history, first_sample)
        self.feeds[feed.name] = feed
        self.has_admitted = True
        self.tracks |= {track.name: track for track in feed.tracks}
        self._reporter.open(feed)
        log.info("%s: %s from %s", feed.name, shape, source)
        return feed

    def _layout(self, first: Chunk, options: StreamOptions) -> Layout:
        """A model that was learned on all channels needs them all."""
        layout = Layout(first, options)
        if layout.left_out and self._checkpoints and not options.each_channel:
            saved = self._checkpoints.shape_of(first.stream)
            if saved == (first.rate, len(layout.given)):
                log.info("%s: keeping all channels, as its checkpoint has", first.stream)
                return Layout(first, options, keeps_all=True)
        return layout

    def _check_room(self, names: set[str]) -> None:
        if taken := names & self.tracks.keys():
            raise ValueError(f"the name {min(taken)!r} is in use by another stream")
        if len(self.tracks) + len(names) > self._config.max_streams:
            raise ValueError(
                f"the limit of {self._config.max_streams} streams (max_streams) is reached"
            )

    def _refuse(self, refusal: Refusal, source: str) -> None:
        self.refused += 1
        feed = self.feeds.get(refusal.stream or "")
        if feed:
            feed.history.refused_messages += 1
            feed.history.notices.tell(f"refused: {refusal.cause}", "refused")
        else:
            subject = source if refusal.stream is None else f"{source}: {refusal.stream}"
            self.last_refusal = f"{subject}: {refusal.cause}"
            self._notices.tell(f"refused: {self.last_refusal}")

    def _detect(self, feeds: Iterable[Feed]) -> None:
        jobs: list[Job] = []
        for feed in feeds:
            if blocks := feed.take_blocks():
                jobs += [(feed, track, blocks) for track in feed.tracks]
        self._workers.run(jobs, self._reporter.results)

    def _settle(self, feed: Feed, is_final: bool) -> None:
        self._refuse_unproven(feed)
        feed.drain()
        self._detect([feed])
        for track in feed.tracks:
            if is_final:
                track.flush()
            else:
                track.preview()
            self._reporter.results(feed, track)

    def _wind_up(self, feed: Feed, save: bool) -> None:
        self._settle(feed, is_final=True)
        feed.is_lost = True
        if save and self._checkpoints:
            for track in feed.tracks:
                self._checkpoints.save(track.name, track.detector)


def _follows(earlier: Chunk, later: Chunk) -> bool:
    in_order = earlier.seq is None or earlier.seq + 1 == later.seq
    return in_order and Format.of(earlier) == Format.of(later)
