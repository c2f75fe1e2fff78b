import numpy as np
import pytest

from streamhosd.online.tracking.parts import explain_by_part
from tests.twins import beat, both_ways, install, make_pipeline  # noqa: F401


def explain(lag, gain=1.0, without_core=True, order=3):
    """Show the template the stretch of itself that lies `lag` behind its anchor.

    Return the share of the energy that it explains, and the lag that it finds.
    """
    pipeline = make_pipeline(2, order=order)
    plan, whitener = pipeline.plan, pipeline.search.pool.whitener
    whitener.temporal[:, -2:], whitener.spatial[:] = (-1, 1), np.eye(2)
    install(pipeline, 0, np.outer([1, -0.5], beat(plan.window, plan.hop)))
    length, start = plan.back + 1 + plan.ahead, 5
    shape = beat(100, start + plan.back - lag) - beat(100, start + plan.back - lag + 1)
    if without_core:  # As when the peak stays away.
        shape[abs(np.arange(100) - (start + plan.back - lag)) < 8] = 0
    white = gain * np.outer([1, -0.5], shape)
    explained, found = explain_by_part(
        plan, pipeline.model, whitener, 0, without_core, white, start, length
    )
    return explained / (white[:, start : start + length] ** 2).sum(), found


@pytest.mark.parametrize(
    ("lag", "without_core"), [(-22, True), (0, False), (-5, False), (3.5, False)]
)
def test_a_part_explains_itself_at_its_lag(lag, without_core):
    share, found = explain(lag, without_core=without_core)
    assert share == pytest.approx(1, abs=0.05)
    assert found == pytest.approx(lag, abs=1)


def test_a_part_explains_little_of_what_is_far_larger():
    assert explain(-22, gain=30)[0] < 0.2


def test_the_other_sign_is_explained_at_order_4_only():
    assert explain(0, -1, False, order=4) == (pytest.approx(1, abs=0.01), 0)
    assert explain(0, -1, False, order=3)[0] < 0.7
