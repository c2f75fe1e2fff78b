"""The input without its learned components. docs/cleaning.md describes the method."""

from streamhosd.cleaning.cleaner import Cleaner

__all__ = ["Cleaner"]
