"""Algorithm 1 on a whole recording, and the alignment of an ensemble of records."""

from streamhosd.batch.alignment import Alignment, align
from streamhosd.batch.decomposition import decompose
from streamhosd.batch.results import Component, Decomposition

__all__ = ["Alignment", "Component", "Decomposition", "align", "decompose"]
