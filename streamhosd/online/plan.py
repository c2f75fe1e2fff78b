"""Settings, turned into the sizes and rates that the kernels work with."""

import math

from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.settings import Settings

REACH = 4
"""Interpolation reads this many samples to each side."""
ADAPTIVE, CUMULANT, FIXED = range(3)
SHORTEST_WINDOW, LONGEST_WINDOW = 24, 8192
"""In working samples."""

_OVERSAMPLING = 3
"""Working samples per cycle of the highest frequency; fewer would blur the peaks."""
_SHORTEST_DELAY = 6
_MOST_UNKNOWNS = 96
"""Per channel of the noise model; more could not be estimated from a few records."""


class Plan(Struct):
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
    stages: int
    window: int
    hop: int
    before: int
    """A waveform is a window long, and this much of it precedes its anchor."""
    lead: int
    """An event's reconstruction begins at most this long before its anchor."""
    core: int
    """Shapes are compared this far to each side of the anchor."""
    lags: int
    """Order of the noise model."""
    taps: int
    lookahead: int
    """Taps of the detection filter that follow the anchor."""
    patience: int
    """An event is returned at most this long after its anchor has reached its stage."""
    aftermath: int
    """How far past its anchor an event is read to be labelled."""
    stagger: int
    """How far each stage runs behind the one before."""
    settled: int
    """No event changes what is older than this."""
    order: int
    merge: bool
    matched: bool
    rhythm: bool

    refractory: float
    memory: float
    noise_rate: float
    spectrum_rate: float
    filter_rate: float
    gate: bool
    threshold_kind: int
    threshold: float
    soft: bool
    frozen: bool


def make_plan(settings: Settings, rate: float, channels: int) -> Table[Plan]:
    """Return the plan, or raise `ValueError` if the settings cannot be met at this rate."""
    table = make_table(Plan)
    plan = table[0]
    plan.low, plan.high = settings.band[0], min(settings.band[1], 0.45 * rate)
    if plan.low >= plan.high:
        raise ValueError(f"the band starts at {plan.low:g} Hz, too high for a rate of {rate:g} Hz")
    plan.decimation = max(1, math.floor(rate / (_OVERSAMPLING * plan.high) + 1e-9))
    plan.input_rate, plan.rate = rate, rate / plan.decimation
    if not SHORTEST_WINDOW <= settings.window * plan.rate <= LONGEST_WINDOW:
        raise ValueError(
            f"window must lie between {SHORTEST_WINDOW / plan.rate:.3g} and "
            f"{LONGEST_WINDOW / plan.rate:.3g} s for this band and rate, not {settings.window:g} s"
        )
    plan.channels, plan.stages, plan.order = channels, settings.components, settings.order
    plan.merge, plan.rhythm = settings.merge, settings.rhythm
    plan.matched = settings.detection_filter == "matched"
    plan.hop = round(settings.window * plan.rate / 2)
    plan.window = 2 * plan.hop
    plan.before, plan.lead = plan.hop, round(0.35 * plan.window)
    plan.core = round(0.12 * plan.window)
    plan.lags = min(12, plan.window // 8, max(1, _MOST_UNKNOWNS // channels)) * plan.matched
    _share_out_delay(plan, settings)
    plan.taps = round(0.18 * plan.window) + plan.lags + plan.lookahead + 1
    apply_live_settings(plan, settings)
    return table


def _share_out_delay(plan: Plan, settings: Settings) -> None:
    """Divide `max_delay` among the decimator, the filter and the wait for a higher peak."""
    last_sample = 1 / plan.decimation  # The one that decides an event has to pass, too.
    budget = math.floor(settings.max_delay * plan.rate - last_sample + 1e-9)
    in_turn = 1 if plan.merge else plan.stages
    if budget < _SHORTEST_DELAY * in_turn:
        least = math.ceil(1e4 * (_SHORTEST_DELAY * in_turn + last_sample) / plan.rate) / 1e4
        raise ValueError(
            f"max_delay must be at least {least:g} s for this band and cascade, "
            f"not {settings.max_delay:g} s"
        )
    plan.smoothing = min(4, max(2, budget // in_turn // 8))
    each = (budget - plan.smoothing) // in_turn
    plan.lookahead = min(round(0.11 * plan.window), round(0.6 * each), each - 3)
    wait = min(settings.refractory * plan.rate, plan.window / 2)
    plan.patience = min(each, plan.lookahead + max(3, math.ceil(wait) + 1))
    plan.aftermath = min(round(0.18 * plan.window), plan.patience - REACH - 1)
    plan.stagger = 0 if plan.merge else min(each, plan.patience + plan.core)
    plan.settled = (plan.stages - 1) * plan.stagger + plan.patience + plan.lead + REACH + 2


def apply_live_settings(plan: Plan, settings: Settings) -> None:
    """Set the fields that size no array, and so can change in mid-stream."""
    plan.refractory = settings.refractory * plan.rate
    plan.memory = max(settings.memory * plan.rate, plan.window)
    plan.noise_rate = min(1.0, 0.5 / settings.noise_memory)
    plan.spectrum_rate = settings.spectrum_rate or plan.hop / plan.memory
    plan.filter_rate = settings.filter_rate or plan.hop / plan.memory
    plan.gate, plan.soft = settings.gate, settings.thresholding == "soft"
    if isinstance(settings.threshold, str):
        plan.threshold_kind = ADAPTIVE if settings.threshold == "adaptive" else CUMULANT
    else:
        plan.threshold_kind, plan.threshold = FIXED, settings.threshold
