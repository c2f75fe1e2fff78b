"""`decompose`, which is Algorithm 1 around the live detector's steps, and `align`."""

from streamhosd.batch.alignment import Alignment, align
from streamhosd.batch.decomposition import decompose
from streamhosd.batch.results import Component, Decomposition

__all__ = ["Alignment", "Component", "Decomposition", "align", "decompose"]
