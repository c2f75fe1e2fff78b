"""Each live kernel against its naive twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamhosd.online import anchors, classes, filters, learner, noise, rhythm, ring, shapes
from streamhosd.online.conditioning import condition
from streamhosd.online.evidence import cumulant_score
from streamhosd.online.odds import likelihood_ratio
from streamhosd.online.state import make_state
from streamhosd.online.waveforms import learn_waveform, subtract
from streamhosd.settings import Settings
from tests.online import naive


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=[1, 3], ids=["one channel", "three channels"])
def state(request):
    return make_state(Settings(), 360.0, request.param)


def coloured(rng, channels, length):
    mixed = rng.standard_normal((channels, channels)) @ rng.standard_normal((channels, length + 1))
    return mixed[:, 1:] + 0.8 * mixed[:, :-1] + 0.3 * rng.standard_normal((channels, length))


def bump(plan, delay=0.0):
    row = np.exp(-0.5 * ((np.arange(plan.window) - plan.before - delay) / 2.5) ** 2)
    return np.outer(np.arange(1, plan.channels + 1), row)


def fit_noise(state, rng):
    """Fit the whitener to coloured noise and a floor; return the covariance that it should have."""
    plan, model = state.plan[0], state.noise
    for _ in range(16):
        noise.observe(model, 0, coloured(np.random.default_rng(1), plan.channels, 120), 0, 0.1)
    model.floors[:] = rng.uniform(0.1, 0.2, plan.channels)
    noise.fit_whitener(model, 0)
    shrinkage = 6 * ((plan.channels - 1) * (plan.lags + 1) / (16 * 120 + 1)) ** 2
    covariance = model.covariances[0] / (1 + shrinkage * (1 - np.eye(plan.channels))[:, :, None])
    covariance[:, :, 0] += np.diag(model.floors + 1e-5 * np.diag(covariance[:, :, 0]))
    return covariance


def test_conditioning(state, rng):
    plan = state.plan[0]
    raw, out = 7 + rng.standard_normal((3000, plan.channels)), np.zeros(1000)
    assert condition(plan, state.conditioner, plan.channels - 1, raw, out, np.zeros(1000)) == 1000
    expected = naive.condition(raw[:, -1], state.conditioner.low_pass, 3, 0.5, 120)
    assert_allclose(out, expected, atol=1e-9)


@pytest.mark.parametrize("start", [20.0, 20.25, 31.9])
def test_reading_between_samples(start):
    out = np.empty(40)
    ring.read(np.sin(np.arange(100.0)), start, out)
    assert_allclose(out, np.sin(start + np.arange(40)), atol=0.015)


def test_the_ring_drops_only_what_is_older_than_its_history(state, rng):
    cursor, signals = state.ring.cursor[0], state.ring.signals
    signals[:] = before = rng.standard_normal(signals.shape)
    present = signals.shape[2] - 10
    cursor.now = cursor.origin + present
    ring.make_room(state.ring, 11)
    assert cursor.now - cursor.origin == cursor.history
    assert np.array_equal(signals[..., : cursor.history + 10], before[..., -cursor.history - 10 :])
    assert not signals[..., cursor.history + 10 :].any()


def test_running_covariance(state, rng):
    plan, signal = state.plan[0], coloured(rng, state.plan[0].channels, 300)
    noise.observe(state.noise, 0, signal, 0, 0.7)
    noise.observe(state.noise, 0, signal, 60, 0.7)
    first, second = (
        naive.covariance(signal[:, start : start + 120], state.noise.taper, plan.lags)
        for start in (0, 60)
    )
    assert_allclose(state.noise.covariances[0], 0.3 * first + 0.7 * second)


@pytest.mark.parametrize("factor", [1, 3, 100])
def test_upsampling(factor):
    out = np.empty((50 * factor, 2))
    ring.upsample(np.sin(np.outer([1, 0.3], np.arange(100))), 10 * factor + 1, factor, out)
    places = 10 + np.arange(1, len(out) + 1) / factor
    assert_allclose(out, np.sin(np.outer(places, [1, 0.3])), atol=0.02)


def test_whitener(state, rng):
    plan, covariance = state.plan[0], fit_noise(state, rng)
    signal, out = rng.standard_normal((plan.channels, 62)), np.empty((plan.channels, 50))
    for channel in range(plan.channels):
        noise.whiten(state.noise.whiteners[0], channel, signal, plan.lags, out[channel])
    assert_allclose(out, naive.innovations(covariance, signal), atol=1e-9)
    energy = noise.whitened_energy(state.noise, 0, signal, plan.lags, 50)
    assert energy == pytest.approx(np.sum(out**2))


def test_matched_filter_is_the_inner_product_after_whitening(state, rng):
    plan, covariance = state.plan[0], fit_noise(state, rng)
    waveform, signal = rng.standard_normal((2, plan.channels, plan.taps))
    noise.match(state.noise, 0, waveform, 0, np.inf, state.bank.filters[0])
    expected = np.sum(
        naive.innovations(covariance, waveform) * naive.innovations(covariance, signal)
    )
    assert filters.apply(state.bank.filters[0], signal, plan.taps - 1) == pytest.approx(expected)


def test_a_young_filter_weighs_channels_by_their_prominence(state, rng):
    plan, covariance = state.plan[0], fit_noise(state, rng)
    waveform, signal = rng.standard_normal((2, plan.channels, plan.taps))
    white = naive.innovations(covariance, waveform)
    averaged = 1 / np.mean(white**2)
    weights = naive.prominence(np.mean(white**2, axis=1) * averaged)
    noise.match(state.noise, 0, waveform, 0, averaged, state.bank.filters[0])
    expected = weights @ np.sum(white * naive.innovations(covariance, signal), axis=1)
    output = filters.apply(state.bank.filters[0], signal, plan.taps - 1)
    assert output == pytest.approx(expected / weights.max())


def test_decorrelation(state, rng):
    fit_noise(state, rng)
    whitener, signal = state.noise.whiteners[0], rng.standard_normal((state.plan[0].channels, 30))
    out = np.empty((len(signal), 20))
    noise.decorrelate(whitener, signal, 4, out)
    assert_allclose(out, whitener[:, :, -1] @ signal[:, 4:24])


def test_shape_measures(state, rng):
    plan = state.plan[0]
    one, other = rng.standard_normal((2, plan.channels, plan.window))
    left, right = naive.slopes(one[:, 5:35]), naive.slopes(other[:, 9:39])
    assert shapes.overlap(one, 5, other, 9, 30) == pytest.approx(left @ right)
    cosine = left @ right / np.linalg.norm(left) / np.linalg.norm(right)
    assert shapes.correlation(one, 5, other, 9, 30) == pytest.approx(cosine)
    distance = classes._plain_distance(one[:, :35].copy(), 5, other, 9)
    assert distance == pytest.approx(naive.plain_distance(one[:, 5:35], other[:, 9:39]))


def test_anchor(state):
    plan, bank, waveform = state.plan[0], state.bank, bump(state.plan[0], 3.3)
    anchors.measure_sharpness(waveform, state.noise.whiteners[0], bank.snippet, bank.profile)
    assert_allclose(bank.profile[0], naive.sharpness(waveform), atol=1e-12)
    assert anchors.sharpest(bank.profile[0], 5, 114) == pytest.approx(plan.before + 3.3, abs=0.1)
    for offset, left in ((7, -3.7), (-4, 0.3)):
        anchors.move_earlier(waveform, offset)
        assert_allclose(waveform, bump(plan, left), atol=1e-12)


def test_running_waveform(state):
    plan, bank, stage = state.plan[0], state.bank, state.bank.stages[0]
    bank.waveforms[0], bank.snippet[:] = bump(plan), 1.2 * bump(plan, 0.1)
    stage.weight, stage.level, stage.misfit, stage.recent_misfit = 1e6, 1.0, 0.01, 0.01
    whitener = np.eye(plan.channels)[:, :, None].copy()
    assert learn_waveform(plan, bank, 0, whitener, 1.2, 2.0 * plan.hop) == 1
    rate = 2 * plan.filter_rate
    assert_allclose(bank.waveforms[0], (1 - rate) * bump(plan) + rate * 1.2 * bump(plan, 0.1))


def test_subtraction(state):
    plan = state.plan[0]
    state.bank.waveforms[0], state.bank.stages[0].period = bump(plan), np.inf
    subtract(plan, state.bank, state.ring, 0, -99.7, 2.0, 120.0)
    column = -100 - state.ring.cursor[0].origin - plan.before
    expected = [naive.delayed(row, 0.3) for row in -2 * bump(plan)]
    assert_allclose(state.ring.signals[1, :, column : column + plan.window], expected, atol=0.03)
    assert not state.ring.signals[0].any()


def test_delay_filter_update_and_output(state, rng):
    """Eqs. 99 and 100, given the partial filter that the spectral kernel's own twin vouches for."""
    plan, estimator = state.plan[0], state.learner
    fit_noise(state, rng)
    signal = rng.standard_normal((plan.channels, 400)) ** 2

    def as_complex(planes):
        return planes[..., 0, :] + 1j * planes[..., 1, :]

    for start in (20, 80, 140):
        learner.take_record(estimator, 0, state.noise, 0, signal, start)
        before = as_complex(estimator.delay_filters[0])
        learner.learn_record(estimator, 0, 30.0, 1.0, 0.3, 0.25)
    after, spectrum = as_complex(estimator.delay_filters[0]), as_complex(estimator.spectrum)
    assert_allclose(after, 0.75 * before + 0.25 * as_complex(estimator.partial), atol=1e-4)
    own = np.fft.irfft((as_complex(estimator.partial) * spectrum).sum(axis=0), plan.window)
    assert own.argmax() == 30
    output = np.empty(plan.window, np.float32)
    learner.apply_filter(estimator, estimator.delay_filters[0], output)
    assert_allclose(output, np.fft.irfft((after * spectrum).sum(axis=0), plan.window), atol=1e-4)


def score_of(output, order):
    spectrum = np.fft.rfft(output)
    planes = np.array([spectrum.real, spectrum.imag], np.float32)
    return cumulant_score(output.astype(np.float32), planes, 1.0, order)


def test_cumulant_score(rng):
    output = rng.exponential(size=120) - 1
    assert score_of(output, 3) == pytest.approx(naive.skewness_score(output), rel=1e-4)


@pytest.mark.parametrize("order", [3, 4])
def test_cumulant_score_of_noise_is_no_wider_than_a_standard_normal(rng, order):
    spectra = np.fft.rfft(rng.standard_normal((2000, 120)) * np.hanning(120))[:, :41]
    blind_filters = np.fft.rfft(rng.standard_normal((2000, 120)))[:, :41] * (np.arange(41) > 0)
    scores = [score_of(each, order) for each in np.fft.irfft(spectra * blind_filters, 120)]
    assert np.mean(scores) < 0.1
    assert np.std(scores) < 1.05
    assert score_of(np.sinc((np.arange(120) - 60) / 1.5), order) > 3


@pytest.mark.parametrize("height", [-0.8, 0.1, 0.5, 1.0, 3.0])
def test_likelihood_ratio(height):
    arguments = (height, 0.1, 0.15, 5.0)
    assert likelihood_ratio(*arguments) == pytest.approx(naive.likelihood_ratio(*arguments))


def test_rhythm_is_the_forward_algorithm(rng):
    model = rhythm.make_rhythm(1)
    rhythm.restart(model, 0, 100.0)
    for time in np.cumsum(rng.normal(100, 8, 300)):
        rhythm.count_event(model, 0, time, 1.0)
    interval = model.paces[0].interval

    def law(elapsed):
        density, survival = rhythm._interval_law(model.longer[0], elapsed / interval)
        return density / interval, survival

    grid = np.linspace(1, 400, 4000)
    densities, survivals = np.transpose([law(elapsed) for elapsed in grid])
    assert np.trapezoid(densities, grid) == pytest.approx(survivals[0] - survivals[-1], rel=0.01)
    assert grid[densities.argmax()] == pytest.approx(interval, rel=0.1)

    times, ratios = np.array([0.0, 40, 95, 104, 150, 203, 290]), rng.uniform(5, 200, 7)
    odds = [rhythm.weigh(model, 0, *peak) for peak in zip(times, [24.0] * 7, ratios, strict=True)]
    assert_allclose(odds[1:], naive.forward_odds(times, ratios, law, 24))
