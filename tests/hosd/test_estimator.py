import doctest

import numpy as np
import pytest

from streamhosd import Estimator
from streamhosd.hosd import estimator as module
from tests.hosd import naive
from tests.twins import bump

LENGTH, BAND, BINS = 48, (0.0, 0.3), 15
SHAPE = bump(LENGTH, 20, 1.5) - 0.5 * bump(LENGTH, 25, 2.0)


def delayed(shape, delay):
    turn = np.exp(-2j * np.pi * delay * np.fft.rfftfreq(len(shape)))
    return np.fft.irfft(np.fft.rfft(shape) * turn, len(shape))


def planted(count, gains=(1.0,), noise=0.1, signs=(1,)):
    """Return records, (count, LENGTH, channels), and their delays."""
    rng = np.random.default_rng(0)
    delays = rng.uniform(0, LENGTH, count)
    records = np.array([rng.choice(signs) * np.outer(delayed(SHAPE, d), gains) for d in delays])
    return records + noise * rng.standard_normal(records.shape), delays


def fed(records, **keywords):
    estimator = Estimator(LENGTH, records.shape[2], **{"band": BAND} | keywords)
    return estimator, [estimator.update(record) for record in records]


def running_mean(values, rate):
    mean = 0
    for count, value in enumerate(values, 1):
        mean = mean + max(rate, 1 / count) * (value - mean)
    return mean


def test_the_docstring_example():
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed


@pytest.mark.parametrize("normalization", ["magnitude", "bicoherence", "gaussian"])
@pytest.mark.parametrize(
    ("order", "gains", "spectra"),
    [(3, (1.0,), "auto"), (4, (1.0,), "auto"), (3, (1, -0.5), "auto"), (3, (1, -0.5), "cross")],
)
def test_delays_filter_and_waveform_are_those_of_the_equations(
    order, gains, spectra, normalization
):
    records, _ = planted(12, gains, signs=(1, -1)[: order - 2])
    rates = {"spectrum_rate": 0.15, "filter_rate": 0.25}
    estimator, delays = fed(
        records, order=order, spectra=spectra, normalization=normalization, **rates
    )
    # At first G is nil or rounding error, which no twin could match, and yet it picks a sign.
    early = [fed(records[:n], order=order, normalization=normalization)[0].filter for n in (0, 1)]

    whole = np.fft.rfft(records.swapaxes(1, 2))
    lambdas = np.maximum(0.15, 1 / np.arange(1, 13))
    partials = naive.partial_filters(
        whole[..., :BINS], lambdas, 1, order, normalization, spectra == "cross"
    )
    aligned_partials, aligned_records = [], []
    for spectrum, partial, delay in zip(whole, partials, delays, strict=True):
        weights = running_mean(aligned_partials, 0.25)  # Eq. 99
        if len(aligned_records) < len(early):
            weights = np.fft.rfft(early[len(aligned_records)].T)[:, :BINS]
        output = np.fft.irfft((weights * spectrum[:, :BINS]).sum(axis=0), LENGTH)  # Eqs. 71, A.2
        peak = (abs(output) if order == 4 else output).argmax()
        if len(aligned_records) >= len(early):
            assert abs((delay - peak + 1) % LENGTH - 1) <= 0.5
        sign = -1 if output[peak] < 0 else 1
        turn = np.exp(2j * np.pi * delay * np.fft.rfftfreq(LENGTH))
        aligned_partials.append(sign * partial / turn[:BINS])
        aligned_records.append(sign * spectrum * turn)
    for found, spectrum in (
        (estimator.filter, running_mean(aligned_partials, 0.25)),
        (estimator.waveform, running_mean(aligned_records, 0.25)),  # Eq. 95
    ):
        expected = np.fft.irfft(spectrum, LENGTH).T
        np.testing.assert_allclose(found, expected, atol=2e-3 * abs(expected).max())


@pytest.mark.parametrize("normalization", ["magnitude", "bicoherence", "gaussian"])
def test_the_bispectrum_and_its_normalization_are_those_of_the_equations(normalization):
    records = 1000 * planted(20)[0]
    estimator, _ = fed(records, normalization=normalization, spectrum_rate=0.1)
    x, (f, g) = np.fft.rfft(records[..., 0]), np.indices((BINS, BINS))
    inside, summed = (f > 0) & (g > 0) & (f + g < BINS), np.minimum(f + g, BINS)
    terms, power = x[:, f] * x[:, g] * x[:, summed].conj(), running_mean(abs(x) ** 2, 0.1)
    expected = {
        "magnitude": running_mean(abs(terms), 0.1) ** 2,  # Eq. 98
        "bicoherence": running_mean(abs(x[:, f] * x[:, g]) ** 2, 0.1) * power[summed],  # Eq. 89
        "gaussian": power[f] * power[g] * power[summed],  # Eq. 57
    }[normalization]
    np.testing.assert_allclose(estimator.bispectrum[0], inside * running_mean(terms, 0.1), 1e-3)
    np.testing.assert_allclose(estimator.normalization[0], inside * expected, 1e-3)


@pytest.mark.parametrize(("order", "gains"), [(4, (1.0,)), (3, (1.0, 0.5))])
def test_trispectra_and_cross_spectra_are_laid_out_as_described(order, gains):
    records, _ = planted(1, gains)
    spectrum = fed(records, order=order, spectra="cross")[0].bispectrum
    x = np.fft.fft(records[0].T)
    assert len(spectrum) == len(gains) ** order
    assert spectrum.any()
    for index, *bins in np.argwhere(spectrum):
        place, (*channels, last) = (index, *bins), np.unravel_index(index, [len(gains)] * order)
        bins = [each if each < BINS else each - spectrum.shape[-1] for each in bins]
        expected = x[channels, bins].prod() * x[last, sum(bins)].conj()
        assert spectrum[place] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("order", "signs"), [(3, (1,)), (3, (-1,)), (4, (1, -1))])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_it_finds_the_delays_in_any_unit(order, signs, unit):
    records, delays = planted(150, signs=signs)
    _, found = fed(unit * records, order=order)
    errors = np.exp(2j * np.pi * (found - delays)[50:] / LENGTH)
    assert np.mean(abs(np.angle(errors / errors.mean())) < 2 * np.pi / LENGTH) >= 0.95


def test_a_closed_gate_changes_nothing():
    records, _ = planted(61)
    estimator, _ = fed(records[:60])
    spectra = np.fft.rfft(estimator.filter[:, 0]) * np.fft.rfft(records[60, :, 0])
    peak = np.fft.irfft(spectra).max()
    members = ("bispectrum", "normalization", "filter", "waveform", "records")
    before = [getattr(estimator, name) for name in members]
    estimator.threshold = 1.01 * peak
    assert estimator.update(records[60]) is None
    for name, value in zip(members, before, strict=True):
        assert np.array_equal(getattr(estimator, name), value)
    estimator.threshold = 0.99 * peak
    assert estimator.update(records[60]) is not None
    assert estimator.records == 61


@pytest.mark.parametrize("order", [3, 4])
def test_a_gate_that_is_set_from_the_start_lets_the_waveform_in_and_keeps_noise_out(order):
    records, _ = planted(120)
    usual = np.fft.irfft(
        np.fft.rfft(fed(records, order=order)[0].filter[:, 0]) * np.fft.rfft(SHAPE)
    )
    estimator, _ = fed(records, order=order, threshold=0.4 * abs(usual).max())
    assert estimator.records >= 115
    assert {estimator.update(record) for record in planted(10, gains=(0.0,))[0]} == {None}


@pytest.mark.parametrize("first", [0.0, 5.0])
def test_constant_records_at_the_start_do_no_harm(first):
    records, _ = planted(200)
    records[:3] = first
    learned = fed(records)[0].waveform[:, 0]
    assert np.corrcoef(np.roll(learned, 20 - learned.argmax()), SHAPE)[0, 1] > 0.9


def test_before_the_first_record_all_is_zero():
    estimator = Estimator(LENGTH, 2)
    assert estimator.waveform.shape == estimator.filter.shape == (LENGTH, 2)
    members = ("bispectrum", "normalization", "filter", "waveform", "records")
    assert not any(np.any(getattr(estimator, name)) for name in members)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"length": 4}, "length must be"),
        ({"length": 64.0}, "length must be"),
        ({"channels": 0}, "channels must be"),
        ({"order": 5}, "order"),
        ({"normalization": "none"}, "normalization"),
        ({"spectra": "all"}, "spectra"),
        ({"band": (1, 40)}, "cycles per sample"),
        ({"band": (0.3, 0.1)}, "band must rise"),
        ({"band": (0.3, 0.4)}, "too narrow"),
        ({"filter_rate": 0}, "filter_rate"),
        ({"spectrum_rate": 1.5}, "spectrum_rate"),
        ({"spectrum_rate": None}, "spectrum_rate"),
        ({"threshold": "adaptive"}, "threshold"),
        ({"threshold": np.nan}, "threshold"),
        ({"length": 100_000}, "GiB"),
    ],
)
def test_wrong_arguments_name_their_cause(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        Estimator(**{"length": 64} | keywords)


@pytest.mark.parametrize(
    "record",
    [
        SHAPE[1:],
        SHAPE[None],
        SHAPE * 1j,
        SHAPE.astype(str),
        1.0,
        None,
        SHAPE * np.nan,
        SHAPE + np.inf,
    ],
    ids=["short", "transposed", "complex", "text", "number", "none", "nan", "infinite"],
)
def test_a_refused_record_loses_nothing(record):
    records, _ = planted(6)
    (estimator, _), (_, expected) = fed(records[:5]), fed(records)
    with pytest.raises(ValueError, match="a record must be"):
        estimator.update(record)
    assert estimator.update(records[5, :, 0].tolist()) == expected[5]
