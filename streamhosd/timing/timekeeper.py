"""Judges stamps: which rows follow a loss, where the clock was set, and when each was sampled.

A stamp can be late but never early, and a loss is never undone. So a stamp on the clock's line
vouches for all rows up to its own, and rows behind a stamp off the line wait for one that does.
If none comes in time, the stamps have left the line for good. A sudden rise of their floor is a
loss of that length. Where they have crept away, the line bends after them. Anything else is another
clock, which is found as the first one was.

Each verdict rests on a window that is set by row numbers, and is given only when that window is
full or can no longer change it. So it does not matter how the stamps are cut into calls.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.timing.calibration import calibrate, keeps_rate, unit_of
from streamhosd.timing.clock import Clock, Count
from streamhosd.timing.period import LARGEST_STAMP


class Limits(NamedTuple):
    """In seconds of signal."""

    patience: float
    """How long rows wait for a stamp that vouches for them."""
    longest_wait: float
    """The same, while the stamps stand still or are far apart."""
    longest_hole: float
    """A larger step forward is a clock that was set."""


LIVE = Limits(patience=1.0, longest_wait=10.0, longest_hole=3600.0)
FILE = Limits(patience=2.0, longest_wait=120.0, longest_hole=math.inf)

_CALIBRATION_SECONDS = 3.0
_PACKETS_PER_VERDICT = 3
_MOST_WAITING = 2**20  # rows
_PROOF_SECONDS = 2.0  # Exact stamps for this long make one alone proof of a loss.


class Stretch(NamedTuple):
    """From row `start` until the next stretch, rows were sampled `period` apart from `time` on."""

    start: int
    time: float
    period: float
    unit: float | None
    """Seconds per unit of the stamps; None if they are ignored, and rows are counted."""
    lost: int = 0
    """Samples lost just before it, beyond those that `skip` announced there. It may be negative."""
    jump: float = 0.0
    """Seconds by which the clock was set just before it."""


class Timekeeper:
    """Follows one source, whose rows are numbered from `first_row`.

    A `live` source has its stamps in any unit, is waited for briefly, and may pause unpunished.
    For a file, `rate` is the one measured from its stamps.
    """

    def __init__(self, rate: float, live: bool, first_row: int = 0) -> None:
        self.received = self.settled = first_row
        """Rows before `settled` have their time."""
        self.stretches: deque[Stretch] = deque()
        """The caller takes them out."""
        self._rate, self._live = rate, live
        self._limits = LIVE if live else FILE
        self._patience = self._rows_in(self._limits.patience)
        self._first_row = first_row
        self._clock = Clock(0, 0.0, 1 / rate, 1.0, live)
        self._rows = self._stamps = np.empty(0)
        """The stamps that wait, and their rows."""
        self._skipped: dict[float, int] = {}
        self._unknown_since: int | None = first_row
        """The row from which the clock has yet to be found."""
        self._calibrations: deque[float] = deque([-math.inf] * 3, maxlen=3)
        self._is_new_source = False

    def pass_message(self, count: int, stamp: float) -> bool:
        """The short way: settle `count` rows, unless the stamp of the first needs thought."""
        clock, row = self._clock, self.received
        error = stamp * clock.unit - (clock.time + (row - clock.row) * clock.period)
        if row < clock.next_fit and row == self.settled and abs(error) <= clock.tolerance:
            clock.seen_rows.append(row)
            clock.seen_errors.append(error)
            self.received = self.settled = row + count
            return True
        return False

    def add_message(self, count: int, stamp: float | None) -> None:
        """Take `count` rows, of which only the first may have a stamp."""
        if stamp is not None and abs(stamp) < LARGEST_STAMP:
            self._wait(np.array([float(self.received)]), np.array([stamp], np.float64))
        elif not len(self._rows):
            self.settled = self.received + count
        self.received += count
        self._settle(is_final=False)

    def add_stamps(self, stamps: Floats) -> None:
        """Take as many rows as there are stamps, NaN for a row without one."""
        rows = np.arange(self.received, self.received + len(stamps), dtype=np.float64)
        known = np.abs(stamps) < LARGEST_STAMP
        if np.count_nonzero(known) == len(stamps):
            self._wait(rows, stamps)
        else:
            self._wait(rows[known], stamps[known])
        self.received += len(stamps)
        self._settle(is_final=False)

    def skip(self, count: int) -> None:
        """Number `count` rows that are thought lost. The next message's stamp may correct it."""
        self.received += count
        self._skipped[self.received] = count

    def drain(self) -> None:
        """Settle all rows, because no more are coming for now."""
        self._settle(is_final=True)

    def restart(self) -> None:
        """Settle all rows, and expect another sender."""
        self.drain()
        self._forget_clock()
        self._is_new_source = True

    def _rows_in(self, seconds: float) -> int:
        return math.ceil(min(seconds * self._rate, _MOST_WAITING))

    def _wait(self, rows: Floats, stamps: Floats) -> None:
        if len(self._rows):
            rows, stamps = np.concatenate([self._rows, rows]), np.append(self._stamps, stamps)
        elif len(rows) and self._unknown_since is None:
            self.settled = int(rows[0])
        self._rows, self._stamps = rows, stamps

    def _settle(self, is_final: bool) -> None:
        while len(self._rows):
            if self._unknown_since is not None:
                if not self._find_clock(self._unknown_since, is_final):
                    return
            elif self._rows[0] >= self._clock.next_fit:
                self._refit()
            elif not (self._vouch() or self._judge(is_final)):
                return
        self._skipped.clear()
        since = self._unknown_since
        if since is None or is_final or self._is_given_up(since, self.received):
            self.settled = self.received

    def _is_given_up(self, since: int, row: float) -> bool:
        """Rows without a stamp wait for the first that has one, but not for ever."""
        return row - since > self._rows_in(self._limits.longest_wait)

    def _accept(self, errors: Floats) -> None:
        """Settle the rows up to the stamp that follows these."""
        count, clock = len(errors), self._clock
        clock.seen_rows.frombytes(self._rows[:count].tobytes())
        clock.seen_errors.frombytes(errors.tobytes())
        self._rows, self._stamps = self._rows[count:], self._stamps[count:]
        self.settled = int(self._rows[0]) if len(self._rows) else self.received

    def _errors(self, count: int) -> Floats:
        return self._clock.errors(self._rows[:count], self._stamps[:count])

    def _count_before(self, row: float) -> int:
        return int(self._rows.searchsorted(row))

    def _vouch(self) -> bool:
        """Accept at once what `_judge` would accept one by one, up to the next fit."""
        clock = self._clock
        errors = self._errors(self._count_before(clock.next_fit))
        on_time = (np.abs(errors) <= clock.tolerance).nonzero()[0]
        if 0 < len(on_time) < len(errors):
            waited = self._rows[on_time] - self._rows[np.append(0, on_time[:-1] + 1)]
            too_late = (waited >= (1 if clock.is_exact else self._patience)).nonzero()[0]
            on_time = on_time[: too_late[0]] if len(too_late) else on_time
        if len(on_time):
            self._accept(errors[: on_time[-1] + 1])
        return bool(len(on_time))

    def _window(self, reach: int) -> tuple[int, bool]:
        """How many stamps lie within `reach` rows, or enough packets; and whether all have come."""
        longest = self._rows_in(self._limits.longest_wait)
        while True:
            count = self._count_before(self._rows[0] + reach)
            if self.received < self._rows[0] + reach:
                return count, False
            has_waited = reach >= longest * (1 if count > 1 else 8)
            if has_waited or self._packets_in(count) >= _PACKETS_PER_VERDICT:
                return count, True
            reach *= 2

    def _packets_in(self, count: int) -> int:
        """How many packets are known to end among the first `count` stamps."""
        steps = self._stamps[1:count] - self._stamps[: count - 1]
        return int(np.count_nonzero(np.abs(steps) > 0.5 / self._rate))

    def _judge(self, is_final: bool) -> bool:
        """Deal with a first stamp that is off the line; False if that needs more stamps."""
        clock, row = self._clock, self._rows[0]
        if clock.is_exact:
            if self.received < row + 2 and not is_final:
                return False
            errors = self._errors(self._count_before(row + 2))
            if not clock.is_whole(errors - clock.level_before(row)):
                clock.exact_since = math.inf
                clock.plan(row, is_steady=False)
                return True
            is_proven = row >= clock.exact_since + _PROOF_SECONDS * self._rate
            stays = errors[0] - errors[-1] <= clock.tolerance
            if self._live and is_proven and stays and self._is_loss(errors):
                return self._lose(errors)
        count, is_full = self._window(self._patience)
        errors = self._errors(count)
        on_time = (np.abs(errors) <= clock.tolerance).nonzero()[0]
        if len(on_time):
            self._accept(errors[: on_time[0] + 1])
            return True
        if not (is_full or is_final):
            return False
        is_last_packet = not is_full and not self._packets_in(count)
        if is_last_packet and 0 < errors.min() < clock.worst + clock.tolerance:
            self._accept(errors)  # A last packet that is cut off seems late by what it lacks.
            return True
        lowest = float(errors.min())
        # What follows a later jump says nothing of this stamp.
        too_early = errors < -self._skipped.get(row, 0) * clock.period - clock.tolerance
        errors = errors[: max(int(too_early.argmax()), 1)] if too_early.any() else errors
        if self._is_loss(errors):
            return self._lose(errors)
        floor = float(errors.min())
        has_crept = 0 < floor < self._limits.longest_hole or -clock.least_jump < lowest < 0
        if has_crept and clock.guessed_to is None:
            clock.bend(row, floor)
            self._begin_stretch()
            self._accept_to_floor(errors - floor)
        elif row - self._calibrations[0] >= self._patience:
            self._forget_clock()
        else:  # Yet another clock would fit no better.
            self._accept(self._errors(count))
        return True

    def _is_loss(self, errors: Floats) -> bool:
        """Whether the floor rose at a stroke, and by what a hole can be."""
        clock, floor = self._clock, float(errors.min())
        if clock.guessed_to is not None or floor >= self._limits.longest_hole:
            return False
        if skipped := self._skipped.get(self._rows[0]):
            return floor >= -skipped * clock.period - clock.tolerance
        # Jitter lifts the level of the last few stamps, so a step seems smaller than it is.
        least_step = clock.tolerance - clock.spread * (0.5 if clock.packet == 1 else 1)
        return floor > clock.tolerance and floor - clock.level_before(self._rows[0]) > least_step

    def _lose(self, errors: Floats) -> bool:
        """Lift the line to the floor of `errors`, and count the rows that this takes."""
        clock, floor = self._clock, float(errors.min())
        lost = round(floor / clock.period)
        # The floor of a few stamps is late, and whole packets are the likelier loss.
        packets = math.floor((floor + clock.tolerance / 3) / (clock.packet * clock.period))
        whole = packets * clock.packet
        if clock.packet > 1 and whole and floor - whole * clock.period <= clock.tolerance:
            lost, floor = whole, whole * clock.period
        clock.time += floor
        self._begin_stretch(max(lost, -self._skipped.get(self._rows[0], 0)))
        self._accept_to_floor(errors - floor)
        return True

    def _accept_to_floor(self, errors: Floats) -> None:
        self._accept(errors[: int((errors <= self._clock.tolerance).argmax()) + 1])

    def _refit(self) -> None:
        clock, row = self._clock, self._rows[0]
        if isinstance(clock, Count) and unit_of(
            clock.pace(row, self._stamps[0]), self._rate, self._live
        ):
            self._forget_clock()
            return
        clock.refit(row)
        self._skipped = {at: count for at, count in self._skipped.items() if at >= row}
        self._begin_stretch()

    def _forget_clock(self) -> None:
        self._unknown_since = self.settled
        self._clock.next_fit = -math.inf

    def _find_clock(self, since: int, is_final: bool) -> bool:
        """Calibrate by the waiting stamps; False if that needs more of them."""
        rows, stamps = self._rows, self._stamps
        if self._is_given_up(since, rows[0]):
            self.settled = int(rows[0])
        count, is_full = self._window(self._rows_in(_CALIBRATION_SECONDS))
        near, is_near_full = self._window(self._patience)
        # Stamps within one packet may be dated back at the declared rate, and prove nothing.
        are_messages = len(rows) > 2 and rows[2] - rows[0] > 2
        few = min(3 if are_messages else near, count)
        can_tell = few > 2 and (are_messages or is_near_full)
        if can_tell and keeps_rate(self._likely_rows(few), stamps[:few], self._rate):
            count, is_full = few, True
        if not (is_full or is_final):
            return False
        is_rate_sure = not self._live and self.settled == self._first_row
        rows, stamps = self._likely_rows(count), stamps[:count]
        clock = calibrate(rows, stamps, self._rate, self._live, is_rate_sure, near)
        is_guess = self._live and not is_full and count <= _PACKETS_PER_VERDICT
        if is_guess and not isinstance(clock, Count):
            clock.guessed_to = self._rows[count - 1]
            clock.plan(rows[0], is_steady=False)
        self._change_clock(clock)
        return True

    def _likely_rows(self, count: int) -> Floats:
        """The rows of the first stamps, less the skipped ones if the stamps leave them no time."""
        rows = self._rows[:count]
        if not self._skipped:
            return rows
        skipped = np.cumsum([0, *(self._skipped.get(row, 0) for row in rows[1:])])
        spanned = (self._stamps[count - 1] - self._stamps[0]) * self._rate
        unexplained = abs(spanned - (rows[-1] - rows[0] - skipped[-1]))
        return rows - skipped if unexplained < skipped[-1] / 4 else rows

    def _change_clock(self, clock: Clock) -> None:
        old, row = self._clock, self._rows[0]
        step = clock.time_of(row) - old.time_of(row) if self.settled > self._first_row else 0.0
        if abs(step) <= min(old.least_jump, old.tolerance if self._is_new_source else math.inf):
            step = 0.0
        self._clock, self._unknown_since, self._is_new_source = clock, None, False
        self._calibrations.append(row)
        if 0 < step < self._limits.longest_hole:
            self._begin_stretch(lost=round(step / clock.period))
        else:
            self._begin_stretch(jump=step)

    def _begin_stretch(self, lost: int = 0, jump: float = 0.0) -> None:
        clock = self._clock
        # Rows that were announced as lost lie between the settled ones and this stamp.
        row = int(self._rows[0])
        start = row if row in self._skipped else self.settled
        unit = None if isinstance(clock, Count) else clock.unit
        time, period = float(clock.time_of(start)), float(clock.period)
        self.stretches.append(Stretch(start, time, period, unit, lost, float(jump)))
