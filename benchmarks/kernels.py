"""The spectral update against NumPy and PyBispectra, and its use of vector instructions."""

import re
import time
from collections import Counter

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.tables import print_table
from streamhosd.hosd.domain import make_domain
from streamhosd.hosd.spectra import Spectra, _sweep, update

RECORDS = 32
RATE = 0.01


class HalfPlane:
    """Eqs. 97, 98, 91 and 100 in vectorized single-precision NumPy, for w1 >= 0 and all w2."""

    def __init__(self, bins):
        self.moment = np.zeros((bins, 2 * bins - 1), np.complex64)
        self.magnitude, self.squares = np.zeros((2, *self.moment.shape), np.float32)

    def update(self, spectrum, rate):
        bins = len(spectrum)
        signed = np.concatenate([spectrum[:0:-1].conj(), spectrum])
        summed = sliding_window_view(np.pad(signed.conj(), (0, bins - 1)), len(signed))
        pair = signed * summed
        term = rate * spectrum[:, None] * pair
        size = abs(term)
        self.moment = (1 - rate) * self.moment + term
        self.magnitude = (1 - rate) * self.magnitude + size
        self.squares = (1 - rate) ** 2 * self.squares + size**2
        unbiased = np.maximum(1 - np.sqrt(self.squares) / (abs(self.moment) + 1e-20), 0)
        return (self.moment.conj() * (unbiased / (self.magnitude**2 + 1e-20)) * pair).sum(axis=1)


@numba.njit
def _update_all(moments, planes, partial):
    """Call the kernel as the detector does: from compiled code."""
    for index in range(len(planes)):
        update(moments, planes[index], RATE, partial)


def _spectra(bins):
    values = np.random.default_rng(0).standard_normal((RECORDS, bins, 2), np.float32)
    return values.view(np.complex64)[..., 0] * (np.arange(bins) > 0)


def _per_record(work):
    """Return the least processor time of several runs over all records, in microseconds each."""
    work()
    times = []
    for _ in range(15):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1e6 * min(times) / RECORDS


def _kernel(bins, order):
    """Return the kernel's time per record, its cells, and the last record's partial filter."""
    domain = make_domain(1, 1, bins, order, "magnitude", False)
    spectra = _spectra(bins)
    planes = np.stack([spectra.real, spectra.imag], axis=1)[:, None].copy()
    moments, partial = Spectra(domain), np.empty_like(planes[0])
    _update_all(moments, planes, partial)
    last = partial[0, 0] + 1j * partial[0, 1]
    cells = int((bins - domain.rows[:, 3]).sum())
    return _per_record(lambda: _update_all(moments, planes, partial)), cells, last


def _numpy(bins):
    plane, spectra = HalfPlane(bins), _spectra(bins)

    def work():
        return [plane.update(spectrum, RATE) for spectrum in spectra][-1]

    last = work()
    return _per_record(work), last


def _pybispectra(bins):
    """Return its time per record and cell. It forms B alone, with no weights and no filter."""
    from pybispectra import Bispectrum

    frequencies = np.arange(bins, dtype=float)
    estimator = Bispectrum(_spectra(bins)[:, None], frequencies, 2.0 * bins, verbose=False)

    def work():
        estimator.compute(((0,), (0,), (0,)), (1, bins // 2), (1, bins - 1), n_jobs=1)

    return _per_record(work) / np.isfinite(estimator.results.get_results()).sum()


def vector_instructions():
    """Count the packed single-precision arithmetic in the sweep's assembly, by register width."""
    # numba cannot show the assembly of code that it loaded from its cache.
    cached = _sweep.for_python
    fresh = numba.jit(**cached.targetoptions)(cached.py_func)
    domain = make_domain(1, 1, 16, 3, "magnitude", False)
    moments = Spectra(domain)
    fresh(domain, moments.sums, RATE, moments.planes.rows)
    assembly = fresh.inspect_asm(fresh.signatures[0])
    x86 = re.findall(r"\bv?(?:add|sub|mul|div|sqrt|fn?m\w+?)ps\s.*%([xyz]mm)\d+", assembly)
    arm = re.findall(r"\bf(?:add|sub|mul|div|sqrt|mla|mls)\b.*\.(4s)\b", assembly)
    return Counter({"xmm": 128, "ymm": 256, "zmm": 512, "4s": 128}[name] for name in x86 + arm)


def main():
    rows = []
    for bins in (41, 64, 256):
        ours, cells, partial = _kernel(bins, 3)
        plain, expected = _numpy(bins)
        np.testing.assert_allclose(partial, expected, atol=1e-3 * abs(expected).max())
        ratios = plain / ours, _pybispectra(bins) / (ours / cells)
        rows.append(
            [
                3,
                bins,
                cells,
                f"{ours:.1f}",
                f"{1e3 * ours / cells:.1f}",
                *(f"{x:.0f}" for x in ratios),
            ]
        )
    for bins in (41, 64, 128):
        ours, cells, _ = _kernel(bins, 4)
        rows.append([4, bins, cells, f"{ours:.1f}", f"{1e3 * ours / cells:.1f}", "", ""])
    header = ["Order", "Bins", "Cells", "µs per record", "ns per cell"]
    header += ["Times NumPy", "Times PyBispectra per cell"]
    print_table("Spectral update (Eqs. 96-98, 91, 100)", header, rows)
    print_table(
        "Vector arithmetic in its assembly (one loop serves both orders)",
        ["Register bits", "Instructions"],
        sorted(vector_instructions().items()),
    )


if __name__ == "__main__":
    main()
