import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from streamhosd.model.rhythm import (
    LONG,
    SHORT,
    UNKNOWN,
    USUAL,
    Rhythm,
    count_interval,
    follow,
    interval_law,
    restart,
)
from tests.twins import both_ways  # noqa: F401

RNG = np.random.default_rng(0)
INTERVALS = {
    "none": [],
    "steady": RNG.normal(100, 2, 200),
    "irregular": RNG.lognormal(np.log(100), 0.3, 200),
    "bigeminy": np.tile([65.0, 140.0], 100),
    "extreme": np.tile([1.0, 1e5, 100.0], 20),
}
TIMES = np.geomspace(1, 2500, 1500)


def taught(intervals, weight=1.0):
    rhythm, before = Rhythm(), UNKNOWN
    restart(rhythm, 100.0)
    for interval in intervals:
        before = count_interval(rhythm, before, interval, weight)
    return rhythm


def law(rhythm, before, pace=100.0):
    return np.transpose([interval_law(rhythm, before, pace, time) for time in TIMES])


@pytest.mark.parametrize("name", INTERVALS)
@pytest.mark.parametrize("before", [SHORT, USUAL, LONG, UNKNOWN])
def test_the_density_is_the_fall_of_the_survival_function(name, before):
    density, survival = law(taught(INTERVALS[name]), before)
    assert (density > 0).all()
    assert (np.diff(survival) < 0).all()
    assert survival[0] == pytest.approx(1, abs=0.02)
    assert 0 < survival[-1] < 0.05
    fallen = cumulative_trapezoid(density, TIMES, initial=0)
    np.testing.assert_allclose(fallen, survival[0] - survival, atol=0.02)


@pytest.mark.parametrize("name", ["steady", "irregular"])
def test_the_law_has_the_quartiles_of_the_intervals(name):
    rhythm = taught(INTERVALS[name])
    quartiles = np.interp([-0.75, -0.5, -0.25], -law(rhythm, USUAL)[1], TIMES)
    np.testing.assert_allclose(quartiles, np.percentile(INTERVALS[name], [25, 50, 75]), rtol=0.12)
    assert rhythm.pace == pytest.approx(100, rel=0.15)


def test_bigeminy_is_learned():
    rhythm = taught(INTERVALS["bigeminy"])
    modes = [TIMES[law(rhythm, before, rhythm.pace)[0].argmax()] for before in (LONG, SHORT)]
    np.testing.assert_allclose(modes, [65, 140], rtol=0.15)


def test_the_law_scales_with_the_pace():
    rhythm = taught(INTERVALS["irregular"])
    density, survival = interval_law(rhythm, USUAL, 100.0, 90.0)
    assert interval_law(rhythm, USUAL, 200.0, 180.0) == pytest.approx((density / 2, survival))


def test_an_event_stays_possible_after_any_pause():
    density, survival = interval_law(taught(INTERVALS["steady"]), USUAL, 100.0, 1e15)
    assert density / survival == pytest.approx(1e-15, rel=1e-3, abs=0)


def test_the_pace_follows_a_change_but_not_one_pause():
    assert taught([100.0] * 50 + [60.0] * 50).pace == pytest.approx(60, rel=0.05)
    rhythm = taught(INTERVALS["steady"])
    assert [follow(rhythm, 100.0, each)[0] for each in (50.0, 101.0, 200.0)] == [SHORT, USUAL, LONG]
    assert 100 < follow(rhythm, 100.0, 1e6)[1] < 120


def test_intervals_of_no_weight_leave_the_law_as_it_was():
    np.testing.assert_allclose(taught(INTERVALS["bigeminy"], 0.0).longer, taught([]).longer)
