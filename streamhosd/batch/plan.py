"""The sizes and tables that all stages of one decomposition share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamhosd.hosd.domain import Domain
from streamhosd.settings import Settings


class Plan(NamedTuple):
    """Settings, in the terms of the working signal."""

    settings: Settings
    rate: float
    """The working rate."""
    length: int
    """Samples per record."""
    domain: Domain
    freedom: int
    """Real values that one channel's record holds within the band."""
    present: NDArray[np.bool_]
    drift: float
    """The bottom of the band, in cycles per sample."""

    @property
    def top(self) -> float:
        """The top of the band, in cycles per sample."""
        return self.domain.bins / self.length
