"""The most that a recording may hold. docs/recordings.md states these."""

MOST_CHANNELS = 8192
LOWEST_RATE = 1e-6
HIGHEST_RATE = 1e8
HIGHEST_STAMPED_RATE = 1e6
"""Stamps that show this much are far more often misread than right."""
LONGEST_LINE = 2**20
HEAD_LINES = 5000
HEAD_LETTERS = 2**21
"""A table must begin within both."""


def check_channels(count: int) -> None:
    """Refuse more channels than the limit."""
    if count > MOST_CHANNELS:
        raise ValueError(f"{count} channels are above the limit of {MOST_CHANNELS}")
