import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from streamhosd.kernels.algebra import invert_root, levinson, strong_directions
from tests.twins import both_ways  # noqa: F401


@given(st.integers(1, 12), st.integers(0, 100))
def test_levinson_solves_the_normal_equations(lags, seed):
    signal = np.random.default_rng(seed).standard_normal(200).cumsum()
    covariance, taps = np.correlate(signal, signal, "full")[199:][: lags + 1], np.empty(lags + 1)
    levinson(covariance, taps)
    predictor = linalg.solve_toeplitz(covariance[:-1], covariance[1:])
    np.testing.assert_allclose(taps[::-1], [1, *-predictor], atol=1e-8)


@pytest.mark.parametrize("covariance", [np.zeros(5), np.ones(5), np.full(5, np.nan)])
def test_levinson_leaves_a_signal_alone_that_has_no_proper_covariance(covariance):
    taps = np.empty(5)
    levinson(covariance, taps)
    assert taps.tolist() == [0, 0, 0, 0, 1]


@given(st.integers(1, 9))
def test_invert_root_is_the_inverse_of_cholesky_s_factor(size):
    samples = np.random.default_rng(size).standard_normal((size, 30))
    matrix = samples @ samples.T
    expected = np.linalg.inv(np.linalg.cholesky(matrix))
    invert_root(matrix)
    np.testing.assert_allclose(matrix, expected, atol=1e-12)


@pytest.mark.parametrize("variance", [np.inf, 0.0])
@pytest.mark.parametrize("channel", range(3))
def test_invert_root_leaves_out_a_channel_of_infinite_or_no_variance(channel, variance):
    samples = np.random.default_rng(0).standard_normal((3, 30))
    samples[channel] *= variance > 0
    matrix, expected = samples @ samples.T, np.zeros((3, 3))
    others = np.ix_(*[np.arange(3) != channel] * 2)
    expected[others] = np.linalg.inv(np.linalg.cholesky(matrix[others]))
    matrix[channel, channel] = variance
    invert_root(matrix)
    np.testing.assert_allclose(matrix, expected, atol=1e-12)


@pytest.mark.parametrize("sizes", [(), (200,), (300, 100), (900, 300, 100)])
def test_strong_directions_are_the_singular_vectors_that_stand_out_of_the_noise(sizes):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((n, 3)))[0][:, : len(sizes)] for n in (12, 40))
    rows = (left * sizes) @ right.T + 0.8 * rng.standard_normal((12, 40))
    expected, directions = np.linalg.svd(rows)[0].T[: len(sizes)], np.empty((4, 12))
    found = strong_directions(rows, directions, np.empty(40))
    assert found == max(len(sizes), 1)
    np.testing.assert_allclose(abs((directions[: len(sizes)] * expected).sum(axis=1)), 1, atol=1e-3)
    np.testing.assert_allclose(directions @ directions.T, np.diag(np.arange(4) < found), atol=0.02)
