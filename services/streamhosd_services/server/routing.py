"""Which worker has which stream."""

from collections.abc import Sequence

from streamhosd import wire
from streamhosd_services.server.hub import MOST_RETIRED, limit_reached
from streamhosd_services.sources.base import Arrival, Refusal


class Router:
    """A new stream goes to the worker with the fewest detectors, and always returns to that one.

    A topic that is known is all that is read of a message.
    """

    def __init__(self, workers: int, max_streams: int) -> None:
        self._max_streams = max_streams
        self._loads = [0] * workers
        self._held: dict[str, int] = {}
        """The number of each stream's detectors."""
        self._homes: dict[str, int] = {}
        self._former_homes: dict[str, int] = {}
        self._routes: dict[bytes, int] = {}

    @property
    def tracks(self) -> int:
        return sum(self._loads)

    def home_of(self, stream: str) -> int:
        return self._homes[stream]

    def share(self, arrivals: Sequence[Arrival]) -> list[list[Arrival]]:
        """Return the arrivals of each worker. Workers count and report all that is refused."""
        shares: list[list[Arrival]] = [[] for _ in self._loads]
        for arrival in arrivals:
            place = self._routes.get(arrival[0]) if isinstance(arrival, list) else None
            if place is None:
                place, arrival = self._route(arrival)
            shares[place].append(arrival)
        return shares

    def hold(self, stream: str, tracks: int) -> None:
        if stream not in self._homes:
            least_loaded = self._loads.index(min(self._loads))
            self._homes[stream] = self._former_homes.pop(stream, least_loaded)
        self._loads[self._homes[stream]] += tracks - self._held.get(stream, 0)
        self._held[stream] = tracks

    def release(self, stream: str) -> None:
        if stream not in self._homes:
            return
        place = self._former_homes[stream] = self._homes.pop(stream)
        self._loads[place] -= self._held.pop(stream)
        self._routes.pop(wire.topic("samples", stream), None)
        if len(self._former_homes) > MOST_RETIRED:
            del self._former_homes[next(iter(self._former_homes))]

    def _route(self, arrival: Arrival) -> tuple[int, Arrival]:
        try:
            read = wire.decode_samples(arrival) if isinstance(arrival, list) else arrival
        except wire.ProtocolError as error:
            read = Refusal(str(error), error.stream)
        if isinstance(read, Refusal):
            return self._homes.get(read.stream or "", 0), read
        if read.stream not in self._homes:
            if not len(read.samples):
                return self._former_homes.get(read.stream, 0), arrival
            if self.tracks >= self._max_streams:
                return 0, Refusal(limit_reached(self._max_streams), read.stream)
            self.hold(read.stream, 1)
        place = self._routes[wire.topic("samples", read.stream)] = self._homes[read.stream]
        return place, arrival
