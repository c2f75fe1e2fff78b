import numpy as np
import pytest
from scipy import signal as dsp

from streamhosd.online.intake.conditioning import is_dead, take_in
from tests.twins import both_ways, make_pipeline  # noqa: F401

RATES = [120.0, 250.0, 360.0]


def condition(raw, rate=250.0, size=10**9):
    """Return the pipeline, the conditioned channels, and the count of those that were missing."""
    raw = raw.reshape(len(raw), -1)
    pipeline = make_pipeline(raw.shape[1], rate)
    intake, row = pipeline.intake, 0
    while row < len(raw):
        row += take_in(pipeline.plan, intake, raw[row : row + size])
    rows = intake.ring.rows[:, -intake.ring.origin : intake.front - intake.ring.origin]
    return pipeline, rows[:-1], rows[-1]


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize("rate", RATES)
def test_it_is_a_low_pass_a_decimation_and_a_butterworth_high_pass(rate):
    raw = noise(1000, 2) + 1000
    pipeline, found, missing = condition(raw, rate)
    plan = pipeline.plan
    smooth = dsp.lfilter(pipeline.intake.filters.low_pass, 1, (raw - raw[0]).T)
    expected = dsp.lfilter(
        *dsp.butter(2, plan.low, "high", fs=plan.rate), smooth[:, :: plan.decimation]
    )
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert not missing.any()


@pytest.mark.parametrize("rate", [250.0, 360.0, 2000.0])
def test_the_low_pass_keeps_the_band_stops_its_aliases_and_delays_as_planned(rate):
    pipeline = make_pipeline(rate=rate)
    plan, taps = pipeline.plan, pipeline.intake.filters.low_pass
    frequencies, response = dsp.freqz(taps, fs=rate, worN=2000)
    assert abs(abs(response[frequencies < 0.75 * plan.high]) - 1).max() < 0.05
    assert abs(response[frequencies > plan.rate - plan.high]).max() < 0.01
    taps, padding = np.split(taps, [2 * plan.smoothing * plan.decimation + 1])
    np.testing.assert_allclose(taps, taps[::-1], atol=1e-15)
    assert not padding.any()


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("size", [1, 7, 100])
def test_chunks_change_no_bit(rate, size):
    raw = noise(1000, 2)
    raw[300:340, 0], raw[500, 1], raw[900:] = np.nan, np.inf, raw[900:] + 500
    (_, *whole), (_, *cut) = condition(raw, rate), condition(raw, rate, size)
    assert all(map(np.array_equal, whole, cut))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e200])
def test_one_bad_sample_holds_the_level_and_is_no_gap(bad):
    raw, held = noise(600), noise(600)
    raw[301], held[301] = bad, held[300]
    pipeline, found, missing = condition(raw)
    np.testing.assert_allclose(found, condition(held)[1], atol=1e-12)
    assert (pipeline.intake.channels[0].bad_samples, missing.sum()) == (1, 0)


def test_a_gap_is_marked_and_the_offset_after_it_does_not_show():
    raw = noise(1000, 2)
    raw[300:400, 0] = raw[350:400, 1] = np.nan
    _, found, missing = condition(raw)
    assert missing[[149, 152, 174, 177, 199, 201]].tolist() == [0, 1, 1, 2, 2, 0]
    raw[400:] += 1e4
    np.testing.assert_allclose(condition(raw)[1], found, atol=1e-9)


def test_a_step_that_no_signal_could_make_is_left_out():
    raw = np.sin(np.arange(1500) / 5)
    popped = raw + 1000 * (np.arange(1500) > 1200)
    np.testing.assert_allclose(condition(popped)[1], condition(raw)[1], atol=0.3)


@pytest.mark.parametrize("value", [np.nan, 3.0])
def test_a_missing_or_constant_channel_is_dead_until_it_moves(value):
    raw = noise(1500)
    raw[300:1490] = value
    verdicts = []
    for end in (320, 1490, 1500):
        pipeline = condition(raw[:end])[0]
        verdicts.append(is_dead(pipeline.plan, pipeline.intake.channels[0]))
    assert verdicts == [False, True, False]
