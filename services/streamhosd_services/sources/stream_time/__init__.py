"""Stream time: gaps, jitter, drift, jumps and duplicates, for every kind of source."""

from streamhosd_services.sources.stream_time.faults import Faults
from streamhosd_services.sources.stream_time.timeline import Timeline

__all__ = ["Faults", "Timeline"]
