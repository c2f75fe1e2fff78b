"""Settings, turned into the sizes and rates that the kernels work with."""

import math

from streamhosd.kernels.interpolation import REACH
from streamhosd.kernels.structs import Scratch
from streamhosd.settings import Settings

ADAPTIVE, CUMULANT, FIXED = range(3)
SHORTEST_WINDOW, LONGEST_WINDOW = 24, 8192
"""In working samples."""
HIGHEST = 0.45
"""The highest usable frequency, as a share of the rate."""
SHORTEST_INTERVAL = 3
"""Working samples between two events of one source, whatever the refractory time."""

_DIRECTIONS = 4
"""A source shows in few mixtures of many channels; in the others, its average is mostly noise."""
_OVERSAMPLING = 3
"""Working samples per cycle of the highest frequency; fewer would blur the peaks."""
_SHORTEST_DELAY = 5.5
"""Two working samples in the decimator, three to see a peak, and half a one for its fraction."""


class Plan(Scratch):
    """Lengths are in working samples: the input's, after decimation."""

    input_rate: float
    rate: float
    """The working rate."""
    decimation: int
    smoothing: int
    """Delay of the decimator."""
    low: float
    high: float
    channels: int
    directions: int
    """The mixtures of the channels in which a source is followed."""
    components: int
    window: int
    """The length of a record and of a waveform."""
    hop: int
    """Half a window: the step from record to record, and the column of a waveform's anchor."""
    lead: int
    """An event's reconstruction begins at most this long before its anchor."""
    core: int
    """The main part of a waveform reaches this far to each side of the anchor."""
    lags: int
    """Order of the noise model."""
    back: int
    ahead: int
    """A detection filter reaches this far before and after the anchor."""
    lookahead: int
    """What is left of `ahead` for prompt events."""
    patience: int
    """A prompt event is decided at most this long after its anchor."""
    trail: int
    """No prompt event changes what is older than this."""
    order: int
    merge: bool
    matched: bool
    rhythm: bool

    refractory: float
    pause: float
    memory: float
    noise_rate: float
    spectrum_rate: float
    filter_rate: float
    gate: bool
    threshold_kind: int
    threshold: float
    soft: bool
    frozen: bool

    def __init__(self, settings: Settings, rate: float, channels: int) -> None:
        """Raise `ValueError` if the settings cannot be met at this rate."""
        self.low, self.high = settings.band[0], min(settings.band[1], HIGHEST * rate)
        if self.low >= self.high:
            raise ValueError(
                f"the band starts at {self.low:g} Hz, too high for a rate of {rate:g} Hz"
            )
        self.decimation = max(1, math.floor(rate / (_OVERSAMPLING * self.high) + 1e-9))
        self.input_rate, self.rate = rate, rate / self.decimation
        if not SHORTEST_WINDOW <= settings.window * self.rate <= LONGEST_WINDOW:
            raise ValueError(
                f"window must lie between {SHORTEST_WINDOW / self.rate:.3g} and "
                f"{LONGEST_WINDOW / self.rate:.3g} s for this band and rate, "
                f"not {settings.window:g} s"
            )
        self.channels, self.components, self.order = channels, settings.components, settings.order
        self.merge, self.rhythm = settings.merge, settings.rhythm
        self.matched = settings.detection_filter == "matched"
        self.directions = min(channels, _DIRECTIONS) if self.matched else channels
        self.hop = round(settings.window * self.rate / 2)
        self.window = 2 * self.hop
        self.lead, self.core = round(0.35 * self.window), round(0.12 * self.window)
        self.back, self.ahead = round(0.18 * self.window), round(0.11 * self.window)
        self.lags = min(12, self.window // 8)
        self._share_out_delay(settings)
        self.tune(settings)

    def _share_out_delay(self, settings: Settings) -> None:
        """Divide `max_delay` among the decimator, the filter and the wait for a better peak."""
        # The sample that decides an event has to pass, and the event's own is rounded.
        slack = 1.5 / self.decimation if self.decimation > 1 else 1.0
        budget = settings.max_delay * self.rate - slack + 1e-9
        if budget < _SHORTEST_DELAY:
            least = math.ceil(1e4 * (_SHORTEST_DELAY + slack) / self.rate) / 1e4
            raise ValueError(
                f"max_delay must be at least {least:g} s for this band, "
                f"not {settings.max_delay:g} s"
            )
        self.smoothing = min(4, max(2, int(budget) // 8))
        most = math.floor(budget - 0.5) - self.smoothing
        self.lookahead = min(self.ahead, round(0.6 * most), most - 1)
        # Each further source waits until the stronger ones have been subtracted.
        wait = math.ceil(min(settings.refractory * self.rate, self.hop)) + 1
        needed = self.lookahead + wait + min(self.components - 1, 3) * 2 * self.core
        self.patience = min(most, needed)
        self.trail = self.patience + self.lead + REACH + 2

    def tune(self, settings: Settings) -> None:
        """Set the fields that size no array, and so can change in mid-stream."""
        self.refractory = max(settings.refractory * self.rate, SHORTEST_INTERVAL)
        self.pause = (settings.pause or math.inf) * self.rate
        self.memory = max(settings.memory * self.rate, self.window)
        self.noise_rate = min(1.0, 0.5 / settings.noise_memory)
        self.spectrum_rate = settings.spectrum_rate or self.hop / self.memory
        self.filter_rate = settings.filter_rate or self.hop / self.memory
        self.gate, self.soft = settings.gate, settings.thresholding == "soft"
        if isinstance(settings.threshold, str):
            self.threshold_kind = ADAPTIVE if settings.threshold == "adaptive" else CUMULANT
        else:
            self.threshold_kind, self.threshold = FIXED, settings.threshold
