"""The counters of stream time."""

from dataclasses import dataclass


@dataclass
class Faults:
    """What has gone wrong with a stream's time so far."""

    gaps: int = 0
    lost_samples: int = 0
    lost_messages: int = 0
    duplicates: int = 0
    jumps: int = 0
