"""How far behind its source the service is."""

import math

_DRIFT = 2e-4  # Seconds per second by which two healthy clocks may part.


class Lag:
    """A source's clock has any origin, so lag is counted from the quickest delivery so far."""

    def __init__(self) -> None:
        self.offset = math.inf
        """From the source's clock to `time.monotonic`, by that quickest delivery."""
        self._noted = 0.0
        self._worst = 0.0

    def note(self, now: float, newest_time: float, backlog: float) -> None:
        """Note that a sample is here, together with the `backlog` seconds before it."""
        age, pause = now - newest_time, now - self._noted
        self.offset = min(self.offset + _DRIFT * pause, age)
        self._noted = now
        self._worst = max(self._worst, age - self.offset + min(backlog, pause))

    def restart(self) -> None:
        self.offset = math.inf

    def take_worst(self) -> float:
        """Return the greatest lag since the last call. Catching up can be over in milliseconds."""
        worst, self._worst = self._worst, 0.0
        return worst
