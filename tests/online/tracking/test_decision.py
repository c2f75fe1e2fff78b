"""What the evidence for a peak must do, however its constants are tuned."""

import numpy as np
import pytest

from streamhosd.kernels.structs import make_table
from streamhosd.online.tracking.decision import Peak, trust_in_odd_events, weigh
from streamhosd.online.tracking.filters import design, run_filters
from tests.twins import beat, both_ways, bump, install, learn_noise, make_pipeline, put_input  # noqa: F401

START, LENGTH, PLACE, NOISE = -300, 300, 150, 0.03
BEAT = beat(LENGTH, PLACE)


def weighed(signal, loudness=1.0, unit=1.0, share=1.0, trust=1.0, **settings):
    """Weigh the filter's highest peak near PLACE, in noise `loudness` times the learned one."""
    pipeline, rng = make_pipeline(**settings), np.random.default_rng(0)
    plan, model, follower = pipeline.plan, pipeline.model, pipeline.tracker.followers[0]
    bank, scan = follower.bank, follower.scan
    learn_noise(pipeline, unit * NOISE * rng.standard_normal((1, 10 * plan.window)))
    template = install(pipeline, 0, unit * beat(plan.window, plan.hop))
    design(plan, model, np.zeros(1), bank)
    template.share = share
    scan.first, scan.count = START + PLACE - 60, 120

    def look_at(samples):
        put_input(pipeline, START, unit * samples[None])
        run_filters(plan, model, pipeline.tracker.signals, bank, False, scan)
        return scan.outputs[0, :120]

    noise = loudness * NOISE * rng.standard_normal(LENGTH)
    (peak,) = make_table(Peak)
    variance, power = np.mean(look_at(noise) ** 2), np.mean(scan.white[0, :120] ** 2)
    time = scan.first + 57 + int(abs(look_at(signal + noise)[57:64]).argmax())
    weigh(plan, model, bank, scan, 0, time, variance, power, trust, peak)
    return peak


def is_event(peak):
    """Would it be more likely than not, at one event per 240 samples and no rhythm?"""
    return peak.evidence > np.log(240)


def test_an_occurrence_is_measured_and_believed():
    peak = weighed(0.9 * beat(LENGTH, PLACE + 0.3))
    assert (peak.time - START, peak.amplitude) == pytest.approx((PLACE + 0.3, 0.9), abs=0.1)
    assert peak.score > 20
    assert peak.familiar
    assert is_event(peak)


@pytest.mark.parametrize("loudness", [1, 10])
def test_noise_alone_is_not(loudness):
    assert not is_event(weighed(0 * BEAT, loudness))


def test_the_evidence_is_highest_near_the_usual_size():
    evidence = [weighed(gain * BEAT).evidence for gain in (0.1, 0.4, 1, 4, 100)]
    assert evidence[0] < evidence[1] < evidence[2] > evidence[3] > evidence[4]


def test_a_louder_background_or_a_rarer_shape_weakens_it():
    assert weighed(BEAT).evidence > weighed(BEAT, 10).evidence > weighed(BEAT, 30).evidence
    assert weighed(BEAT).evidence > weighed(BEAT, share=0.1).evidence


def test_without_trust_only_the_usual_event_is_still_believed():
    assert weighed(BEAT, trust=0.01).evidence == pytest.approx(weighed(BEAT).evidence, abs=0.1)
    assert weighed(0.4 * BEAT, trust=0.01).evidence < weighed(0.4 * BEAT).evidence - 1
    assert weighed(BEAT).convincing
    assert not weighed(0.1 * BEAT).convincing


def test_trust_is_lost_only_where_there_is_unrest_and_no_convincing_event():
    pipeline = make_pipeline()
    model, bank = pipeline.model, pipeline.tracker.followers[0].bank
    model.rhythms[0].pace = 100.0
    assert trust_in_odd_events(model, bank, 0.0, 1e4) == 1
    assert trust_in_odd_events(model, bank, 10.0, 0.0) == 1
    assert trust_in_odd_events(model, bank, 10.0, 1e4) < 0.01


def test_a_peak_of_the_right_height_in_a_burst_is_doubted():
    burst = 1.5 * np.random.default_rng(1).standard_normal(LENGTH) * bump(LENGTH, PLACE, 15.0)
    assert weighed(BEAT + burst).evidence < weighed(BEAT).evidence / 2
    assert not weighed(BEAT + burst).familiar


def test_the_wave_that_comes_before_a_beat_is_no_event():
    assert not is_event(weighed(0.2 * bump(LENGTH, PLACE, 3.0)))


def test_the_other_sign_is_the_same_shape_at_order_4_only():
    assert not weighed(-BEAT).familiar
    assert weighed(-BEAT, order=4).familiar
    assert is_event(weighed(-BEAT, order=4))


@pytest.mark.parametrize("unit", [-1.0, 1e-9, 1e9])
def test_the_unit_does_not_matter(unit):
    assert weighed(BEAT, unit=unit).tolist() == pytest.approx(weighed(BEAT).tolist())
