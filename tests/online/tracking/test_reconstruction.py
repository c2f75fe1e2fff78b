import numpy as np
import pytest

from streamhosd.online.tracking.reconstruction import CREDIT, EVERY_SOURCE, cut, draw
from tests.twins import beat, both_ways, bump, install, make_pipeline, put_input  # noqa: F401

START, LENGTH, GAINS = -300, 300, np.array([[1.0], [-0.5]])


@pytest.fixture
def pipeline():
    pipeline = make_pipeline(2, components=3)
    plan = pipeline.plan
    install(pipeline, 0, GAINS * beat(plan.window, plan.hop))
    install(pipeline, 2, bump(plan.window, plan.hop), source=1)
    pipeline.model.noise.covariance[..., 0] = 0.01 * np.eye(2)
    return pipeline


def add(pipeline, index, place, gain, doubt=0.0):
    """With none of the event to be read, each channel takes the gain as it is given."""
    plan, signals = pipeline.plan, pipeline.tracker.signals
    draw(plan, pipeline.model, signals, index, START + place, gain, doubt, -plan.core)


def left(pipeline, kept=EVERY_SOURCE):
    out = np.full((2, LENGTH), np.nan)
    cut(pipeline.plan, pipeline.model, pipeline.tracker.signals, kept, START, LENGTH, out)
    return out


def credit(pipeline):
    ring = pipeline.tracker.signals.components
    return ring.rows[pipeline.plan.channels + CREDIT, START - ring.origin :][:LENGTH].copy()


@pytest.mark.parametrize("place", [100.0, 100.25, 100.5, 100.99])
def test_templates_are_placed_between_samples_scaled_and_added_up(pipeline, place):
    add(pipeline, 0, place, 2.0)
    add(pipeline, 0, place + 40, -0.5)
    expected = GAINS * (2 * beat(LENGTH, place) - 0.5 * beat(LENGTH, place + 40))
    np.testing.assert_allclose(-left(pipeline), expected, atol=0.02)


def test_the_residual_is_the_input_less_every_source_but_the_one_kept(pipeline):
    noise = np.random.default_rng(0).standard_normal((2, LENGTH))
    first, second = GAINS * beat(LENGTH, 100), bump(LENGTH, 110)
    put_input(pipeline, START, noise + first + second)
    add(pipeline, 0, 100.0, 1.0)
    add(pipeline, 2, 110.0, 1.0)
    for kept, rest in ((EVERY_SOURCE, 0), (0, first), (1, second)):
        np.testing.assert_allclose(left(pipeline, kept), noise + rest, atol=1e-3)


def test_an_event_changes_nothing_further_back_than_the_lead(pipeline):
    pipeline.model.templates[0].waveform[:] = 1
    add(pipeline, 0, 100.0, 1.0, 1.0)
    for row in (left(pipeline)[0], credit(pipeline)):
        assert 100 - pipeline.plan.lead <= np.flatnonzero(abs(row) > 1e-12)[0] < 100


def test_nothing_is_drawn_in_a_channel_that_is_left_out(pipeline):
    pipeline.model.health[1].lost = True
    add(pipeline, 0, 100.0, 1.0)
    assert left(pipeline).any(axis=1).tolist() == [True, False]


def test_the_credit_is_the_local_power_of_the_doubt_over_the_background(pipeline):
    reach = pipeline.plan.core
    add(pipeline, 0, 100.0, 0.0, 1.0)
    once = credit(pipeline)
    power = np.convolve(beat(LENGTH, 100) ** 2, np.ones(2 * reach + 1), "same")
    np.testing.assert_allclose(once / once.max(), power / power.max(), atol=0.01)
    pipeline.model.noise.covariance[:] *= 2
    add(pipeline, 0, 100.0, 0.0, 4.0)
    np.testing.assert_allclose(credit(pipeline) - once, 4**2 / 2 * once, atol=1e-9)
    assert not left(pipeline).any()
