import numpy as np
import pytest
from scipy import signal as dsp

from streamhosd.model.noise import fit_whitener, observe, whiten
from tests.twins import both_ways, learn_noise, make_pipeline, naive_whiten  # noqa: F401

MIXING = np.array([[1.0, 0.0, 0.0], [0.9, 0.3, 0.0], [-20.0, 5.0, 10.0]])


def coloured(channels, length, seed=0):
    white = np.random.default_rng(seed).standard_normal((channels, length))
    return MIXING[:channels, :channels] @ dsp.lfilter([1], [1, -1.2, 0.5], white)


def fitted(pipeline, present=None):
    noise, whitener = pipeline.model.noise, pipeline.search.pool.whitener
    present = np.zeros(pipeline.plan.channels) if present is None else present
    fit_whitener(noise, present, pipeline.plan.window, whitener)
    return whitener


def whitened(whitener, signal):
    """From column 20 on, to 40 before the end."""
    white = np.zeros_like(signal)
    whiten(whitener, signal, 20, signal.shape[1] - 60, white)
    return white[:, :-60]


def trained(channels, records=40):
    pipeline = make_pipeline(channels)
    learn_noise(pipeline, coloured(channels, records * pipeline.plan.window))
    return pipeline


def test_the_covariances_are_running_means_over_tapered_records():
    pipeline = make_pipeline(3)
    noise, window, lags = pipeline.model.noise, pipeline.plan.window, pipeline.plan.lags
    expected = 0
    for count in range(1, 7):
        record, rate = coloured(3, window, count), max(0.3, 1 / count)
        tapered = record * noise.taper.values
        lagged = np.dstack([tapered[:, k:] @ tapered[:, : window - k].T for k in range(lags + 1)])
        expected += rate * ((lagged + lagged.swapaxes(0, 1)) / (2 * window) - expected)
        observe(noise, record, 0.3)
    np.testing.assert_allclose(noise.covariance, expected)
    assert np.mean(noise.taper.values**2) == pytest.approx(1)


def test_an_artifact_counts_the_same_however_large():
    results = []
    for size in (1e2, 1e4):
        pipeline = trained(1, 5)
        observe(pipeline.model.noise, size * coloured(1, pipeline.plan.window, 1), 0.1)
        results.append(pipeline.model.noise.covariance)
    np.testing.assert_allclose(*results)


def test_noise_that_has_gone_is_forgotten_faster_than_the_rate_says():
    pipeline = trained(1)
    noise = pipeline.model.noise
    before = noise.covariance[0, 0, 0]
    for seed in range(20):
        observe(noise, 0.01 * coloured(1, pipeline.plan.window, seed), 0.05)
    assert noise.covariance[0, 0, 0] < 0.01 * before


def test_zeros_teach_nothing_of_a_channel():
    pipeline = trained(2, 5)
    noise = pipeline.model.noise
    before = noise.covariance[0, 0].tolist()
    for seed in range(10):
        observe(noise, coloured(2, pipeline.plan.window, seed) * [[0], [1]], 0.3)
    assert noise.covariance[0, 0].tolist() == before


def test_whitening_is_a_causal_filter_and_a_mixture():
    whitener, signal = fitted(trained(3, 5)), coloured(3, 150, 1)
    expected = naive_whiten(whitener, signal)
    np.testing.assert_allclose(whitened(whitener, signal), expected[:, 20:-40], atol=1e-9)


@pytest.mark.parametrize("channels", [1, 3])
def test_new_noise_comes_out_white_and_of_unit_power(channels):
    whitener = fitted(trained(channels))
    white = whitened(whitener, coloured(channels, 4000, 1))
    with_past = np.vstack([white[:, 2:], white[:, 1:-1], white[:, :-2]])
    np.testing.assert_allclose(np.cov(with_past), np.eye(3 * channels), atol=0.12)
    assert whitener.rank == channels


def test_a_floor_is_whitened_as_that_much_white_noise_would_be():
    pipeline = trained(1)
    pipeline.search.pool.whitener.floors[:] = 4.0
    signal = coloured(1, 4000, 1) + 2 * np.random.default_rng(2).standard_normal(4000)
    (white,) = whitened(fitted(pipeline), signal)
    np.testing.assert_allclose(np.cov(white[1:], white[:-1]), np.eye(2), atol=0.1)


def test_an_infinite_floor_leaves_a_channel_out():
    pipeline = trained(3, 10)
    pipeline.search.pool.whitener.floors[1] = np.inf
    whitener = fitted(pipeline)
    assert np.isfinite(whitener.spatial).all()
    assert not whitener.spatial[:, 1].any()
    assert whitener.rank == 2


def test_a_copied_channel_adds_no_rank():
    pipeline = make_pipeline(2)
    learn_noise(pipeline, coloured(1, 20 * pipeline.plan.window) * [[1], [-2]])
    assert fitted(pipeline).rank == 1


def test_a_channel_that_is_loud_just_now_counts_less_at_once():
    pipeline = trained(2, 10)
    usual = np.mean(np.diff(coloured(2, 4000)) ** 2, axis=1)
    before = np.linalg.norm(fitted(pipeline, usual).spatial, axis=0)
    after = np.linalg.norm(fitted(pipeline, usual * [1, 100]).spatial, axis=0)
    assert after[1] < 0.1 * before[1]
    assert after[0] > 5 * after[1]


def test_the_whitener_of_silence_is_finite():
    whitener = fitted(make_pipeline(2))
    assert np.isfinite(whitener.spatial).all()
    assert np.isfinite(whitener.temporal).all()
