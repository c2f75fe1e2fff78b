"""Turns a stream's chunks, as they came, into evenly sampled rows whose times are known."""

import math
from collections import deque
from dataclasses import dataclass

from streamhosd.timing.calibration import UNITS, is_unix_time
from streamhosd.timing.ledger import Ledger
from streamhosd.timing.ports import Chunk, Notices, Rows
from streamhosd.timing.repeats import RepeatedMessages, RepeatedSamples
from streamhosd.timing.timekeeper import LIVE, Stretch, Timekeeper

_RATE_CHECK_SECONDS = 5.0
_RATE_TOLERANCE = 0.02


@dataclass
class Faults:
    """What has gone wrong with a stream's time so far."""

    gaps: int = 0
    lost_samples: int = 0
    lost_messages: int = 0
    duplicates: int = 0
    jumps: int = 0


class _Sender:
    """What is known of one producer, from its start to its end."""

    def __init__(self, rate: float) -> None:
        self.messages, self.samples = RepeatedMessages(), RepeatedSamples(rate)
        self.next_seq = -1
        self.message_rows = 0
        self.missing = 0
        """Rows that the messages lost since the last one are thought to have held."""
        self.given_up = range(0)
        """Numbers taken for lost. Should one still come, its place is taken."""


class Timeline:
    """The time of one stream. Rows come out in `ready`, with NaN for lost samples.

    A hole longer than `longest_fill` rows is shortened to that; `ledger` keeps the true count.
    """

    def __init__(
        self,
        rate: float,
        longest_fill: int,
        faults: Faults,
        notices: Notices,
        first_sample: int = 0,
    ) -> None:
        self.ready: list[Rows | int] = []
        """Rows to process, or a number of NaN rows. The caller empties it."""
        self.ledger = Ledger(first_sample, 1 / rate)
        self._rate = rate
        self.longest_fill = longest_fill
        self._faults = faults
        self._notices = notices
        self._keeper = Timekeeper(rate, live=True, first_row=first_sample)
        self._sender = _Sender(rate)
        self._waiting: deque[tuple[int, int, Rows]] = deque()
        """The keeper's number for the first row, the rows thought lost before it, and the rows."""
        self._stretch = Stretch(0, 0.0, 1 / rate, 1.0)
        self._restarted = False
        self._rate_since: float = first_sample
        """The row from which the rate is measured; infinite once it has been named."""
        self._told: set[str] = set()

    @property
    def measured_rate(self) -> float:
        return 1 / self._stretch.period

    @property
    def next_sample(self) -> int:
        """Index of the next sample, counting those that are still in doubt."""
        return self.ledger.sample + sum(lost + len(rows) for _, lost, rows in self._waiting)

    def push(self, chunk: Chunk) -> None:
        """Take a chunk in; whatever is no longer in doubt goes to `ready`."""
        if chunk.stamps is not None:
            rows, stamps, runs = self._sender.samples.drop_repeats(chunk.samples, chunk.stamps)
            self._count_duplicates(runs)
            if len(rows):
                self._waiting.append((self._keeper.received, 0, rows))
                self._keeper.add_stamps(stamps)
                self._release()
        elif chunk.seq is not None:
            self._push_message(chunk.samples, chunk.seq, chunk.t0)
        if chunk.end:
            self._restart()

    def drain(self) -> None:
        """Decide on what is waiting, because nothing more is coming for now."""
        self._keeper.drain()
        self._release()
        # After a silence, the same messages again are a replay that was started anew.
        self._sender.messages = RepeatedMessages()

    def _push_message(self, rows: Rows, seq: int, t0: float | None) -> None:
        sender, keeper, count = self._sender, self._keeper, len(rows)
        if count and (seq in sender.given_up or sender.messages.is_repeat(rows, seq, t0)):
            sender.next_seq += seq == sender.next_seq
            self._count_duplicates(1)
            return
        if seq != sender.next_seq and sender.message_rows and not self._skip_to(seq):
            if count:
                self._restart()
                self._push_message(rows, seq, t0)
            return
        sender.next_seq = seq + 1
        if not count:
            return
        sender.message_rows, missing = count, sender.missing
        if t0 is not None and not missing and keeper.pass_message(count, t0):
            self.ledger.extend(count)
            self.ready.append(rows)
            return
        if missing:
            sender.missing = 0
            keeper.skip(missing)
        if t0 is None and self._restarted and not self._waiting:
            self._restarted = False
            self._jump("the producer started anew, and without t0 its pause is unknown", fill=True)
        self._waiting.append((keeper.received, missing, rows))
        keeper.add_message(count, t0)
        self._release()

    def _skip_to(self, seq: int) -> bool:
        """Count the messages before `seq` as lost; False if it must be another producer's."""
        sender = self._sender
        lost = seq - sender.next_seq
        missing = sender.missing + lost * sender.message_rows
        if lost < 0 or missing > LIVE.longest_hole * self._rate:
            return False
        self._faults.lost_messages += lost
        sender.missing, sender.given_up = missing, range(sender.next_seq, seq)
        return True

    def _restart(self) -> None:
        self._keeper.restart()
        self._release()
        self._sender = _Sender(self._rate)
        self._restarted = self.ledger.position > 0

    def _release(self) -> None:
        """Hand over the rows that the keeper has settled, cut where its stretches begin."""
        stretches, settled, waiting = self._keeper.stretches, self._keeper.settled, self._waiting
        while waiting and waiting[0][0] < settled:
            start, missing, rows = waiting.popleft()
            if missing or (stretches and stretches[0].start <= start):
                self._begin(start, missing)
            stop = min(stretches[0].start, settled) if stretches else settled
            if stop < start + len(rows):
                waiting.appendleft((stop, 0, rows[stop - start :]))
                rows = rows[: stop - start]
            self.ledger.extend(len(rows))
            self.ready.append(rows)

    def _begin(self, row: int, missing: int) -> None:
        """Apply the verdicts on what lies just before `row`."""
        stretches = self._keeper.stretches
        while stretches and stretches[0].start <= row:
            stretch = self._stretch = stretches.popleft()
            missing += stretch.lost
            if stretch.jump:
                way = "forward" if stretch.jump > 0 else "back"
                text = f"the stamps jumped {way} by {abs(stretch.jump):.3f} s"
                self._jump(text, fill=self._restarted or stretch.jump > 0)
                self._rate_since = row
            self._restarted = False
            self._describe(stretch)
        start, time, period, *_ = self._stretch
        time += (row - start) * period
        if missing > 0:
            self._fill(missing, time, period)
        self.ledger.begin(time, period)

    def _describe(self, stretch: Stretch) -> None:
        epoch = "Unix time in " if is_unix_time(stretch.time) else ""
        if stretch.unit is None:
            self._tell_once("the stamps do not advance with the samples: time is counted instead")
        elif epoch or stretch.unit != 1:
            unit = UNITS[stretch.unit]
            self._tell_once(f"the stamps are {epoch}{unit}; events carry them in seconds")
        slowness = stretch.period * self._rate - 1
        measured_for = (stretch.start - self._rate_since) * stretch.period
        if measured_for >= _RATE_CHECK_SECONDS and abs(slowness) > _RATE_TOLERANCE:
            self._rate_since = math.inf
            doubt = ", and if samples are lost, the stamps cannot tell how many" * (slowness > 0)
            self._notices.tell(
                f"declared as {self._rate:g} Hz, but the stamps show {self.measured_rate:.4g} Hz; "
                f"event times follow the stamps{doubt}"
            )

    def _fill(self, missing: int, time: float, period: float) -> None:
        """Leave a hole of `missing` samples that ends at `time`."""
        self._faults.gaps += 1
        self._faults.lost_samples += missing
        self._notices.tell(f"a gap of {missing * period:.3f} s: {missing} samples lost", "gap")
        if missing > self.longest_fill:
            self.ledger.skip(self.longest_fill, missing)
        else:
            self.ledger.begin(time - missing * period, period)
            self.ledger.extend(missing)
        self.ready.append(min(missing, self.longest_fill))

    def _jump(self, text: str, fill: bool) -> None:
        """Where the signal too may have broken off, filling keeps the join from being an event."""
        self._faults.jumps += 1
        self._notices.tell(text, "jump")
        ledger = self.ledger
        if fill:
            time, period = ledger.next_time, self._stretch.period
            ledger.skip(self.longest_fill, 0)
            ledger.begin(time, period)
            self.ready.append(self.longest_fill)
        ledger.jumped_at = ledger.position

    def _count_duplicates(self, count: int) -> None:
        if count:
            self._faults.duplicates += count
            self._notices.tell("samples came twice or out of order, and are dropped")

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._notices.tell(text)
