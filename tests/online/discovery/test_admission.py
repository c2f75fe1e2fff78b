"""Whether a proven pattern is a part of a known source, a shape of it, or another source."""

import numpy as np
import pytest

from streamhosd.online.discovery.admission import REFUSED, admit
from streamhosd.online.tracking.filters import design
from tests.twins import beat, both_ways, bump, install, learn_noise, make_pipeline  # noqa: F401

WINDOW, ANCHOR, NOW = 120, 60, 10_000
KNOWN = beat(WINDOW, ANCHOR)
OTHER = 1.5 * (bump(WINDOW, ANCHOR, 1.2) - bump(WINDOW, ANCHOR + 3, 1.2))
P_WAVE = 0.2 * bump(WINDOW, ANCHOR, 3.0)

FIXED = [45.0] * 8
IN_TURNS = [70.0, 95.0, 81.0, 110.0, 60.0, 102.0, 88.0, 118.0]
BY_CHANCE = [-15.0, 95.0, 14.0, -110.0, 60.0, -52.0, 38.0, -80.0]
"""Lags of the pattern's occurrences behind the nearest known event."""


def admitted(waveform, lags, fidelity=0.99, silence=0, components=3, **settings):
    """Offer a pattern beside one settled source. Return the source that it gets, or None."""
    pipeline = make_pipeline(components=components, **settings)
    plan, model, tracker = pipeline.plan, pipeline.model, pipeline.tracker
    pool, pattern, follower = pipeline.search.pool, pipeline.search.pattern, tracker.followers[0]
    learn_noise(pipeline, 0.03 * np.random.default_rng(0).standard_normal((1, 10 * WINDOW)))
    known = install(pipeline, 0, KNOWN)
    known.gated, known.recent = 1000, 12.0
    design(plan, model, np.zeros(1), follower.bank)
    tracker.clock = follower.undecided = NOW
    follower.active, follower.last_familiar = True, NOW - silence

    pool.count = pattern.count = len(lags)
    times = NOW - 2.0 * WINDOW * np.arange(1, len(lags) + 1)
    pattern.times[:], pool.neighbours[:] = np.nan, np.nan
    pattern.times[: len(lags)] = times
    if not silence:
        pool.neighbours[: len(lags), 0] = [(time, 0) for time in times - lags]
    pattern.waveform[:], pattern.pace, pattern.weight = waveform, 2.0 * WINDOW, len(lags)
    pattern.fidelity, pattern.recent = fidelity, 6.0

    place = admit(plan, model, tracker, pool, pattern)
    np.testing.assert_array_equal(known.waveform[0], KNOWN)
    if place == REFUSED:
        return None
    np.testing.assert_array_equal(model.templates[place].waveform[0], waveform)
    return model.templates[place].source


def test_what_takes_turns_with_a_source_is_a_shape_of_it():
    assert admitted(OTHER, IN_TURNS) == 0
    assert admitted(OTHER, IN_TURNS, merge=False) == 1


def test_what_collides_with_a_source_by_chance_is_another():
    assert admitted(OTHER, BY_CHANCE) == 1


def test_what_is_far_larger_is_another_source_though_it_takes_turns():
    assert admitted(10 * OTHER, IN_TURNS) == 1


def test_a_small_wave_at_a_fixed_lag_is_a_part():
    assert admitted(0.15 * OTHER, FIXED) is None
    assert admitted(0.15 * OTHER, BY_CHANCE) == 1


@pytest.mark.parametrize("silence", [20 * WINDOW, 70 * WINDOW])
def test_a_part_without_the_rest_does_not_succeed_a_source_that_has_stopped(silence):
    assert admitted(P_WAVE, IN_TURNS, silence=silence) is None
    assert admitted(OTHER, IN_TURNS, silence=silence) == 0


def test_the_known_waveform_is_not_learned_twice():
    assert admitted(KNOWN, IN_TURNS) is None


@pytest.mark.parametrize("lags", [IN_TURNS, BY_CHANCE], ids=["shape", "source"])
def test_what_recurs_only_roughly_is_refused(lags):
    assert admitted(OTHER, lags, fidelity=0.6) is None


def test_a_rarer_pattern_does_not_take_the_only_place():
    assert admitted(OTHER, BY_CHANCE, components=1) is None
