"""What loose electrodes and poor links do to a signal, and the right outcome of each."""

import numpy as np
import pytest

from streamhosd import Detector, simulate
from tests.online.running import arrays_of, detect, is_good, samples_of, score_after

RATE = 250.0
BASE = simulate.ecg()
BEATS = BASE.samples
TIME = np.arange(len(BASE.signal)) / RATE
MINUTE = 15_000


@pytest.fixture(params=[None, "ecg"])
def preset(request):
    return request.param


def noise(length, seed=1):
    return 0.02 * np.random.default_rng(seed).standard_normal(length)


@pytest.mark.parametrize(
    "signal",
    [*(gain * BASE.signal for gain in (-1, 1e-12, 1e-3, 1e3)), (200 * BASE.signal).astype("i2")],
)
def test_sign_and_scale_change_no_beat(signal, preset):
    expected = samples_of(detect(BASE.signal, RATE, preset=preset))
    counts = score_after(15, detect(signal, RATE, preset=preset), expected, RATE, 1.01 / RATE)
    assert counts.f1 == 1


@pytest.mark.parametrize("rate", [128.0, 360.0, 1000.0, 4000.0])
def test_any_rate(rate, preset):
    truth = simulate.ecg(rate=rate)
    assert is_good(detect(truth.signal, rate, preset=preset), truth.samples, rate)


def test_offset_and_drift(preset):
    signal = (BASE.signal + 100 + 5 * np.sin(0.2 * np.pi * TIME)).astype(np.float32)
    events = detect(signal, RATE, preset=preset)
    assert is_good(events, BEATS)
    assert score_after(0, events, BEATS, RATE).false_alarms == 0


@pytest.mark.parametrize("mains", [50, 60])
def test_hum(mains, preset):
    hum = np.sin(2 * np.pi * mains * TIME) + 0.5 * np.sin(4 * np.pi * mains * TIME)
    assert is_good(detect(BASE.signal + hum, RATE, preset=preset), BEATS)
    assert not detect(hum, RATE, preset=preset)
    assert not detect(hum + noise(len(hum)), RATE, preset=preset)


def test_a_tall_t_wave(preset):
    truth = simulate.ecg(shape=[*simulate.NORMAL_BEAT[:4], (0.26, 0.045, 1.5)])
    events = detect(truth.signal, RATE, preset=preset)
    assert score_after(15, events, truth.samples, RATE, 0.01).f1 == 1


def test_a_constant_start(preset):
    detector = Detector(RATE, preset=preset)
    assert not detector.process(np.full(11_250, 3.0)).events
    assert (detector.state, detector.bad_channels) == ("bad-signal", (0,))
    assert is_good(detector.process(BASE.signal).events, BEATS + 11_250, after=60)
    assert (detector.state, detector.bad_channels) == ("tracking", ())


def test_a_minute_of_zeros(preset):
    events = detect(np.insert(BASE.signal, MINUTE, np.zeros(MINUTE)), RATE, preset=preset)
    assert not [event for event in events if 60.1 < event.time < 120]
    assert is_good(events, BEATS[BEATS > MINUTE] + MINUTE, after=121)


def test_one_nan_and_one_infinity(preset):
    signal, detector = BASE.signal.copy(), Detector(RATE, preset=preset)
    signal[BEATS[50]], signal[BEATS[90]] = np.nan, np.inf
    output = detector.process(signal)
    assert sum(score_after(15, output.events, BEATS, RATE)[1:]) <= 2
    assert all(np.isfinite(each).all() for each in (output.filtered, output.components))
    assert detector.bad_samples == 2


def test_ten_seconds_of_nan(preset):
    detector = Detector(RATE, preset=preset)
    events = detector.process(BASE.signal[:MINUTE]).events
    pace = detector._pipeline.model.rhythms[0].pace
    events += detector.process(np.full(2500, np.nan)).events
    assert (detector.state, detector.bad_samples) == ("bad-signal", 2500)
    events += detector.process(BASE.signal[17_500:17_900]).events
    assert detector._pipeline.model.rhythms[0].pace == pytest.approx(pace, rel=0.02)
    events += detector.process(BASE.signal[17_900:]).events
    assert score_after(15, events, BEATS[(BEATS < MINUTE) | (BEATS > 17_500)], RATE).f1 == 1


@pytest.mark.parametrize(
    "artifact", [50 * noise(750), np.sin(9 * TIME[:750]) ** 9, 1.0 * (TIME[:750] % 0.7 < 0.1)]
)
def test_an_artifact_at_the_start(artifact, preset):
    signal, detector = BASE.signal.copy(), Detector(RATE, preset=preset)
    signal[:750] += 100 * artifact
    events = detector.process(signal).events
    assert is_good(events, BEATS, after=45)
    assert np.abs(detector.model()[events[-1].component].waveform).max() < 1.2


@pytest.mark.parametrize("pulse", [np.ones(75), np.hanning(75)])
def test_a_huge_pulse(pulse, preset):
    signal, detector = BASE.signal.copy(), Detector(RATE, preset=preset)
    signal[MINUTE : MINUTE + 75] += 50 * pulse
    detector.process(signal[:MINUTE])
    before = detector.model()[0].waveform[:, 0]
    events = detector.process(signal[MINUTE:16_500]).events
    assert np.corrcoef(before, detector.model()[0].waveform[:, 0])[0, 1] > 0.95
    assert is_good(events + detector.process(signal[16_500:]).events, BEATS, after=63.3)


@pytest.mark.parametrize("level", [1, 5])
def test_the_beats_stop_for_half_a_minute(level, preset):
    beats = BEATS[(BEATS < MINUTE) | (BEATS > 22_500)]
    signal = simulate.render(simulate.NORMAL_BEAT, beats / RATE, 120, RATE) + level * noise(30_000)
    detector = Detector(RATE, preset=preset)
    events = detector.process(signal[:22_000]).events
    assert detector.state == "no-pattern"
    assert score_after(15, events + detector.process(signal[22_000:]).events, beats, RATE).f1 == 1


@pytest.mark.parametrize(
    "shape",
    [
        simulate.ECTOPIC_BEAT,
        [(-0.015, 0.008, 0.15), (0.005, 0.008, -0.2), (0.25, 0.05, 0.05)],
        [(centre, width, 6 * height) for centre, width, height in simulate.NORMAL_BEAT],
    ],
    ids=["other", "small", "large"],
)
def test_the_electrode_moves(shape, preset):
    signal = np.concatenate([BASE.signal[:MINUTE], simulate.ecg(shape=shape).signal[MINUTE:]])
    assert is_good(detect(signal, RATE, preset=preset), BEATS, after=90)


@pytest.mark.parametrize("full_scale", [3.0, 1000.0])
def test_one_of_four_channels_is_pinned(full_scale, preset):
    signal = np.outer(simulate.ecg(noise=0).signal, [1, 0.6, -0.8, 0.4]) + noise((30_000, 4))
    signal[12_600:20_100, 1] = full_scale
    detector = Detector(RATE, 4, preset)
    events = detector.process(signal[:MINUTE]).events
    assert (detector.state, detector.bad_channels) == ("tracking", (1,))
    assert score_after(15, events + detector.process(signal[MINUTE:]).events, BEATS, RATE).f1 == 1


def test_eight_hours_with_a_bad_one_inside():
    """Memory is allocated once. Denormal numbers are what would make later chunks slow."""
    hour, detector = simulate.ecg(3600), Detector(RATE, preset="ecg")
    bad = np.repeat([0.0, np.nan, 5.0, 1e-30], len(hour.signal) // 4)
    for index in range(8):
        events = detector.process(bad if index == 3 else hour.signal).events
        if index in (3, 7):
            for name, array in arrays_of(detector._pipeline):
                if array.dtype.kind == "f":
                    assert not np.any((array != 0) & (abs(array) < np.finfo(array.dtype).tiny)), (
                        name
                    )
    assert is_good(events, hour.samples + 7 * len(hour.signal), after=7 * 3600)
