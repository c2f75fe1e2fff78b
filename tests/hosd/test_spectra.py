import numpy as np
import pytest

from streamhosd.hosd.domain import cell_bins, check_size, make_domain
from streamhosd.hosd.spectra import Spectra, bicoherence, cell_sums, clear, set_cell_sums, update
from streamhosd.kernels.fourier import make_fourier, shift
from tests.hosd import naive
from tests.hosd.naive import joined, planes

NORMALIZATIONS = ["magnitude", "bicoherence", "gaussian"]
LENGTH, BINS = 128, 41


def noise(records, channels, bins):
    return joined(np.random.default_rng(0).standard_normal((records, channels, 2, bins)))


def run(moments, spectra, rates):
    partials = planes(np.full_like(spectra, np.nan))
    for spectrum, rate, partial in zip(planes(spectra), rates, partials, strict=True):
        update(moments, spectrum, rate, partial)
    return partials


@pytest.mark.parametrize("normalization", NORMALIZATIONS)
@pytest.mark.parametrize(
    ("order", "channels", "cross", "low", "bins"),
    [
        (3, 1, False, 1, 41),
        (3, 3, False, 4, 64),
        (3, 2, True, 1, 20),
        (3, 1, False, 1, 3),
        (4, 1, False, 1, 25),
        (4, 2, False, 9, 18),
        (4, 2, True, 1, 10),
    ],
)
def test_update_agrees_with_the_equations(order, channels, cross, low, bins, normalization):
    spectra, rates = noise(6, channels, bins), [1.0, 0.5, 0.3, 0.0, 0.1, 0.4]
    domain = make_domain(channels, low, bins, order, normalization, cross)
    found = joined(run(Spectra(domain), spectra, rates))
    expected = naive.partial_filters(spectra, rates, low, order, normalization, cross)
    np.testing.assert_allclose(found[1:], expected[1:], atol=1e-4 * abs(expected).max())


@pytest.mark.parametrize("order", [3, 4])
def test_records_and_partial_filters_align_by_opposite_shifts(order):
    rng = np.random.default_rng(1)
    feature = np.fft.rfft(rng.standard_normal(8), LENGTH)[:BINS]
    delays = rng.uniform(0, LENGTH, 20)
    spectra = feature * np.exp(-2j * np.pi * delays[:, None, None] * np.arange(BINS) / LENGTH)
    domain, fourier = make_domain(1, 1, BINS, order, "magnitude", False), make_fourier(LENGTH, BINS)
    partials = run(Spectra(domain), spectra, 1 / np.arange(1, 21))

    for spectrum, partial, delay in list(zip(planes(spectra), partials, delays, strict=True))[1:]:
        assert np.fft.irfft(joined(partial[0]) * joined(spectrum[0]), LENGTH).argmax() == 0
        shift(fourier, spectrum, -delay)
        shift(fourier, partial, delay)
        np.testing.assert_allclose(joined(spectrum[0]), feature, atol=1e-4)
        # The matched filter has the conjugate phase.
        np.testing.assert_allclose(np.angle(joined(partial[0]) * feature)[1:], 0, atol=1e-3)


@pytest.mark.parametrize("normalization", NORMALIZATIONS)
def test_a_rate_of_zero_leaves_the_sums_untouched(normalization):
    moments = Spectra(make_domain(2, 1, BINS, 3, normalization, True))
    run(moments, noise(3, 2, BINS), [1.0, 0.5, 0.3])
    before = moments.sums.tobytes(), moments.power.tobytes()
    assert run(moments, 2 * noise(1, 2, BINS), [0.0]).any()
    assert (moments.sums.tobytes(), moments.power.tobytes()) == before
    clear(moments)
    assert not moments.sums.any()
    assert not moments.power.any()


@pytest.mark.parametrize("order", [3, 4])
def test_the_sums_can_be_read_and_set_by_their_bins(order):
    domain, (spectrum,) = make_domain(1, 2, 23, order, "magnitude", False), noise(1, 1, 23)
    moments, twin = Spectra(domain), Spectra(domain)
    run(moments, spectrum[None], [1.0])
    x, (first, second, lower, upper) = spectrum[0], cell_bins(domain)[1].T
    factor = np.select([second > 0, second < 0], [x[abs(second)], x[abs(second)].conj()], 1)
    expected = x[first] * factor * x[lower] * x[upper].conj()
    real, imag, magnitude, _ = cell_sums(moments)[:, 0]
    np.testing.assert_allclose([real + 1j * imag, magnitude], [expected, abs(expected)], atol=1e-4)
    set_cell_sums(twin, cell_sums(moments))
    later = noise(3, 1, 23)[::-1]
    assert np.array_equal(run(twin, later, [0.3] * 3), run(moments, later, [0.3] * 3))


@pytest.mark.parametrize("normalization", NORMALIZATIONS)
@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("scale", [0.0, 1e-20, 1e-3, 1e15, np.nan])
def test_extreme_records_leave_no_nan_and_no_denormal(order, normalization, scale):
    domain = make_domain(1, 1, 12, order, normalization, False)
    moments = Spectra(domain)
    spectra = noise(200, 1, 12)
    spectra[:2] *= scale
    spectra[5:] *= scale
    for spectrum in spectra:
        assert np.isfinite(run(moments, spectrum[None], [0.5])).all()
        sizes = abs(moments.sums[moments.sums != 0])
        assert np.isfinite(sizes).all()
        assert (sizes >= np.finfo(np.float32).tiny).all()


def test_large_records_that_cancel_exactly_give_no_filter():
    domain = make_domain(1, 1, BINS, 3, "magnitude", False)
    spectra = np.multiply.outer([1024 + 0j, -1024], np.ones((1, BINS)))
    assert not run(Spectra(domain), spectra, [1.0, 0.5])[1].any()


def test_bicoherence_shows_the_coupled_pair():
    spectra = noise(400, 1, BINS)
    spectra[:, :, 17] = spectra[:, :, 5] * spectra[:, :, 12]
    domain = make_domain(1, 1, BINS, 3, "magnitude", False)
    moments = Spectra(domain)
    assert not bicoherence(moments).any()
    run(moments, spectra, 1 / np.arange(1, 401))
    assert np.argwhere(bicoherence(moments) > 0.9).tolist() == [[5, 12], [12, 5]]


def test_the_quasi_cumulant_window_hides_tapered_gaussian_noise():
    records = np.random.default_rng(2).standard_normal((2000, 1, 64)) * np.hanning(65)[:-1]
    domain = make_domain(1, 1, 20, 4, "magnitude", False)
    moments = Spectra(domain)
    run(moments, np.fft.rfft(records)[..., :20], 1 / np.arange(1, 2001))
    assert 0 < bicoherence(moments).max() < 0.1


@pytest.mark.parametrize(
    ("channels", "bins", "order", "estimators"),
    [(1, 20_000, 4, 1), (64, 41, 4, 1), (1, 500, 4, 16)],
)
def test_a_spectrum_too_large_is_refused_with_size_and_remedy(channels, bins, order, estimators):
    with pytest.raises(ValueError, match=r"about [\d,.]+ GiB.*shorter window"):
        check_size(make_domain(channels, 1, bins, order, "magnitude", True), estimators)


def test_a_band_without_cells_is_refused():
    with pytest.raises(ValueError, match=r"too narrow.*order=4"):
        make_domain(1, 20, 30, 3, "magnitude", False)
