"""What was found in a recording's even signal, put on the rows and the clock of its file."""

from collections.abc import Iterable

from streamhosd.events import Episode
from streamhosd.recordings.event_files import EventTable
from streamhosd.recordings.gaps import GapFiller


def place_events(table: EventTable, filler: GapFiller, rate: float) -> None:
    """Rewrite `sample` and `time`, which were counted at `rate`. Times stay finer than a sample."""
    fractions = table["time"] - table["sample"] / rate
    table["sample"], times = filler.locate(table["sample"])
    table["time"] = (times + fractions).clip(min=0)


class EpisodePlacer:
    """Pairs the two reports of each episode of one detector.

    A start is placed when it is reported, since the filler may have forgotten it by the end.
    """

    def __init__(self, filler: GapFiller, rate: float) -> None:
        self._filler, self._rate = filler, rate
        self._starts: dict[Episode, float] = {}

    def ended(self, reports: Iterable[Episode]) -> list[Episode]:
        """Take the detector's latest reports, and return the episodes that they end."""
        ended = []
        for episode in reports:
            if episode.end is None:
                self._starts[episode] = self._time(episode.start)
            else:
                start = self._starts.pop(episode._replace(end=None))
                ended.append(episode._replace(start=start, end=max(self._time(episode.end), start)))
        return ended

    def _time(self, seconds: float) -> float:
        return max(self._filler.time_of(seconds * self._rate), 0.0)
