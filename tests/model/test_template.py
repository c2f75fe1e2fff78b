import numpy as np
import pytest

from streamhosd.model.template import hold_anchor, isolate, measure_period, slope_product
from tests.twins import beat, both_ways, bump, install, make_pipeline  # noqa: F401


@pytest.fixture
def pipeline():
    return make_pipeline(2)


def anchored(pipeline, waveform, near):
    whitener = pipeline.search.pool.whitener
    whitener.spatial[:] = np.eye(2)
    return hold_anchor(pipeline.plan, waveform, whitener, near, pipeline.model.bench)


def test_the_product_of_slopes_ignores_baselines():
    left, right = np.random.default_rng(0).standard_normal((2, 30))
    expected = (left[2:20] - left[:18]) @ (right[2:20] - right[:18])
    assert slope_product(left + 5, right - 3, 20) == pytest.approx(expected)


@pytest.mark.parametrize("stray", [-3.3, -0.4, 0.0, 0.5, 2.0, 17.6])
def test_the_anchor_returns_to_the_sharpest_peak(pipeline, stray):
    plan = pipeline.plan
    waveform = np.outer([1, -0.5], bump(plan.window, plan.hop + stray))
    assert anchored(pipeline, waveform, 4) == pytest.approx(stray, abs=0.1)
    np.testing.assert_allclose(
        waveform, np.outer([1, -0.5], bump(plan.window, plan.hop)), atol=0.03
    )


@pytest.mark.parametrize(
    ("height", "width", "moves"), [(1.05, 2.0, False), (2.0, 10.0, False), (-3.0, 2.0, True)]
)
def test_only_a_far_sharper_peak_draws_the_anchor_away(pipeline, height, width, moves):
    plan = pipeline.plan
    row = bump(plan.window, plan.hop) + height * bump(plan.window, plan.hop + 30, width)
    assert anchored(pipeline, np.outer([1, 1], row), 2) == pytest.approx(30 * moves, abs=0.2)


def test_a_flat_waveform_stays_finite(pipeline):
    waveform = np.zeros((2, pipeline.plan.window))
    assert np.isfinite(anchored(pipeline, waveform, 2))
    assert not waveform.any()


@pytest.mark.parametrize(("lag", "period"), [(-40, 40), (40, np.inf), (-10, np.inf)])
def test_only_a_copy_well_before_the_peak_is_a_period(pipeline, lag, period):
    plan = pipeline.plan
    row = bump(plan.window, plan.hop) + bump(plan.window, plan.hop + lag)
    assert measure_period(plan, np.outer([1, 1], row)) == pytest.approx(period, abs=2)


def isolated(pipeline, template, pace):
    plan, bench = pipeline.plan, pipeline.model.bench
    bench.padded[:] = np.nan
    isolate(plan, template, pace, bench)
    assert not bench.padded[:, : plan.window - plan.lead].any()
    assert not bench.padded[:, plan.hop + plan.window :].any()
    return bench.padded[:, plan.hop : plan.hop + plan.window]


def test_a_slow_source_s_waveform_is_isolated_whole(pipeline):
    template = install(pipeline, 0, beat(pipeline.plan.window, pipeline.plan.hop))
    np.testing.assert_allclose(isolated(pipeline, template, 500.0), template.waveform, atol=0.01)


@pytest.mark.parametrize(("pace", "period"), [(45.0, np.inf), (90.0, 45.0)])
def test_a_fast_source_s_neighbours_are_left_out(pipeline, pace, period):
    plan = pipeline.plan
    peaks = [bump(plan.window, plan.hop + lag) for lag in (0, -45, 45)]
    template = install(pipeline, 0, sum(peaks))
    template.period = period
    np.testing.assert_allclose(isolated(pipeline, template, pace)[0], peaks[0], atol=1e-6)
