"""Running sums over the records around one component's events, at the input's rate and band."""

import math

import numpy as np
from scipy.fft import dct

from streamhosd.arrays import Floats

_LOUD = 4.0
"""A record with more than this times the usual power counts as if it had just that."""
_USUAL_RECORDS = 20
_CORNER = 4
"""The emphasis is flat below this many half cycles per record."""


class Average:
    """All that a removal is fitted from. Its size does not depend on the number of events."""

    def __init__(self, length: int, band: int, channels: int) -> None:
        self.band = band
        self.halves = np.zeros((2, length, channels))
        """Sums of the even and of the odd records. Their difference shows the noise in the mean."""
        self.energies = np.zeros(2)
        """Sums of the squared amplitudes of each half."""
        self.products = np.zeros((channels, channels))
        """Sum over the same records of each row's outer product."""
        self.emphasized = np.zeros((channels, channels))
        """The same, of the records after `emphasize`."""
        self.overlaps = np.zeros(length)
        """Sum of the products of the amplitudes of two events, by the samples between them."""
        self.recent = np.zeros((0, 2))
        """Position and amplitude of the events whose records the next one may overlap."""
        self.count = 0
        self.log_power = 0.0
        """Of a usual record."""

    def emphasize(self, record: Floats) -> Floats:
        """Return the record's cosine spectrum within the band, weighted by frequency.

        Backgrounds are strongest at low frequencies. On EEG with a heart, weights fitted to this
        leave 2 dB less than those fitted to the plain records.
        """
        spectrum: Floats = dct(record, axis=0, norm="ortho")[: self.band]
        return spectrum * np.hypot(np.arange(len(spectrum)), _CORNER)[:, None]

    def add(self, record: Floats, position: float, amplitude: float, keep: float) -> None:
        """Add the record of an event at `position`, and keep the share `keep` of what was there."""
        power = float(np.sum(record**2))
        if not power > 0:
            return
        self.count += 1
        excess = math.log(power) - self.log_power
        self.log_power += excess / min(self.count, _USUAL_RECORDS)
        weight = 1.0 if self.count == 1 else min(1.0, _LOUD * math.exp(-excess))
        for total in (self.halves, self.energies, self.products, self.emphasized, self.overlaps):
            total *= keep
        self.halves[self.count % 2] += weight * amplitude * record
        self.energies[self.count % 2] += weight * amplitude**2
        self._add_products(record, weight)

        lags = np.rint(position - self.recent[:, 0]).astype(int)
        near = (lags > 0) & (lags < len(self.overlaps))
        np.add.at(self.overlaps, lags[near], weight * amplitude * self.recent[near, 1])
        self.recent = np.vstack([self.recent[near], [position, amplitude]])

    def add_quiet(self, record: Floats) -> None:
        """Add a record that holds no event, and so shows only what the filter is to leave alone."""
        loudest, power = _LOUD * math.exp(self.log_power), float(np.sum(record**2))
        self._add_products(record, loudest / max(power, loudest))

    def _add_products(self, record: Floats, weight: float) -> None:
        spectrum = self.emphasize(record)
        self.products += weight * (record.T @ record)
        self.emphasized += weight * (spectrum.T @ spectrum)
