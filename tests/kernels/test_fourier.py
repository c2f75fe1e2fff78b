import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhosd.kernels.fourier import forward, inverse, make_fourier, shift
from tests.hosd.naive import joined, planes


@given(st.integers(1, 200), st.floats(0, 1), st.floats(-300, 300))
def test_kernels_agree_with_numpy(length, share, delay):
    bins = 1 + int(share * (length // 2))
    fourier = make_fourier(length, bins)
    record = np.random.default_rng(length).standard_normal((2, length)).astype(np.float32)
    expected = np.fft.rfft(record.astype(float))[:, :bins]

    spectrum = np.full((2, 2, bins), np.nan, np.float32)
    forward(fourier, record, spectrum)
    np.testing.assert_allclose(joined(spectrum), expected, atol=1e-4)

    shift(fourier, spectrum, delay)
    expected *= np.exp(-2j * np.pi * np.arange(bins) / length * delay)
    np.testing.assert_allclose(spectrum, planes(expected), atol=1e-4)

    restored = np.full(length, np.nan, np.float32)
    inverse(fourier, spectrum[1], restored)
    np.testing.assert_allclose(restored, np.fft.irfft(expected[1], length), atol=1e-4)


def test_bins_past_nyquist_are_refused():
    with pytest.raises(ValueError, match="1 to 9 bins"):
        make_fourier(16, 10)
