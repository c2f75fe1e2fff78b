"""Moments in which it must not be wrong in silence: a standstill, a loose lead, a second source."""

import numpy as np
import pytest

from benchmarks import signals
from streamhosd import Detector, simulate
from tests.online.running import run, score_after

RATE, DURATION, START, END = 250.0, 150, 80, 110
BEATS = simulate.ecg(DURATION).samples
INSIDE = (BEATS >= START * RATE) & (BEATS < END * RATE)
TROUBLE = slice(round(START * RATE), round(END * RATE))
P_WAVE, REST = simulate.NORMAL_BEAT[:1], simulate.NORMAL_BEAT[1:]


def drawn(shape, samples):
    return simulate.render(shape, samples / RATE, DURATION, RATE)


def on_leads(signal, gains=(1.0,), noise=0.01):
    white = np.random.default_rng(1).standard_normal((len(signal), len(gains)))
    return np.outer(signal, gains) + noise * white


def motion(size):
    """Smooth bursts of random size and sign."""
    rng, length = np.random.default_rng(2), TROUBLE.stop - TROUBLE.start
    bursts = np.convolve(rng.laplace(size=length), np.hanning(20), "same")
    return size * bursts / bursts.std()


def errors(events, beats):
    return sum(score_after(0, events, beats, RATE)[1:])


@pytest.mark.parametrize("preset", [None, "ecg"])
@pytest.mark.parametrize("gains", [(1.0,), (1.0, -0.6)], ids=len)
def test_p_waves_alone_are_a_pause_and_the_beats_return_at_once(gains, preset):
    signal = on_leads(drawn(P_WAVE, BEATS) + drawn(REST, BEATS[~INSIDE]), gains)
    found = run(signal, preset=preset)
    assert errors(found.settled, BEATS[~INSIDE]) == 0
    assert score_after(10, found.prompt, BEATS[~INSIDE], RATE).f1 == 1
    (pause,) = found.episodes
    around = BEATS[np.flatnonzero(INSIDE)[[0, -1]] + [-1, 1]] / RATE
    assert (pause.kind, pause.source) == ("pause", 0)
    assert (pause.start, pause.end) == pytest.approx(around, abs=0.05)


def test_a_pause_is_reported_within_five_seconds_and_can_be_turned_off():
    signal = on_leads(drawn(simulate.NORMAL_BEAT, BEATS[~INSIDE]))
    until = BEATS[INSIDE.argmax() - 1] + round(5 * RATE)
    detector = Detector(RATE, preset="ecg")
    (opened,) = detector.process(signal[:until]).episodes
    assert (opened.kind, opened.end) == ("pause", None)
    assert detector.quality > 0.9
    assert not run(signal, preset="ecg", pause=None).episodes


def test_every_second_p_wave_without_its_beat_is_no_event():
    conducted = BEATS[~INSIDE | (np.arange(len(BEATS)) % 2 == 0)]
    found = run(on_leads(drawn(P_WAVE, BEATS) + drawn(REST, conducted), (1.0, -0.6)), preset="ecg")
    assert errors(found.settled, conducted) == 0
    assert not found.episodes


@pytest.mark.parametrize("kind", ["motion", "white"])
def test_noise_in_place_of_the_only_lead_is_unreadable(kind):
    signal = on_leads(drawn(simulate.NORMAL_BEAT, BEATS))[:, 0]
    signal[TROUBLE] = motion(0.5) if kind == "motion" else signals.noise("white", END - START, RATE)
    found = run(signal, preset="ecg")
    assert errors(found.settled, BEATS[~INSIDE]) <= 4
    assert found.covered("unreadable", START, END) > 0.8
    assert found.covered("pause", 0, DURATION) == 0
    detector = Detector(RATE, preset="ecg")
    detector.process(signal[: TROUBLE.stop])
    assert detector.quality < 0.5


def test_a_loose_lead_is_left_out_and_taken_back():
    signal = on_leads(drawn(simulate.NORMAL_BEAT, BEATS), (1.0, 0.4))
    signal[TROUBLE, 0] = motion(0.7)
    found = run(signal, preset="ecg")
    assert errors(found.settled, BEATS) <= 1
    (episode,) = found.episodes
    assert (episode.kind, episode.channel) == ("bad-channel", 0)
    assert (episode.start, episode.end) == pytest.approx((START, END), abs=2)


@pytest.mark.parametrize(("size", "first"), [(1.5, 20.0), (3.0, 0.3), (20.0, 0.3), (20.0, 70.0)])
def test_a_stimulator_is_a_source_of_its_own(size, first):
    pulses = np.arange(first, DURATION - 1, 0.53) * RATE
    stimulus = size * drawn([(0, 0.008, -1), (0.02, 0.008, 1)], pulses)
    found = run(on_leads(drawn(simulate.NORMAL_BEAT, BEATS) + stimulus), preset="ecg")
    sources = [[event for event in found.settled if event.source == each] for each in range(2)]
    for truth in (BEATS, pulses):
        assert max(score_after(90, own, truth, RATE).f1 for own in sources) > 0.95


def test_a_beat_keeps_its_time_beside_a_stimulus():
    pulses = np.arange(0.3, DURATION - 1, 0.455) * RATE
    stimulus = 2 * drawn([(0, 0.004, 1), (0.012, 0.004, -0.3)], pulses)
    found = run(on_leads(drawn(simulate.NORMAL_BEAT, BEATS) + stimulus)[:, 0], preset="ecg")
    sources = [[event for event in found.settled if event.source == each] for each in range(2)]
    assert max(score_after(30, own, BEATS, RATE, 0.03).f1 for own in sources) > 0.95


def test_a_saturated_lead_beside_a_good_one_makes_no_pause():
    signal = on_leads(drawn(simulate.NORMAL_BEAT, BEATS), (1.0, -0.6))
    recovery = np.exp(-np.arange(round(6 * RATE)) / (2 * RATE))
    signal[TROUBLE.start :][: len(recovery), 0] = 3 * recovery
    found = run(signal, preset="ecg")
    assert errors(found.settled, BEATS) <= 2
    assert found.covered("pause", 0, DURATION) == 0


def test_a_pacing_spike_is_a_part_of_its_beat():
    spikes = 2 * drawn([(-0.22, 0.004, 1)], BEATS)
    found = run(on_leads(drawn(REST, BEATS) + spikes), preset="ecg")
    assert score_after(0, found.settled, BEATS, RATE, 0.25).f1 > 0.99
    assert {event.source for event in found.settled} == {0}


def test_a_rare_shape_that_was_never_learned_is_found():
    rare = np.isin(np.arange(len(BEATS)), [120])
    signal = drawn(simulate.NORMAL_BEAT, BEATS[~rare]) + drawn(simulate.ECTOPIC_BEAT, BEATS[rare])
    found = run(on_leads(signal), preset="ecg")
    assert score_after(0, found.settled, BEATS, RATE, 0.15).f1 == 1


@pytest.mark.parametrize("seed", range(2))
def test_a_faint_source_is_found_among_many_mixed_channels(seed):
    rng, truth = np.random.default_rng(seed), simulate.ecg(40, 125.0, noise=0, seed=seed)
    brain = np.column_stack([signals.noise("pink", 40, 125.0, 50 * seed + k) for k in range(24)])
    brain = brain @ rng.standard_normal((24, 24))
    heart = np.outer(truth.signal / truth.signal.std(), rng.standard_normal(24))
    signal = brain / brain.std() + 0.2 * heart
    signal = np.column_stack([signal - signal.mean(axis=1, keepdims=True), signal[:, 0] * 0])
    events = [event for event in run(signal, 125.0, preset="ecg").settled if event.source == 0]
    assert score_after(0, events, truth.samples, 125.0).f1 > 0.98
