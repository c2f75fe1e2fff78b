"""Turns chunks as they came into evenly sampled rows whose times are known.

A stamp off the clock's line can mean a late packet, lost samples or a clock that was set. Only what
follows tells them apart: after a late packet the stamps return to the line, after a loss they stay
above it. So a piece in doubt waits, with those behind it, for at most about a second of signal.
Stamps that have proved exact need no such wait, and neither does a loss that `seq` gives away.
"""

import math
from collections import deque
from statistics import fmean

from streamhosd.timing.clock import (
    UNITS,
    Clock,
    Mark,
    calibrate,
    is_unix_time,
    keeps_declared_rate,
    unit_of,
)
from streamhosd.timing.faults import Faults
from streamhosd.timing.ledger import Ledger
from streamhosd.timing.pieces import LONGEST_HOLE, Cutter, Piece
from streamhosd.timing.ports import Chunk, Notices, Rows

_DOUBT_SECONDS = 1.0
_CALIBRATION_SECONDS = 3.0
_MOST_WAITING = 256
_LATENCY_SHIFT = 0.1  # Seconds by which a link may change pace with no jump and no loss.
_SMALLEST_LOSS = 0.03  # Seconds; under jitter, a smaller step is more likely a sender's hiccup.
_RATE_CHECK_SECONDS = 8.0
_MARKS_THAT_SHOW_JITTER = 4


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
        self.ledger = Ledger(first_sample)
        self._rate = rate
        self._longest_fill = longest_fill
        self._faults = faults
        self._notices = notices
        self._clock = Clock(0, 0.0, 1 / rate)
        self._waiting: deque[Piece] = deque()
        self._calibrated = False
        self._on_trial = 0
        """How many stamps must still fit a clock that rests on too few."""
        self._ignored_since: Mark | None = None
        self._next_rate_check = math.inf
        self._told: set[str] = set()
        self._cutter = Cutter(rate, faults)
        self._restarted = False

    @property
    def measured_rate(self) -> float:
        return 1 / self._clock.period

    def push(self, chunk: Chunk) -> None:
        """Take a chunk in; whatever is no longer in doubt goes to `ready`."""
        duplicates = self._faults.duplicates
        if chunk.stamps is not None:
            period = self._clock.period / self._clock.unit
            self._waiting += self._cutter.cut_samples(chunk.samples, chunk.stamps, period)
        elif chunk.seq is not None:
            while (pieces := self._cutter.cut_message(chunk, chunk.seq)) is None:
                self._restart()
            self._waiting += pieces
        if self._faults.duplicates != duplicates:
            self._notices.tell("samples came twice or out of order, and are dropped")
        if chunk.end:
            self._restart()
        else:
            self._settle(force=False)

    def drain(self) -> None:
        """Decide on what is waiting, because nothing more is coming for now."""
        self._settle(force=True)
        self._cutter.forget_messages()

    def _restart(self) -> None:
        self._settle(force=True)
        self._cutter = Cutter(self._rate, self._faults)
        self._calibrated, self._restarted = False, True

    def _settle(self, force: bool) -> None:
        while self._waiting:
            piece = self._waiting[0]
            if not self._calibrated:
                if not self._calibrate(force):
                    return
            elif piece.stamp is not None:
                index = self.ledger.sample + piece.missing + piece.stamped_row
                error = piece.stamp * self._clock.unit - self._clock.time_of(index)
                if self._ignored_since is not None:
                    self._reconsider_stamps((index, piece.stamp))
                elif abs(error) <= self._clock.tolerance:
                    self._clock.observe(index, error, len(piece.rows))
                    self._on_trial = max(self._on_trial - 1, 0)
                elif self._on_trial:
                    self._end_trial(error)
                    continue
                elif not self._explain(piece, index, error, force):
                    return
                if not self._calibrated:
                    continue
            self._release(self._waiting.popleft())

    def _end_trial(self, error: float) -> None:
        """A stamp misses a clock that was a guess: a little is jitter, much is a wrong guess."""
        self._on_trial = 0
        if abs(error) < _LATENCY_SHIFT:
            self._clock.jitter = abs(error)
        else:
            self._calibrated = False

    def _explain(self, piece: Piece, index: int, error: float, force: bool) -> bool:
        """Deal with a stamp that is off the line; False if that needs more stamps."""
        clock = self._clock
        hole = error + piece.missing * clock.period
        if piece.missing and abs(hole) <= clock.tolerance:  # `seq` skipped, and no samples did.
            clock.observe(index - piece.missing, hole, len(piece.rows))
            piece.missing = 0
            return True
        if not (hole > 0 and (piece.missing or clock.is_exact)):
            errors = [stamp * clock.unit - clock.time_of(at) for at, stamp in self._marks()]
            nearest = min(map(abs, errors))
            if nearest > clock.tolerance:
                if not (force or self._has_waited(_DOUBT_SECONDS)):
                    return False
                clock.expect_jitter_of(errors)
            if nearest <= clock.tolerance:
                clock.note_jitter(min(abs(error), 2 * clock.tolerance))
                return True
            if error > 0:  # Later stamps may hold further losses; the lowest level is this one's.
                level = min(later for later in errors if later > 0) + clock.tolerance
                hole = fmean(later for later in errors if 0 < later <= level)
            if clock.is_jittery and self._is_no_loss(piece, hole):
                clock.bend(index, hole)
                return True
        if 0 < hole < LONGEST_HOLE:
            piece.missing = round(hole / clock.period)
        else:
            self._calibrated = False
        return True

    def _is_no_loss(self, piece: Piece, error: float) -> bool:
        """Stamps taken on arrival also move for good when the link or the sender changes pace."""
        clock = self._clock
        most_of_a_packet = min(0.75 * piece.packet_rows * clock.period, _LATENCY_SHIFT)
        least_loss = max(_SMALLEST_LOSS, most_of_a_packet, clock.tolerance)
        return -_LATENCY_SHIFT < error < least_loss + max(clock.last_error, 0)

    def _marks(self, with_missing: bool = True) -> list[Mark]:
        marks, index = [], self.ledger.sample
        for piece in self._waiting:
            index += piece.missing * with_missing
            if piece.stamp is not None:
                marks.append((index + piece.stamped_row, piece.stamp))
            index += len(piece.rows)
            if len(marks) >= _MOST_WAITING:
                break
        return marks

    def _has_waited(self, seconds: float) -> bool:
        count = len(self._waiting)
        if count >= _MOST_WAITING:
            return True
        waited = sum(len(piece.rows) for piece in self._waiting) / self._rate
        return waited >= seconds and (count >= 4 or (count >= 2 and waited >= 10))

    def _calibrate(self, force: bool) -> bool:
        """Find the clock behind the waiting stamps; False if that needs more of them."""
        first, marks = self._waiting[0], self._marks()
        if not marks and self._restarted and self.ledger.position:
            self._jump("the producer started anew, and without t0 its pause is unknown", fill=True)
        if first.stamp is None:
            self._restarted = False
            return True
        readings = marks[:3], self._marks(with_missing=False)[:3]
        exact = [three for three in readings if keeps_declared_rate(three, self._rate)]
        is_exact = bool(exact) and len(marks) >= 3
        if is_exact:
            marks = [(at + marks[0][0] - exact[0][0][0], stamp) for at, stamp in exact[0]]
        elif not (force or self._has_waited(_CALIBRATION_SECONDS)):
            return False
        self._on_trial = 0 if is_exact else max(_MARKS_THAT_SHOW_JITTER - len(marks), 0)
        clock = calibrate(marks, self._rate)
        self._ignored_since = marks[0] if clock is None else None
        if clock is None:
            clock = Clock(*marks[0], 1 / self._rate)
            self._tell_once("the stamps do not advance with the samples: time is counted instead")
        self._change_clock(clock, first)
        return True

    def _change_clock(self, clock: Clock, first: Piece) -> None:
        index = self.ledger.sample + first.missing
        time = clock.time_of(index)
        step = time - self._clock.time_of(index)
        if self.ledger.position and -self._clock.tolerance < step < LONGEST_HOLE:
            lost = round(step / clock.period) if step > self._clock.tolerance else 0
            first.missing += lost
            clock.shift(lost)
        elif self.ledger.position:
            way = "forward" if step > 0 else "back"
            self._jump(f"the stamps jumped {way} by {abs(step):.3f} s", self._restarted or step > 0)
        epoch = "Unix time in " if is_unix_time(time) else ""
        if epoch or clock.unit != 1:
            self._tell_once(
                f"the stamps are {epoch}{UNITS[clock.unit]}; events carry them in seconds"
            )
        self._clock = clock
        self._calibrated, self._restarted = True, False
        self._next_rate_check = index + _RATE_CHECK_SECONDS / clock.period

    def _reconsider_stamps(self, mark: Mark) -> None:
        """Stamps that stood still may have been a backlog, and be sound from then on."""
        index, stamp = self._ignored_since or mark
        if mark[0] - index > _RATE_CHECK_SECONDS * self._rate:
            self._ignored_since = mark
            self._calibrated = unit_of((mark[1] - stamp) / (mark[0] - index), self._rate) is None

    def _release(self, piece: Piece) -> None:
        ledger, clock = self.ledger, self._clock
        if piece.missing:
            self._fill(piece.missing)
        ledger.enter(len(piece.rows), clock.time_of(ledger.sample), clock.period)
        self.ready.append(piece.rows)
        if ledger.sample > self._next_rate_check and abs(clock.period * self._rate - 1) > 0.02:
            self._next_rate_check = math.inf
            self._notices.tell(
                f"declared as {self._rate:g} Hz, but the stamps show {self.measured_rate:.4g} Hz; "
                "event times follow the stamps"
            )

    def _fill(self, missing: int) -> None:
        ledger, clock = self.ledger, self._clock
        self._faults.gaps += 1
        self._faults.lost_samples += missing
        self._notices.tell(
            f"a gap of {missing * clock.period:.3f} s: {missing} samples lost", "gap"
        )
        if missing > self._longest_fill:
            ledger.skip(self._longest_fill, missing)
        else:
            ledger.enter(missing, clock.time_of(ledger.sample), clock.period)
        self.ready.append(min(missing, self._longest_fill))

    def _jump(self, text: str, fill: bool) -> None:
        """Where the signal too may have broken off, filling keeps the join from being an event."""
        self._faults.jumps += 1
        self.ledger.jumped_at = self.ledger.position
        self._notices.tell(text, "jump")
        if fill:
            self.ledger.skip(self._longest_fill, 0)
            self.ready.append(self._longest_fill)

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._notices.tell(text)
