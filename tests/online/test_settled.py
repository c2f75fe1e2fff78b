"""The final answer: every occurrence once, with its fine time, interval and confidence."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import signals
from streamhosd import Detector, simulate
from streamhosd.scoring import match
from tests.online.running import Run, run, samples_of, score_after

RATE = 250.0
TRUTH = simulate.ecg(60, noise=0.08, ectopic=0.15)


@pytest.mark.parametrize("channels", [1, 2, 12])
@pytest.mark.parametrize("seed", range(3))
def test_a_strip_of_ten_seconds_gets_every_beat(channels, seed):
    truth, rng = simulate.ecg(10, noise=0, seed=seed), np.random.default_rng(seed)
    signal = np.outer(truth.signal, np.cos(np.arange(channels)))
    found = run(signal + 0.03 * rng.standard_normal(signal.shape), preset="ecg")
    assert score_after(0, found.settled, truth.samples, RATE).f1 == 1
    assert len(found.prompt) < len(found.settled)


def test_occurrences_from_before_the_proof_are_recovered():
    times = np.array([3.0, 24.0, 51.0, 58.0, 66.0, 75.0])
    signal = simulate.render([(0, 0.02, 1)], times, 80, RATE)
    found = run(signal + 0.1 * np.random.default_rng(0).standard_normal(len(signal)))
    assert found.prompt[0].time > 20
    assert [event.time for event in found.settled] == pytest.approx(times, abs=0.02)


def test_each_comes_once_in_order_and_within_five_windows():
    detector, events, delays = Detector(RATE, preset="ecg"), [], []
    for chunk in TRUTH.signal.reshape(-1, 25):
        settled = detector.process(chunk).settled
        events += settled
        delays += [detector.position / RATE - event.time for event in settled if event.time > 10]
    assert len(delays) > 45
    assert max(delays) <= 5 + 25 / RATE
    assert np.diff([event.time for event in events]).min() >= 0.2


@settings(max_examples=15)
@given(st.lists(st.integers(0, len(TRUTH.signal)), min_size=1, max_size=4))
def test_chunks_and_copies_change_nothing(cuts):
    signal = TRUTH.signal.copy()
    signal[7500:9500] = 0.08 * np.random.default_rng(1).standard_normal(2000)
    detector, outputs = Detector(RATE, preset="ecg"), []
    for part in np.split(signal, sorted(cuts)):
        outputs.append(detector.process(part))
        detector = detector.copy()
    whole = run(signal, preset="ecg")
    assert whole.episodes
    assert Run.of([*outputs, detector.flush()]) == whole


def test_times_are_finer_than_a_sample():
    rate, times = 90.0, np.cumsum(np.random.default_rng(0).uniform(0.7, 0.9, 70))
    shape = [(0, 0.014, 1), (0.03, 0.014, -0.3), (0.25, 0.05, 0.3)]
    signal = simulate.render(shape, times, times[-1] + 1, rate)
    events = run(
        signal + 0.01 * np.random.default_rng(1).standard_normal(len(signal)), rate
    ).settled
    assert [event.sample for event in events] == [round(event.time * rate) for event in events]
    assert math.isnan(events[0].interval)
    assert np.std([event.interval for event in events[1:]] - np.diff(times)) < 0.05 / rate


@pytest.mark.parametrize("filling", [np.nan, 0.0])
def test_no_interval_spans_a_gap(filling):
    signal = simulate.ecg(60).signal
    signal[7500:10_000] = filling
    found = run(signal)
    after = next(event for event in found.settled if event.time > 35)
    assert [event for event in found.settled[1:] if math.isnan(event.interval)] == [after]
    assert {episode.kind for episode in found.episodes} == {"unreadable"}


def test_confidence_tells_right_events_from_wrong_ones():
    truth = simulate.ecg(900, noise=0.46)
    events = run(truth.signal).settled
    right = np.zeros(len(events), bool)
    right[match(samples_of(events), truth.samples, 0.05 * RATE)[0]] = True
    confidence = np.array([event.confidence for event in events])
    assert confidence.min() > 0.5
    assert right[confidence < 0.8].mean() < right[confidence > 0.95].mean()
    assert right[confidence > 0.95].mean() > 0.99


def test_hindsight_makes_fewer_errors_in_noise():
    truth = simulate.ecg(600, noise=0.33)
    found = run(truth.signal)
    prompt, settled = (sum(score_after(60, each, truth.samples, RATE)[1:]) for each in found[:2])
    assert settled < prompt / 2


@pytest.mark.parametrize("max_delay", [0.05, 0.1])
def test_a_short_delay_costs_no_settled_event_and_no_label(max_delay):
    truth = simulate.ecg(120, 360.0, noise=0.03, ectopic=0.2)
    events = run(truth.signal, 360.0, preset="ecg", max_delay=max_delay).settled
    late = truth.samples > 40 * 360
    found, true = match(samples_of(events), truth.samples[late], 18)
    assert len(found) == late.sum()
    pairs = {(truth.kinds[late][j], events[i].label) for i, j in zip(found, true, strict=True)}
    assert len({label for _, label in pairs}) == len(pairs)


def test_strips_of_noise_give_next_to_nothing():
    noises = (signals.noise(each, 10, RATE, seed) for each in signals.COLOURS for seed in range(50))
    assert sum(bool(run(noise, preset="ecg").settled) for noise in noises) <= 2
