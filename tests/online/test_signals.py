"""What the one detector finds, blind, in signals of many kinds."""

import numpy as np
import pytest

from benchmarks import datasets, signals
from benchmarks.accuracy import runs
from benchmarks.detectors import live
from streamhosd import Detector, simulate
from streamhosd.scoring import match
from tests.online.running import detect, is_good, samples_of, score_after


@pytest.mark.parametrize("colour", signals.COLOURS)
@pytest.mark.parametrize("settings", [{"preset": "ecg"}, {"order": 4}, {"preset": "eeg-blink"}])
def test_noise_alone_is_no_pattern(colour, settings):
    detector = Detector(250.0, **settings)
    assert len(detector.process(signals.noise(colour, 3600, 250.0)).events) <= 2
    assert detector.state == "no-pattern"


def test_two_shapes_get_a_stage_and_a_label_each():
    truth = simulate.ecg(180, noise=0.1, ectopic=0.2)
    events = [event for event in detect(truth.signal, 250.0, preset="ecg") if event.time > 60]
    assert is_good(events, truth.samples, after=60)
    found, true = match(samples_of(events), truth.samples, 5)
    kinds = {
        (truth.kinds[j], events[i].component, events[i].label)
        for i, j in zip(found, true, strict=True)
    }
    assert kinds == {(0, 0, 0), (1, 1, 1)}


def test_unmerged_stages_are_sources_of_their_own():
    slow = simulate.ecg(120, shape=simulate.ECTOPIC_BEAT)
    fast = simulate.ecg(120, beats_per_minute=130, shape=[(0, 0.006, 0.3)], noise=0, seed=1)
    events = detect(slow.signal + fast.signal, 250.0, components=3, merge=False, max_delay=1.5)
    stages = [[event for event in events if event.component == index] for index in range(3)]
    for truth in (slow, fast):
        assert max(score_after(40, own, truth.samples, 250.0).f1 for own in stages) > 0.95


@pytest.mark.parametrize(
    "options",
    [{}, {"spectra": "cross"}, {"normalization": "gaussian"}, {"normalization": "bicoherence"}],
)
def test_shared_noise_is_cancelled_between_channels(options):
    case = signals.shared_noise()
    best_alone = max(case.score(live(case.channel(index), **options)).f1 for index in range(2))
    assert case.score(live(case, **options)).f1 > max(0.95, best_alone + 0.2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("gains", "shared", "own"),
    [([1, 0.6], 1, 0.05), ([1, -0.5], 5, 0.05), ([1, 0.2], 3, 0.2), (signals.TWO_OF_32, 0, 0.15)],
    ids=["alike", "loud", "weak", "2 of 32 channels"],
)
def test_a_young_waveform_is_not_misled_by_the_noise_of_several_channels(gains, shared, own, seed):
    case = signals.beats_on_channels(gains, shared, own, seed)
    assert case.score(live(case)).f1 > 0.97


def test_a_complex_signal_beats_its_real_and_imaginary_parts():
    case = signals.complex_transient()
    parts = (case._replace(signal=part) for part in (case.signal.real, case.signal.imag))
    assert case.score(live(case)).f1 > max(0.95, *(case.score(live(part)).f1 for part in parts))


def test_order_4_finds_a_transient_of_random_sign():
    case = signals.random_signs()
    events = detect(case.signal, case.rate, order=4)
    assert case.score(samples_of(events)).f1 >= 0.95
    assert 0.4 < np.mean([event.amplitude < 0 for event in events]) < 0.6


def test_a_second_hump_is_no_event():
    case = signals.two_humped_pulse()
    assert case.score(live(case, preset="ppg")).f1 > 0.99


def test_spikes_of_three_units():
    case = signals.spikes()
    events = detect(case.signal, case.rate, preset="spikes")
    assert case.score(samples_of(events)).f1 > 0.97
    assert signals.label_accuracy(case, events) > 0.9


def test_the_papers_plain_scheme():
    truth = simulate.ecg(noise=0.05)
    plain = {"detection_filter": "delay", "threshold": "cumulant"}
    assert score_after(30, detect(truth.signal, 250.0, **plain), truth.samples, 250.0).f1 > 0.9


def test_a_soft_threshold_shrinks_only_the_doubtful_events():
    signal = simulate.ecg(noise=0.2).signal
    usual = np.median([event.score for event in detect(signal, 250.0)])
    for threshold, least, most in ((0.5 * usual, 0.93, 1.02), (0.8 * usual, 0.2, 0.9)):
        hard, soft = (
            Detector(250.0, threshold=threshold, thresholding=kind).process(signal).components.std()
            for kind in ("hard", "soft")
        )
        assert least < soft / hard < most


@pytest.mark.usefixtures("data")
class TestRecordings:
    @pytest.mark.parametrize(
        ("name", "floor"), [("101", 0.998), ("119", 0.998), ("201", 0.985), ("203", 0.985)]
    )
    def test_arrhythmias(self, name, floor):
        case = datasets.annotated("mitdb", name).leads(1)
        assert case.score(live(case, preset="ecg")).f1 >= floor

    @pytest.mark.parametrize(("leads", "floor"), [(1, 0.89), (2, 0.95)])
    def test_motion_noise(self, leads, floor):
        scores = (c.score(live(c.leads(leads), preset="ecg")) for c in datasets.nstdb(0))
        assert datasets.total(scores).f1 >= floor

    def test_gaussian_noise(self):
        cases = [datasets.with_gaussian_noise(case, -3) for case in datasets.clean_nsr()]
        assert datasets.total(c.score(live(c, preset="ecg")) for c in cases).f1 >= 0.95

    def test_mother_and_fetus(self):
        for case in datasets.fetal():
            fetus, mother = signals.fetus_and_mother(case)
            assert min(fetus.f1, mother.f1) >= 0.95

    @pytest.mark.parametrize("kind", ["PPG", "Blood pressure"])
    def test_pulses(self, kind):
        case = signals.pulses()[kind]
        assert case.score(live(case, preset="ppg")).f1 >= 0.98

    @pytest.mark.parametrize("channels", [1, 2, 8])
    def test_recorded_blinks(self, channels):
        case = signals.recorded_blinks().leads(channels)
        # They come in two bursts, so prompt events can miss some of the second.
        for find, misses in ((runs.settled, 1), (runs.prompt, 4)):
            counts = case.score(find(case, preset="eeg-blink"))
            assert counts.misses <= misses
            assert counts.hits > 2 >= counts.false_alarms

    def test_rare_blinks(self):
        case = signals.rare_blinks()
        assert case.score(live(case, preset="eeg-blink")).f1 >= 0.98
