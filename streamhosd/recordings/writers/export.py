"""What the writer of a format is given."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.contents import Annotation, Contents, Warn
from streamhosd.recordings.resampling import at_one_rate
from streamhosd.recordings.spool import Spool

MARK = "Cleaned_by_streamhosd"


class Export(NamedTuple):
    """A recording to write. Each channel has its true rate and length."""

    contents: Contents
    annotations: Sequence[Annotation]
    rate: float
    times: Spool
    """Seconds of each row at `rate`. They skip where the recording has gaps."""
    stepwise: Sequence[int]
    """The channels whose values are repeated, not interpolated, to reach a higher rate."""

    @property
    def rates(self) -> list[float]:
        return [channel.rate or self.rate for channel in self.contents.channels]

    @property
    def length(self) -> int:
        """Rows at the highest rate."""
        return self.contents.channels[int(np.argmax(self.rates))].length

    def table(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield all channels at the highest rate, and the time of each row."""
        done, step = 0, self.rate / max(self.rates)
        for rows, _ in at_one_rate(self.contents, range(len(self.rates)), self.stepwise):
            places = np.arange(done, done + len(rows)) * step
            below = np.minimum(places.astype(np.int64), self.times.length - 1)
            times = self.times.read(below[0], below[-1] + 1)[below - below[0], 0]
            yield rows.real, times + (places - below) / self.rate
            done += len(rows)

    def without_gaps(self, warn: Warn) -> list[Annotation]:
        """Return the annotations for a format that has no clock, and one more at each gap."""
        onsets = np.array([annotation.onset for annotation in self.annotations])
        moved, gaps, done, last = onsets.copy(), [], 0, -1 / self.rate
        for block in self.times.blocks():
            times = block[:, 0]
            lost = np.diff(times, prepend=last) - 1 / self.rate
            gaps += [
                Annotation((done + row) / self.rate, 0.0, f"BAD_gap of {lost[row]:.3f} s")
                for row in np.flatnonzero(lost > 1.5 / self.rate).tolist()
            ]
            here = (onsets > last) & (onsets <= times[-1])
            rows = np.arange(done - 1, done + len(times))
            moved[here] = np.interp(onsets[here], np.append(last, times), rows) / self.rate
            done, last = done + len(times), times[-1]
        moved[onsets > last] += (done - 1) / self.rate - last
        if gaps:
            warn(f"this format has no clock, so {len(gaps)} gap(s) are closed and marked BAD_gap")
        kept = zip(self.annotations, moved.tolist(), strict=True)
        return sorted([*(each._replace(onset=onset) for each, onset in kept), *gaps])


class Queue:
    """Hands out the rows of some blocks in any amounts."""

    def __init__(self, blocks: Iterable[Floats], width: int) -> None:
        self._blocks, self._held = iter(blocks), np.empty((0, width))

    def take(self, count: int) -> Floats:
        """Return fewer only at the end."""
        while len(self._held) < count and (more := next(self._blocks, None)) is not None:
            self._held = np.concatenate([self._held, more])
        rows, self._held = self._held[:count], self._held[count:]
        return rows
