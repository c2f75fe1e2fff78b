"""How an event moves its template (Eq. 95), and the gate that keeps others out (Eq. 101)."""

import numpy as np
import pytest

from streamhosd.online.tracking.learning import learn_templates
from tests.twins import beat, both_ways, bump, install, make_pipeline, put_input  # noqa: F401

START, LENGTH, PLACE = -300, 300, 210.4


def step(departure=0.02, amplitude=1.0, probability=1.0, familiar=True, frozen=False, calls=1):
    """Show a template one event. Return it, and how far it has gone towards the event's shape."""
    pipeline = make_pipeline()
    plan, tracker = pipeline.plan, pipeline.tracker
    template = install(pipeline, 0, beat(plan.window, plan.hop))
    template.scatter[:], template.learned_until, plan.frozen = 0.01, -np.inf, frozen
    whitener = tracker.followers[0].bank.whitener
    whitener.temporal[:, -1], whitener.spatial[:] = 1.0, 1.0
    occurrence = beat(LENGTH, PLACE) + departure * bump(LENGTH, PLACE + 6)
    put_input(pipeline, START, amplitude * occurrence[None])
    event, tracker.events = tracker.log[0], 1
    event.time, event.amplitude, event.score, event.evidence = START + PLACE, amplitude, 20, 20
    event.probability, event.familiar = probability, familiar
    for _ in range(calls):
        learn_templates(plan, pipeline.model, tracker)
    change = template.waveform[0] - beat(plan.window, plan.hop)
    direction = departure * bump(plan.window, plan.hop + 6)
    moved = change @ direction / (direction @ direction)
    np.testing.assert_allclose(change, moved * direction, atol=1e-3)
    return template, moved


@pytest.mark.parametrize("amplitude", [1.0, -1.0])
def test_a_sure_event_of_either_sign_moves_the_waveform_a_little_and_the_spectra(amplitude):
    template, moved = step(amplitude=amplitude)
    assert 0.005 < moved < 0.05
    assert (template.gated, template.estimator.records) == (1, 1)


def test_a_doubtful_or_a_misshapen_event_moves_it_less():
    sure = step()[1]
    assert 0 < step(probability=0.6)[1] < 0.7 * sure
    assert 0 < step(departure=1.0)[1] < 0.1 * sure


@pytest.mark.parametrize("reason", [{"familiar": False}, {"frozen": True}], ids=str)
def test_a_closed_gate_moves_nothing(reason):
    template, moved = step(**reason)
    assert (moved, template.gated, template.estimator.records) == (0, 0, 0)


def test_a_replayed_event_does_not_teach_again():
    assert step(calls=2)[1] == step()[1]
