"""Which channels are analysed, for recordings and live streams alike.

They are those that the user names. Otherwise one rule passes over what is no part of the signal,
by the channels' descriptions and by their values, and gives a reason for each.
"""

from streamhosd.channels.descriptions import Description, not_signals, of_other_kinds
from streamhosd.channels.selection import list_channels, list_reasons, select_channels
from streamhosd.channels.values import FLAT, Judge

__all__ = [
    "FLAT",
    "Description",
    "Judge",
    "list_channels",
    "list_reasons",
    "not_signals",
    "of_other_kinds",
    "select_channels",
]
