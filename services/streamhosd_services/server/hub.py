"""The streams of a service: who is admitted, and what becomes of one that ends or falls silent."""

import logging
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from streamhosd import wire
from streamhosd.cleaning import Cleaner
from streamhosd.online.detector import Detector
from streamhosd.online.review.settling import LAG
from streamhosd_services.notices import Notices
from streamhosd_services.server.bookmark import Bookmark, restore_from_statuses
from streamhosd_services.server.checkpoints import Checkpoints
from streamhosd_services.server.config import Config, StreamOptions
from streamhosd_services.server.feed import Feed, Format, History
from streamhosd_services.server.layout import Layout
from streamhosd_services.server.reporter import Reporter
from streamhosd_services.server.threads import Job, Threads
from streamhosd_services.server.track import Processor, Track
from streamhosd_services.sources.base import Chunk, Refusal

log = logging.getLogger(__name__)

_PROOF_OF_NEW_FORMAT = 3  # Messages in a row; one stray must not cost a live stream its model.
_USUAL_WIDTH = 256
MOST_RETIRED = 10_000


class Hub:
    """Chunks go in by `take`, and `work` runs the detectors on all that has gathered."""

    def __init__(
        self,
        config: Config,
        reporter: Reporter,
        threads: Threads,
        checkpoints: Checkpoints | None,
        notices: Notices,
    ) -> None:
        self.feeds: dict[str, Feed] = {}
        self.tracks: dict[str, Track] = {}
        self.received = self.refused = 0
        self.has_admitted = False
        self.refusals: dict[str, str] = {}
        """By input, the latest that concerned no running stream."""
        self.newcomers: list[Feed] = []
        """The caller empties it."""
        self.awake = 1.0
        """A clock that stands still while the service is stalled, when no source is to blame."""
        self._config = config
        self._reporter = reporter
        self._threads = threads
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
            if feed and arrival.form is feed.form and feed.source == source:
                feed.push(arrival, now, self.awake)
                self._fed[feed.name] = feed
            else:
                self._examine(arrival, source, feed, now)

    def work(self) -> None:
        if self._fed:
            feeds, self._fed = self._fed.values(), {}
            self._detect(feeds)

    def lose(self, feed: Feed, is_final: bool, unsettled: float = 0.0) -> None:
        """Publish a stream's last events. Unless `is_final`, it may go on as if unbroken.

        Nothing is known of its last `unsettled` samples.
        """
        successor = [] if is_final else self._unproven.pop(feed.name, [])
        if not feed.is_lost and is_final:
            log.info("%s: lost: the source has ended it", feed.name)
        elif not feed.is_lost:
            log.warning("%s: lost: no samples are coming", feed.name)
        self._settle(feed, is_final, unsettled)
        feed.has_ended = is_final
        feed.take_stock()
        self._reporter.statuses(feed, feed.tracks)
        if successor:
            self._admit(successor, feed.source, time.perf_counter())

    def retire(self, feed: Feed, staying: Collection[str] = (), save: bool = True) -> None:
        """Let go of a stream. Names that are `staying` get new detectors next."""
        self._wind_up(feed, save)
        del self.feeds[feed.name]
        self._reporter.close_outlets(feed)
        leaving = [track for track in feed.tracks if track.name not in staying]
        self._reporter.statuses(feed, leaving, retired=True)
        for track in feed.tracks:
            del self.tracks[track.name]
        for track in leaving:
            self._remember(track.name, feed.timeline.ledger.sample)
        if not staying:
            self._reporter.bookmark(feed.name, None)

    def adopt(self, stream: str, bookmark: Bookmark, statuses: Mapping[str, Any]) -> None:
        """Take up a stream of a process that has died, from its checkpoints and last statuses."""
        if stream in self.feeds:
            return
        chunk = bookmark.stand_in(stream)
        self._retired[bookmark.tracks[0]] = bookmark.sample
        try:
            feed = self._open(chunk, bookmark.source)
        except (ValueError, MemoryError) as error:
            self._refuse(Refusal(str(error) or "out of memory", stream), bookmark.source)
            self._reporter.bookmark(stream, None)
            return
        feed.first_own_row = len(chunk.samples)
        feed.push(chunk._replace(end=bookmark.has_ended), time.perf_counter(), self.awake)
        feed.drain()
        blocks, feed.is_lost = feed.take_blocks(), True
        for track in feed.tracks:
            track.process(blocks)
        restore_from_statuses(feed, statuses)
        if not bookmark.has_ended:
            feed.history.notices.tell("its worker died, with the samples that it had not settled")
        window = max(track.detector.settings.window for track in feed.tracks)
        self.lose(feed, bookmark.has_ended, unsettled=(LAG + 1) * window * chunk.rate)

    def save(self, tracks: Iterable[Track]) -> None:
        """Write checkpoints, and wait for them."""
        if self._checkpoints is None:
            raise ValueError("there is nowhere to save: start the service with --state DIR")
        for track in tracks:
            self._checkpoints.save(track.name, track.processor)
        if not self._checkpoints.finish():
            raise ValueError(self._notices.latest or "a checkpoint could not be written")

    def close(self) -> None:
        """Publish the last events of every stream, and save it."""
        for feed in self.feeds.values():
            self._wind_up(feed, save=True)
            self._reporter.statuses(feed, feed.tracks)
            self._reporter.flush()

    def _remember(self, name: str, next_sample: int) -> None:
        """A stream that returns goes on with its `sample` and `seq`, which identify its events."""
        self._retired[name] = next_sample
        if len(self._retired) > MOST_RETIRED:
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

    def _examine(self, chunk: Chunk, source: str, feed: Feed | None, now: float) -> None:
        fits = feed is not None and feed.source == source and not feed.difference(chunk)
        if feed and fits:
            self._refuse_unproven(feed)
            self._push(feed, chunk, now)
        else:
            self._take_unfamiliar(chunk, source, feed, now)
        if feed and (advice := feed.history.orientation.advice(chunk)):
            feed.history.notices.tell(advice, "transposed")
        if feed and fits and chunk.form and feed.history.orientation.is_sound:
            feed.form = chunk.form

    def _take_unfamiliar(self, chunk: Chunk, source: str, feed: Feed | None, now: float) -> None:
        if feed:
            feed.doubt_the_form()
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
            self._reporter.bookmark(chunks[0].stream, self.feeds.get(chunks[0].stream))
            return
        for chunk in chunks:
            self._push(feed, chunk, now)
        self._reporter.bookmark(feed.name, feed)

    def _open(self, first: Chunk, source: str) -> Feed:
        options = self._config.options_for(first.stream)
        layout, shape = self._layout(first, options), Format.of(first)
        old = self.feeds.get(first.stream)
        self._check_room(layout.parts.keys() - (old.history.tallies if old else ()))
        processors = [
            _processor(shape, len(layout.chosen[part]), options) for part in layout.parts.values()
        ]
        history = old.history if old else History(Notices(first.stream))
        if old:
            self.retire(old, staying=layout.parts, save=old.format == shape)
        if old and (difference := old.difference(first)):
            history.notices.tell(f"{difference}; starting anew", "format")
        if self._checkpoints:
            processors = [
                self._checkpoints.restore(name, fresh, shape.is_complex, history.notices)
                for name, fresh in zip(layout.parts, processors, strict=True)
            ]
        retired_at = max(self._retired.pop(name, 0) for name in layout.parts)
        first_sample = old.timeline.ledger.sample if old else retired_at
        feed = Feed(first, source, layout, processors, history, first_sample)
        self.feeds[feed.name] = feed
        self.newcomers.append(feed)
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
            raise ValueError(limit_reached(self._config.max_streams))

    def _refuse(self, refusal: Refusal, source: str) -> None:
        self.refused += 1
        feed = self.feeds.get(refusal.stream or "")
        if feed:
            feed.history.refused_messages += 1
            feed.history.notices.tell(f"refused: {refusal.cause}", "refused")
        else:
            subject = source if refusal.stream is None else f"{source}: {refusal.stream}"
            self.refusals[source] = f"{subject}: {refusal.cause}"
            self._notices.tell(f"refused: {self.refusals[source]}")

    def _detect(self, feeds: Iterable[Feed]) -> None:
        jobs = [
            (feed, track, blocks)
            for feed in feeds
            if (blocks := feed.take_blocks())
            for track in feed.tracks
        ]
        self._threads.run(jobs, self._report)

    def _report(self, jobs: Iterable[Job]) -> None:
        for feed, track, _ in jobs:
            self._reporter.results(feed, track)
        self._reporter.flush()

    def _settle(self, feed: Feed, is_final: bool, unsettled: float = 0.0) -> None:
        self._refuse_unproven(feed)
        feed.doubt_the_form()
        feed.drain()
        self._detect([feed])
        feed.is_lost = True
        for track in feed.tracks:
            if is_final:
                track.end()
            else:
                track.fall_silent(track.position - unsettled)
            self._reporter.results(feed, track)

    def _wind_up(self, feed: Feed, save: bool) -> None:
        self._settle(feed, is_final=True)
        if save and self._checkpoints:
            for track in feed.tracks:
                self._checkpoints.save(track.name, track.processor)


def limit_reached(max_streams: int) -> str:
    return f"the limit of {max_streams} streams (max_streams) is reached"


def _processor(shape: Format, channels: int, options: StreamOptions) -> Processor:
    detector = Detector(shape.rate, channels, **options.settings.model_dump(exclude_unset=True))
    if not options.clean:
        return detector
    if shape.is_complex:
        raise ValueError("complex samples cannot be cleaned")
    return Cleaner.around(detector, remove=options.remove, delay=options.clean_delay)


def _follows(earlier: Chunk, later: Chunk) -> bool:
    in_order = earlier.seq is None or earlier.seq + 1 == later.seq
    return in_order and Format.of(earlier) == Format.of(later)
