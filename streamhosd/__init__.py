"""Blind detection of recurring waveforms by higher-order spectral decomposition."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamhosd.batch import align, decompose
    from streamhosd.cleaning import Cleaner
    from streamhosd.events import Episode, Event, Settled
    from streamhosd.frames import to_frame
    from streamhosd.hosd.estimator import Estimator
    from streamhosd.online.choosing import choose_settings
    from streamhosd.online.detector import Detector
    from streamhosd.online.results import Output
    from streamhosd.recordings import open_recording
    from streamhosd.settings import Settings

__all__ = [
    "Cleaner",
    "Detector",
    "Episode",
    "Estimator",
    "Event",
    "Output",
    "Settings",
    "Settled",
    "align",
    "choose_settings",
    "decompose",
    "open_recording",
    "to_frame",
]

# Loaded on first use: a subscriber or `--help` should not pay for importing numba.
_HOMES = {
    "Cleaner": "cleaning",
    "Detector": "online.detector",
    "Episode": "events",
    "Estimator": "hosd.estimator",
    "Event": "events",
    "Output": "online.results",
    "Settings": "settings",
    "Settled": "events",
    "align": "batch",
    "choose_settings": "online.choosing",
    "decompose": "batch",
    "open_recording": "recordings",
    "to_frame": "frames",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
