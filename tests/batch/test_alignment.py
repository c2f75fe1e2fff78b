import numpy as np
import pytest

from streamhosd import align

LENGTH = 128
DELAYS = np.random.default_rng(0).uniform(-30, 30, 40)


def ensemble(noise=0.05, gains=1.0):
    lags = np.arange(LENGTH) - 64 - DELAYS[:, None]
    records = np.exp(-0.5 * (lags / 2) ** 2) - 0.5 * np.exp(-0.5 * ((lags - 6) / 3) ** 2)
    records = np.multiply.outer(records, gains)
    return records + noise * np.random.default_rng(1).standard_normal(records.shape)


@pytest.mark.parametrize(
    ("records", "options"),
    [
        (ensemble(), {}),
        (ensemble(noise=0), {}),
        (ensemble() * 1e-100, {"normalization": "gaussian"}),
        (100 - ensemble(), {"normalization": "bicoherence", "band": (0.01, 0.25)}),
        (ensemble(gains=1 + 1j), {}),
        (ensemble(gains=[1.0, -2.0]), {"spectra": "cross"}),
        (np.where(np.arange(LENGTH) == 3, np.nan, ensemble()), {}),
    ],
    ids=["plain", "noiseless", "tiny", "offset", "complex", "channels", "missing"],
)
def test_delays_are_found_to_a_fraction_of_a_sample(records, options):
    before = records.copy()
    result = align(records, **options)
    assert np.std(result.delays - DELAYS) < 0.25
    assert (result.signs == 1).all()
    assert result.aligned.shape == records.shape
    assert result.aligned.dtype == records.dtype
    np.testing.assert_array_equal(records, before)


def test_order_4_finds_signs_and_the_waveform_explains_each_record():
    signs = np.where(np.arange(len(DELAYS)) % 3, 1, -1)
    records = ensemble() * signs[:, None]
    result = align(records, order=4)
    assert (result.signs == signs).all()
    for record, delay, sign in zip(records, result.delays, signs, strict=True):
        assert np.std(record - sign * np.roll(result.waveform, round(delay))) < 0.08


def test_blank_records_have_no_delay():
    assert not align(np.zeros((5, 32))).delays.any()


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        (np.zeros(64), {}, "must be .records, samples"),
        (np.zeros((2, 64)), {}, "at least 3 records"),
        (np.zeros((9, 4)), {}, "of 16 samples"),
        (ensemble(), {"order": 5}, "order=5"),
        (ensemble(), {"band": (1, 40)}, "cycles per sample"),
        (ensemble(), {"band": (0.3, 0.4)}, "too narrow"),
    ],
)
def test_wrong_arguments_are_refused(records, options, message):
    with pytest.raises(ValueError, match=message):
        align(records, **options)
