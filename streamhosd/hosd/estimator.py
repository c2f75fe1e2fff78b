"""The paper's online estimator (section 8.1.5, Eqs. 96-101), and nothing else."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamhosd.arrays import Floats
from streamhosd.hosd import running
from streamhosd.hosd.domain import BICOHERENCE, MAGNITUDE, cell_bins, make_domain
from streamhosd.hosd.spectra import cell_sums
from streamhosd.settings import parse_settings

SHORTEST_RECORD = 8


class Estimator:
    """Learns the one waveform that records hold at unknown delays, a record at a time.

    Each record is filtered by the delay filter G, whose peak gives its delay. If that peak passes
    `threshold` (Eq. 101), the record moves the running spectrum B, its normalization D, and G
    (Eqs. 96-100). The first 1 / `filter_rate` records all pass, since G starts from nothing.
    Shifts are circular, so taper records that were cut from a longer signal.

    `spectrum_rate` and `filter_rate` are the paper's lambda and alpha; until they would forget, all
    records count alike. `band` is in cycles per sample. The other keywords are the settings of the
    same names.

    >>> rng = np.random.default_rng(0)
    >>> time = np.arange(64) - 32
    >>> planted = np.exp(-0.5 * (time / 1.5) ** 2) - 0.5 * np.exp(-0.5 * ((time - 5) / 2) ** 2)
    >>> estimator = Estimator(64, band=(0, 0.3))
    >>> for delay in rng.integers(64, size=400):
    ...     found = estimator.update(np.roll(planted, delay) + 0.15 * rng.standard_normal(64))
    >>> learned = estimator.waveform[:, 0]
    >>> bool(np.corrcoef(np.roll(learned, 32 - learned.argmax()), planted)[0, 1] > 0.95)
    True
    """

    def __init__(
        self,
        length: int,
        channels: int = 1,
        *,
        order: int = 3,
        normalization: str = "magnitude",
        spectra: str = "auto",
        band: tuple[float, float] = (0.0, 0.5),
        spectrum_rate: float = 0.01,
        filter_rate: float = 0.02,
        threshold: float = -math.inf,
    ) -> None:
        for name, value, least in (("length", length, SHORTEST_RECORD), ("channels", channels, 1)):
            if not isinstance(value, int | np.integer) or value < least:
                raise ValueError(
                    f"{name} must be a whole number of at least {least}, not {value!r}"
                )
        numbers = {"spectrum_rate": spectrum_rate, "filter_rate": filter_rate}
        for name, number in (numbers | {"threshold": threshold}).items():
            if not isinstance(number, Real) or math.isnan(number):
                raise ValueError(f"{name} must be a number, not {number!r}")
        chosen = parse_settings(
            {"order": order, "normalization": normalization, "spectra": spectra, "band": band}
            | numbers
        )
        if chosen.band[1] > 0.5:
            raise ValueError(
                f"band is in cycles per sample, so it ends at 0.5 at most, not {band!r}"
            )
        low, bins = math.ceil(band[0] * length), min(int(band[1] * length) + 1, (length + 1) // 2)
        cross = chosen.spectra == "cross"
        self._domain = make_domain(channels, low, bins, order, chosen.normalization, cross)
        self._running = running.Running(self._domain, length, tapered=False)
        self._mean = np.zeros((channels, length // 2 + 1), complex)
        self._unit = 0.0
        """The first record's size. The sums are kept in single precision, and so in this unit."""
        self.length, self.channels, self.threshold = length, channels, threshold
        self.spectrum_rate, self.filter_rate = spectrum_rate, filter_rate

    def update(self, record: ArrayLike) -> float | None:
        """Take a record, (length,) or (length, channels). Return its delay, or None if it is gated.

        The delay is in samples, from 0 to `length`. Its origin is G's, which is arbitrary.
        """
        rows = self._as_rows(record)
        self._unit = self._unit or float(np.linalg.norm(rows - rows.mean(axis=1, keepdims=True)))
        running.take(self._running, rows, 0, 1 / (self._unit or 1.0))
        delay, peak = running.locate(self._running)
        # A young G is nil, or rounding error, and could never open the gate.
        is_ready = self.records >= max(1 / self.filter_rate, 2) and self._running.delay_filter.any()
        if is_ready and not abs(peak) > self.threshold:
            return None
        sign = -1.0 if peak < 0 else 1.0
        running.learn(self._running, delay, sign, self.spectrum_rate, self.filter_rate)
        aligned = np.fft.rfft(rows) * np.exp(2j * np.pi * delay * np.fft.rfftfreq(self.length))
        self._mean += max(self.filter_rate, 1 / self.records) * (sign * aligned - self._mean)
        return delay % self.length

    @property
    def records(self) -> int:
        """How many have passed the gate."""
        return self._running.records

    @property
    def waveform(self) -> Floats:
        """(length, channels): the running mean of the records, less their delays (Eq. 95)."""
        return np.fft.irfft(self._mean, self.length).T

    @property
    def filter(self) -> Floats:
        """(length, channels): g. Convolved with a record and summed, it peaks at the delay."""
        real, imag = self._running.delay_filter.astype(float).swapaxes(0, 1)
        return np.fft.irfft(real + 1j * imag, self.length).T / (self._unit or 1.0)

    @property
    def bispectrum(self) -> NDArray[np.complex128]:
        """B of Eq. 97, as (spectra, bins, bins): X[f] X[g] X*[f + g] at [:, f, g]; 0 out of band.

        There is a spectrum per channel or, with cross-spectra, per tuple of channels. At order 4 it
        has a third axis of bins, whose negative frequencies count from its end.
        """
        real, imag, _, _ = cell_sums(self._running.spectra).astype(float)
        return self._unfold((real + 1j * imag) * self._unit**self._domain.order)

    @property
    def normalization(self) -> Floats:
        """D, laid out like `bispectrum`: the square of Eq. 98, or Eq. 89 or 57."""
        domain, (first, second, lower, upper) = self._domain, cell_bins(self._domain)[1].T
        _, _, magnitude, squares = cell_sums(self._running.spectra).astype(float)
        x, y, u, v = self._running.spectra.power[domain.tuples.T].astype(float)
        if domain.normalization == MAGNITUDE:
            cells = magnitude**2
        elif domain.normalization == BICOHERENCE:
            cells = squares * v[:, upper]
        else:
            cells = x[:, first] * np.where(second, y[:, abs(second)], 1) * u[:, lower] * v[:, upper]
        return self._unfold(cells * self._unit ** (2 * domain.order)).real

    def _unfold(self, cells: ArrayLike) -> NDArray[np.complex128]:
        """Spread the principal domain over axes of bins."""
        domain, (first, second, lower, _) = self._domain, cell_bins(self._domain)[1].T
        shape = (len(domain.tuples), domain.bins, domain.bins)
        if domain.order == 4:
            full = np.zeros((*shape, 2 * domain.bins - 1), complex)
            full[:, first, lower, second] = cells
            return full
        full = np.zeros(shape, complex)
        if len(domain.tuples) == domain.channels:  # Auto-spectra are symmetric.
            full[:, lower, first] = cells
        full[:, first, lower] = cells
        return full

    def _as_rows(self, record: ArrayLike) -> Floats:
        samples = np.asarray(record)
        shapes = [(self.length, self.channels), (self.length,) * (self.channels == 1)]
        if samples.dtype.kind not in "biuf" or samples.shape not in shapes or not samples.ndim:
            raise ValueError(
                f"a record must be real numbers of shape {shapes[0]}, "
                f"not {samples.dtype} of shape {samples.shape}"
            )
        if not np.isfinite(samples).all():
            raise ValueError("a record must be finite; skip one with missing samples")
        return np.array(samples.reshape(shapes[0]).T, float, order="C")
