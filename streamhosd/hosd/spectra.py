"""Running higher-order spectra and partial filters, in one pass (Eqs. 96-98, 91, 100).

Each cell of the principal domain is visited once per record. It updates its sums, forms
H = conj(B) / D (Eq. 96 omits the conjugate of Eq. 87), and adds to the partial filter at each of
its frequencies H times the product of its other factors.
"""

import math

import numpy as np

from streamhosd.arrays import Floats, Singles, Singles2, Singles3
from streamhosd.hosd.domain import BICOHERENCE, MAGNITUDE, SUMS, Domain, cell_bins
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.lanes import (
    WIDTH,
    aligned_zeros,
    load,
    padded,
    root,
    store,
    total,
    where_above,
)
from streamhosd.kernels.lanes import spread_single as spread
from streamhosd.kernels.structs import Scratch, Struct

# Rows of the scratch array: the spectrum, then the partial filter's two accumulators.
# The bins stand at the end of each, so that the vectors of every row's upper bins are aligned.
_REAL, _IMAG, _SIZE, _POWER, _LOWER_REAL, _LOWER_IMAG, _UPPER_REAL, _UPPER_IMAG = range(8)
# Sums that have decayed this far are dropped before their squares turn denormal, which is slow.
_FADED = 1e-15
_TINY = 1e-30


class Planes(Scratch):
    rows: Singles3


class Spectra(Struct):
    """The running sums. All zeros is the empty state."""

    domain: Domain
    sums: Singles2
    """(spectra, SUMS x cells). Per vector of cells: Re B, Im B, the mean magnitude of Eq. 98,
    and the squared weights of Eq. 60 or the mean product of powers of Eq. 89."""
    power: Singles2
    """(channels, bins)"""
    planes: Planes

    def __init__(self, domain: Domain) -> None:
        self.domain, self.planes = domain, Planes()
        self.sums = aligned_zeros((len(domain.tuples), SUMS * domain.cells))
        self.power = np.zeros((domain.channels, domain.bins), np.float32)
        shape = (domain.channels, _UPPER_IMAG + 1, WIDTH + padded(domain.bins))
        self.planes.rows = aligned_zeros(shape)


@kernel
def clear(spectra: Spectra) -> None:
    for rows in (spectra.sums, spectra.power):
        for each in range(len(rows)):
            row = rows[each]
            for index in range(len(row)):
                row[index] = 0.0


@kernel
def update(spectra: Spectra, spectrum: Singles3, rate: float, partial: Singles3) -> None:
    """Learn from `spectrum` at `rate` (lambda), and write its partial filter into `partial`.

    Both are (channels, 2, bins). The filter is not yet aligned: applied to this same record, its
    output peaks at lag 0. A `rate` of 0 leaves the sums as they are. With magnitude weighting, the
    filter is nil until two records agree: a single one is all bias (Eq. 91).
    """
    domain, scratch = spectra.domain, spectra.planes.rows
    _lay_out(spectrum, spectra.power, rate, domain.order, scratch)
    _sweep(domain, spectra.sums, rate, scratch)
    for channel in range(domain.channels):
        work = scratch[channel, :, scratch.shape[2] - domain.bins :]
        for k in range(domain.bins):
            partial[channel, 0, k] = work[_LOWER_REAL, k] + work[_UPPER_REAL, k]
            partial[channel, 1, k] = work[_LOWER_IMAG, k] + work[_UPPER_IMAG, k]


@kernel
def _lay_out(
    spectrum: Singles3, power: Singles2, rate: float, order: int, scratch: Singles3
) -> None:
    """Copy the spectrum behind zero padding, take its magnitudes, and update its power."""
    # The square of a product of `order` magnitudes must stay within float32.
    least, most = (1e-4, 1e6) if order == 3 else (1e-3, 3e4)
    for channel in range(len(spectrum)):
        work = scratch[channel, :, scratch.shape[2] - spectrum.shape[2] :]
        for k in range(spectrum.shape[2]):
            real, imag = spectrum[channel, 0, k], spectrum[channel, 1, k]
            size = np.sqrt(real * real + imag * imag)
            if not least < size < math.inf:
                real = imag = size = np.float32(0)
            elif size > most:
                shrink = np.float32(most / size)
                real, imag, size = real * shrink, imag * shrink, np.float32(most)
            if rate > 0:
                before = power[channel, k] if power[channel, k] > _FADED else 0.0
                power[channel, k] = (1 - rate) * before + rate * size * size
            work[_REAL, k], work[_IMAG, k], work[_SIZE, k] = real, imag, size
            work[_POWER, k] = power[channel, k]
        for plane in range(_LOWER_REAL, _UPPER_IMAG + 1):
            for k in range(0, scratch.shape[2], WIDTH):
                store(scratch[channel, plane], k, spread(0.0))


@kernel
def _sweep(domain: Domain, sums: Singles2, rate: float, scratch: Singles3) -> None:
    """Visit each cell z * u * conj(v), where z is the product of its row's fixed factors."""
    gain, decay = spread(rate), spread(1 - rate)
    zero, faded, tiny = spread(0.0), spread(_FADED), spread(_TINY)
    end = scratch.shape[2]
    origin = end - domain.bins
    for index in range(len(domain.tuples)):
        cells, at = sums[index], 0
        xs, ys = scratch[domain.tuples[index, 0]], scratch[domain.tuples[index, 1]]
        us, vs = scratch[domain.tuples[index, 2]], scratch[domain.tuples[index, 3]]
        for row in range(len(domain.rows)):
            second = domain.rows[row, 1]
            a, b = np.uintp(origin + domain.rows[row, 0]), np.uintp(origin + abs(second))
            sign = np.float32(-1 if second < 0 else 1)
            x_re, x_im = xs[_REAL, a], xs[_IMAG, a]
            y_re, y_im = np.float32(1), np.float32(0)
            size, power = xs[_SIZE, a], xs[_POWER, a]
            if second:
                y_re, y_im = ys[_REAL, b], sign * ys[_IMAG, b]
                size, power = size * ys[_SIZE, b], power * ys[_POWER, b]
            z_re, z_im = spread(x_re * y_re - x_im * y_im), spread(x_re * y_im + x_im * y_re)
            z_size, z_power = spread(size), spread(power)

            weight = load(domain.weights[row], 0)
            for_z_re = for_z_im = zero
            offset = domain.rows[row, 3] - domain.rows[row, 2]
            j = (origin + domain.rows[row, 3]) // WIDTH * WIDTH
            while j < end:
                i = j - offset
                u_re, u_im = load(us[_REAL], i), load(us[_IMAG], i)
                v_re, v_im = load(vs[_REAL], j), load(vs[_IMAG], j)
                uv_re, uv_im = u_re * v_re + u_im * v_im, u_im * v_re - u_re * v_im

                b_re, b_im = load(cells, at), load(cells, at + WIDTH)
                mean, squares = load(cells, at + 2 * WIDTH), load(cells, at + 3 * WIDTH)
                if rate > 0:
                    keep = where_above(decay, mean, faded)
                    zu_size = z_size * load(us[_SIZE], i)
                    share = gain * zu_size * load(vs[_SIZE], j)
                    b_re = keep * b_re + gain * (z_re * uv_re - z_im * uv_im)  # Eq. 97
                    b_im = keep * b_im + gain * (z_re * uv_im + z_im * uv_re)
                    mean = keep * mean + share  # Eq. 98
                    if domain.normalization == MAGNITUDE:
                        squares = keep * keep * squares + share * share
                    elif domain.normalization == BICOHERENCE:
                        squares = keep * squares + gain * zu_size * zu_size
                    store(cells, at, b_re)
                    store(cells, at + WIDTH, b_im)
                    store(cells, at + 2 * WIDTH, mean)
                    store(cells, at + 3 * WIDTH, squares)

                if domain.normalization == MAGNITUDE:  # Eq. 91, clipped at zero
                    b_square = b_re * b_re + b_im * b_im
                    plain = where_above(weight / (mean * mean + tiny), b_square, squares)
                    bias = root(where_above(squares, b_square, squares) / (b_square + tiny))
                    scale = plain - plain * bias
                elif domain.normalization == BICOHERENCE:  # Eq. 89
                    scale = weight / (squares * load(vs[_POWER], j) + tiny)
                else:  # Eq. 57
                    scale = weight / (z_power * load(us[_POWER], i) * load(vs[_POWER], j) + tiny)
                b_re, b_im = b_re * scale, b_im * scale  # now conj(H)

                # Eq. 100: z gets H u conj(v), u gets H z conj(v), and v gets conj(H z u).
                for_z_re = for_z_re + b_re * uv_re + b_im * uv_im
                for_z_im = for_z_im + b_re * uv_im - b_im * uv_re
                hz_re, hz_im = b_re * z_re + b_im * z_im, b_re * z_im - b_im * z_re
                store(us[_LOWER_REAL], i, load(us[_LOWER_REAL], i) + hz_re * v_re + hz_im * v_im)
                store(us[_LOWER_IMAG], i, load(us[_LOWER_IMAG], i) + hz_im * v_re - hz_re * v_im)
                store(vs[_UPPER_REAL], j, load(vs[_UPPER_REAL], j) + hz_re * u_re - hz_im * u_im)
                store(vs[_UPPER_IMAG], j, load(vs[_UPPER_IMAG], j) - hz_re * u_im - hz_im * u_re)

                weight = spread(domain.weights[row, WIDTH])
                at, j = at + SUMS * WIDTH, j + WIDTH

            real, imag = total(for_z_re), total(for_z_im)
            xs[_LOWER_REAL, a] += real * y_re - imag * y_im
            xs[_LOWER_IMAG, a] += real * y_im + imag * y_re
            if second:
                ys[_LOWER_REAL, b] += real * x_re - imag * x_im
                ys[_LOWER_IMAG, b] += sign * (real * x_im + imag * x_re)


def cell_sums(spectra: Spectra) -> Singles:
    """Return a copy of the sums as (SUMS, spectra, cells), in the order of `cell_bins`."""
    return _by_sum(spectra).reshape(SUMS, len(spectra.sums), -1)[..., cell_bins(spectra.domain)[0]]


def set_cell_sums(spectra: Spectra, sums: Singles) -> None:
    vectors, lanes = np.divmod(cell_bins(spectra.domain)[0], WIDTH)
    _by_sum(spectra)[:, :, vectors, lanes] = sums


def _by_sum(spectra: Spectra) -> Singles:
    return spectra.sums.reshape(len(spectra.sums), -1, SUMS, WIDTH).transpose(2, 0, 1, 3)


def bicoherence(spectra: Spectra) -> Floats:
    """Return |B| over its mean magnitude, from 0 to 1, as a symmetric (bins, bins) map.

    The channels' auto-spectra are pooled. At order 4, so are the cells that share their two
    rising frequencies: entry (f, g) then says how well f and g couple through any other pair.
    """
    domain = spectra.domain
    autos = (domain.tuples == domain.tuples[:, :1]).all(axis=1)
    real, imag, magnitude, _ = cell_sums(spectra)[:, autos]
    first, _, lower, upper = cell_bins(domain)[1].T
    places = (first if domain.order == 3 else upper) * domain.bins + lower
    coherent, overall = (
        np.bincount(places, part.sum(axis=0), domain.bins**2)
        for part in (np.hypot(real, imag), magnitude)
    )
    half = np.minimum(coherent / (overall + _TINY), 1.0).reshape(domain.bins, domain.bins)
    symmetric: Floats = np.maximum(half, half.T)
    return symmetric
