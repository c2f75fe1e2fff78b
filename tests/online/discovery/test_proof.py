"""The evidence for a pattern comes from its recurrence, and not from its loudness."""

import numpy as np
import pytest

from streamhosd.model.noise import fit_whitener
from streamhosd.online.discovery.pool import MARGIN, keep, offer, whiten_entry
from streamhosd.online.discovery.proof import prove
from streamhosd.scoring import score
from tests.twins import both_ways, bump, learn_noise, make_pipeline, put_input  # noqa: F401

START, LENGTH = -1300, 1300
TIMES = np.array([130.3, 345.0, 520.6, 771.2, 950.8, 1110.5])


def proven(signal, **settings):
    """Pool the signal in unit noise, and seed from its loudest moment.

    Return the evidence, and the times of the occurrences.
    """
    pipeline, rng = make_pipeline(**settings), np.random.default_rng(0)
    plan, pool, trial = pipeline.plan, pipeline.search.pool, pipeline.search.trial
    learn_noise(pipeline, rng.standard_normal((1, 10 * plan.window)))
    fit_whitener(pipeline.model.noise, np.zeros(1), plan.window, pool.whitener)
    put_input(pipeline, START, signal + rng.standard_normal((1, LENGTH)))
    for time in range(START + plan.hop, -2 * plan.hop, plan.hop):
        offer(plan, pipeline.model, pipeline.tracker, pool, time)
        keep(plan, pool)
    entries, matches = pool.entries[: pool.count], trial.matches[: pool.count]
    loudest = entries["loudness"].argmax()
    for index in range(pool.count):
        whiten_entry(plan, pool, index)
    seed = pool.white.rows[loudest, :, MARGIN + entries[loudest].loudest :]
    trial.taps[:] = seed[:, : trial.taps.shape[1]]
    evidence = prove(plan, pool, trial)
    return evidence, (entries["time"] + matches["place"] - START)[matches["gain"] > 0]


def train(times, signs=None):
    signs = np.ones(len(times)) if signs is None else signs
    return sum(12 * sign * bump(LENGTH, time) for time, sign in zip(times, signs, strict=True))


def test_the_occurrences_are_found_and_each_adds_evidence():
    evidence, times = proven(train(TIMES))
    assert np.ptp(times - TIMES) < 0.7
    assert evidence > proven(train(TIMES[:4]))[0] > proven(train(TIMES[:2]))[0] > 0


def bursts():
    noise = np.random.default_rng(1).standard_normal(LENGTH)
    return 12 * noise * sum(bump(LENGTH, time, 8.0) for time in TIMES)


@pytest.mark.parametrize(
    "signal", [np.zeros(LENGTH), 100 * train(TIMES[:1]), bursts()], ids=["noise", "once", "bursts"]
)
def test_what_does_not_recur_gives_next_to_none(signal):
    assert proven(signal)[0] < 0.1 * proven(train(TIMES))[0]


def test_both_signs_are_one_pattern_at_order_4():
    signal = train(TIMES, [1, -1, 1, -1, -1, 1])
    evidence, times = proven(signal, order=4)
    assert score(times, TIMES, 3).misses == 0
    assert evidence > 1.5 * proven(signal)[0]
