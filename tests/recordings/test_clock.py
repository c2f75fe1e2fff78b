import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhosd.recordings.clock import Clock, measure_rate

RATE = 250
TRUE = np.arange(120 * RATE) / RATE


def follow(stamps, block=7000):
    """Return the rate, the times, the samples missing before each row, and the warnings."""
    warnings = []
    rate = measure_rate(stamps)
    pieces = np.split(stamps, range(block, len(stamps), block))
    blocks = Clock(rate, rate, warnings.append).follow((piece[:, None], piece) for piece in pieces)
    samples, times, missing = map(np.concatenate, zip(*blocks, strict=True))
    np.testing.assert_array_equal(samples[:, 0], stamps)
    return rate, times, missing, warnings


def on_arrival(times, burst=12, seed=0):
    """Each burst is stamped when it arrives, a little late, and now and then much later."""
    rng = np.random.default_rng(seed)
    sent = times[burst - 1 :: burst]
    arrival = sent + rng.exponential(0.005, len(sent)) + 0.5 * (rng.random(len(sent)) < 0.003)
    return np.repeat(np.maximum.accumulate(arrival), burst)


@pytest.mark.parametrize("rate", [54.75, 128, 256, 360, 512, 1000, 1024, 4000])
def test_stamps_rounded_to_milliseconds_give_the_exact_rate_and_no_gap(rate):
    times = np.arange(30_000) / rate
    found, followed, missing, warnings = follow(times.round(3))
    assert (found, missing.any(), warnings) == (rate, False, [])
    np.testing.assert_allclose(followed, times, atol=1e-9 if rate <= 1000 else 1e-3)


@pytest.mark.parametrize(
    "stamps",
    [
        on_arrival(TRUE),
        TRUE + np.random.default_rng(0).normal(0, 0.002, len(TRUE)),
        np.floor(TRUE + 0.3)[:-100],
        np.where(np.arange(len(TRUE)) % 10, np.nan, TRUE),
        np.where(np.arange(len(TRUE)) == 9000, 0, TRUE),
    ],
    ids=["bursts", "jitter", "whole seconds", "one stamp a packet", "a wild stamp"],
)
def test_untidy_stamps_are_no_gaps(stamps):
    rate, times, missing, warnings = follow(stamps)
    assert rate == pytest.approx(RATE, rel=0.002)
    assert (missing.any(), warnings) == (False, [])
    np.testing.assert_allclose(times, TRUE[: len(times)], atol=0.01)


@pytest.mark.parametrize(
    ("rate", "tick"),
    [(100, 1 / 64), (60, 1 / 64), (500, 1 / 64), (51.2, 0.01), (900, 0.001), (250, 0.046)],
)
@pytest.mark.parametrize("hole", [0, 2])
def test_stamps_of_a_coarse_clock_give_the_rate_and_only_true_gaps(rate, tick, hole):
    true = np.arange(round(40 * rate)) / rate
    true = true[(true < 25) | (true >= 25 + hole)]
    found, times, missing, warnings = follow((np.floor(true / tick) * tick).round(3))
    assert found == pytest.approx(rate, rel=0.005)
    assert missing.sum() == missing[abs(true - 26) < 1.1].sum()
    assert missing.sum() / rate == pytest.approx(hole, abs=tick + 1 / rate)
    assert len(warnings) == bool(hole)
    np.testing.assert_allclose(times, true, atol=tick + 1 / rate)


def test_regular_losses_are_no_coarse_clock():
    kept = np.arange(len(TRUE)) % 100 < 90
    rate, times, missing, _ = follow(TRUE[kept])
    assert (rate, set(missing)) == (RATE, {0, 10})
    np.testing.assert_allclose(times, TRUE[kept], atol=1e-9)


def test_stamps_that_coarsen_as_they_grow_are_no_gaps():
    times = np.arange(1100 * 360) / 360
    _, followed, missing, _ = follow(np.array([float(f"{time:g}") for time in times]), 40_000)
    assert not missing.any()
    np.testing.assert_allclose(followed, times, atol=0.01)


@given(
    gaps=st.lists(st.tuples(st.integers(1, 29_000), st.integers(1, 1500)), max_size=6),
    block=st.integers(300, 40_000),
)
def test_any_gaps_in_an_exact_clock_are_found_to_the_sample(gaps, block):
    kept = np.ones(len(TRUE), bool)
    for start, length in gaps:
        kept[start : start + length] = False
    rate, times, missing, _ = follow(1000 + TRUE[kept], block)
    assert rate == RATE
    np.testing.assert_allclose(times, TRUE[kept], atol=1e-9)
    np.testing.assert_array_equal(missing[1:], np.diff(np.flatnonzero(kept)) - 1)


def test_lost_packets_among_bursts_shift_nothing():
    packets = np.random.default_rng(1).random(len(TRUE) // 12) > 0.05
    packets[0] = True
    packets[1000:1040] = False
    kept = np.repeat(packets, 12)
    rate, times, missing, (warning,) = follow(on_arrival(TRUE)[kept])
    assert rate == pytest.approx(RATE, rel=0.005)
    assert np.quantile(np.abs(times - TRUE[kept]), 0.9) < 0.01
    assert missing.max() == pytest.approx(40 * 12, abs=15)
    assert "samples are missing" in warning


def test_a_drifting_clock_is_followed():
    stamps = np.cumsum(np.linspace(1, 1.003, len(TRUE))) / RATE
    _, times, missing, warnings = follow(stamps)
    assert (missing.any(), warnings) == (False, [])
    np.testing.assert_allclose(times, stamps - stamps[0], atol=0.006)


def test_a_sender_whose_pace_wanders_loses_nothing():
    rng = np.random.default_rng(0)
    paces = np.repeat(rng.uniform(0.99, 1.01, len(TRUE) // 1500), 1500)
    stamps = np.cumsum(paces) / RATE + rng.uniform(0, 0.001, len(TRUE))
    _, times, missing, warnings = follow(stamps)
    assert (missing.any(), warnings) == (False, [])
    np.testing.assert_allclose(times, stamps - stamps[0], atol=0.015)


def test_time_counts_on_when_the_clock_steps_back():
    _, times, missing, (warning,) = follow(np.where(TRUE < 60, TRUE, TRUE - 10))
    np.testing.assert_allclose(times, TRUE, atol=1e-9)
    assert not missing.any()
    assert "steps back at 60.000 s (10.000 s)" in warning


def test_small_corrections_of_a_clock_do_not_add_up():
    _, times, _, _ = follow(TRUE + 0.02 * (TRUE % 10 > 5))
    np.testing.assert_allclose(times, TRUE, atol=0.021)


def test_a_change_of_rate_is_reported():
    *_, warnings = follow(np.concatenate([TRUE, 120 + TRUE[:10_000] / 2]))
    assert any("the rate changes" in warning for warning in warnings)


@pytest.mark.parametrize("stamps", [np.zeros(100), -TRUE, TRUE[:1], np.full(9, np.nan)])
def test_stamps_that_do_not_rise_have_no_rate(stamps):
    assert measure_rate(stamps) is None
