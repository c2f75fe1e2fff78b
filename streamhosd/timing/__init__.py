"""From stamps to time, for files and streams: gaps, jitter, drift, jumps and duplicates."""

from streamhosd.timing.faults import Faults
from streamhosd.timing.ledger import Ledger
from streamhosd.timing.timeline import Timeline

__all__ = ["Faults", "Ledger", "Timeline"]
