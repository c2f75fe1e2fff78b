"""The principal domain of the bispectrum or trispectrum, laid out in rows.

One symmetry region is enough (section 2.1.2). Along a row two frequencies rise together while the
others stay fixed, so that cell t of any row, at either order, is the product

    X[first] * X[second] * X[lower + t] * conj(X[upper + t]),  upper = lower + first + second.

Order 3 has no second factor. At order 4 `second` may be negative, which conjugates its factor.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import get_args

import numpy as np

from streamhosd.arrays import Integers, Integers2, Singles2
from streamhosd.kernels.lanes import WIDTH, padded
from streamhosd.kernels.structs import Scratch
from streamhosd.settings import Normalization

MAGNITUDE, BICOHERENCE, GAUSSIAN = range(len(get_args(Normalization)))
SUMS = 4
"""Running sums per cell."""
MAX_BYTES = 1 << 30
"""The most memory that the sums of one detector may take."""
RESOLUTION = 2
"""Delta W of Eq. 10. A Hann taper correlates bins that are up to this far apart."""


class Domain(Scratch):
    """Constant tables, shared by all estimators of one shape."""

    rows: Integers2
    """(rows, 4): first, second, lower and upper bin of each row's cell 0."""
    weights: Singles2
    """(rows, WIDTH + 1): how many terms of Eq. 100 each lane of a row's first vector stands for,
    then each later cell."""
    tuples: Integers2
    """(spectra, 4): the channel of each of the four factors."""
    channels: int
    bins: int
    cells: int
    """Cells of one spectrum, with each row padded in front to whole vectors."""
    order: int
    normalization: int


@lru_cache(maxsize=16)
def make_domain(
    channels: int, low_bin: int, bins: int, order: int, normalization: Normalization, cross: bool
) -> Domain:
    """Return the domain of bins `low_bin` to `bins` - 1; bin 0 is never used (Eq. 38).

    With `cross` it covers every tuple of channels (Eq. A.17), else their auto-spectra.
    """
    spectra = channels**order if cross else channels
    rows, cells = [], 0
    for row in _rows(max(low_bin, 1), bins, order):
        rows.append(row)
        cells += padded(bins - row[3])
        if cells * spectra * SUMS * 4 > MAX_BYTES:
            # Counting on could take hours, so the size comes from the volume of the region.
            estimate = bins**2 / 4 if order == 3 else bins**3 / 9
            raise _too_large(max(estimate, cells) * spectra * SUMS * 4, order, bins, spectra)
    if not rows:
        remedy = "order=4, " if order == 3 else ""
        raise ValueError(
            f"the band is too narrow for a spectrum of order {order}: "
            f"use {remedy}a wider band or a longer window"
        )
    table = np.array(rows, dtype=np.int64)
    first, second = table[:, 0], table[:, 1]
    # The orderings of a cell's frequencies, over K. Equal frequencies have fewer.
    inner = np.where(first == second, 3.0, 2.0 if order == 3 else 6.0)
    edge = np.where(first == second, 1.0, inner / 2)
    along = np.arange(WIDTH + 1) - (table[:, 3:] - bins) % WIDTH
    weights = np.select([along > 0, along == 0], [inner[:, None], edge[:, None]])
    autos = ((channel,) * order for channel in range(channels))
    members = product(range(channels), repeat=order) if cross else autos
    domain = Domain()
    domain.rows, domain.weights = table, weights.astype(np.float32)
    domain.tuples = np.array([(each[0], *each[-3:]) for each in members], dtype=np.int64)
    domain.channels, domain.bins, domain.cells, domain.order = channels, bins, cells, order
    domain.normalization = get_args(Normalization).index(normalization)
    return domain


def cell_bins(domain: Domain, width: int = WIDTH) -> tuple[Integers, Integers]:
    """Return the cells' places in the padding, and their (first, second, lower, upper) bins."""
    counts = (domain.bins - domain.rows[:, 3] + width - 1) // width * width
    bins = np.repeat(domain.rows, counts, axis=0)
    along = np.arange(len(bins)) - np.repeat(np.cumsum(counts), counts) + domain.bins - bins[:, 3]
    bins[:, 2:] += along[:, None]
    return np.flatnonzero(along >= 0), bins[along >= 0]


def _too_large(size: float, order: int, bins: int, spectra: int) -> ValueError:
    """Return the refusal of sums that would take `size` bytes."""
    remedies = ["a shorter window", "a narrower band", "fewer components"]
    remedies += ["order=3"] * (order == 4) + ["fewer channels or spectra='auto'"] * (spectra > 1)
    return ValueError(
        f"spectra of order {order} over {bins} frequencies would take about {size / 2**30:,.1f} GiB"
        f" (the limit is {MAX_BYTES / 2**30:g} GiB): use {', '.join(remedies)}"
    )


def _rows(low: int, bins: int, order: int) -> Iterator[tuple[int, int, int, int]]:
    if order == 3:
        yield from ((a, 0, a, 2 * a) for a in range(low, (bins + 1) // 2))
        return
    # The quasi-cumulant window (Eq. 10) drops rows whose fixed frequencies nearly cancel.
    for a in range(low, bins):
        for b in range(max(a, RESOLUTION + 1 - a), (bins - a + 1) // 2):  # a + b + c = d
            yield a, b, b, a + 2 * b
        for b in range(a + RESOLUTION + 1, (bins + a + 1) // 2):  # b + c = a + d
            yield b, -a, b, 2 * b - a


def check_size(domain: Domain, estimators: int) -> None:
    """Raise `ValueError` if the sums of so many estimators would take too much memory."""
    size = estimators * len(domain.tuples) * domain.cells * SUMS * 4
    if size > MAX_BYTES:
        raise _too_large(size, domain.order, domain.bins, len(domain.tuples))
