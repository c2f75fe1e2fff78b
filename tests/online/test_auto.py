"""The preset `auto`: what it chooses, and that a detector is whole before and after the choice."""

import pickle
import shlex
from functools import cache

import click
import numpy as np
import pytest

from streamhosd import Detector, Settings, choose_settings, simulate
from streamhosd.online.detector import process_many
from streamhosd.scoring import score
from streamhosd_services.cli.settings_flags import settings_flags

RATE = 250.0
HEART = simulate.ecg(40.0, RATE, noise=0.05)
EARLY, LATE = 1500, 9000
"""Samples of `HEART`, before and after the choice."""
ARRAYS = ("conditioned", "filtered", "components", "residual")


def feed(detector, signal, sizes=()):
    return [*map(detector.process, np.split(signal, np.cumsum(sizes, dtype=int))), detector.flush()]


def gather(outputs, name):
    return [each for output in outputs for each in getattr(output, name)]


def f1(outputs, truth, tolerance=10):
    return score([event.sample for event in gather(outputs, "settled")], truth, tolerance).f1


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@cache
def whole():
    detector = Detector(RATE, preset="auto")
    return detector, feed(detector, HEART.signal)


def assert_as_whole(outputs):
    for name in ("events", "settled", "episodes"):
        assert gather(outputs, name) == gather(whole()[1], name)
    for name in ARRAYS:
        np.testing.assert_array_equal(gather(outputs, name), gather(whole()[1], name))


@pytest.mark.parametrize("speed", [0.02, 1.0, 7.0, 120.0, 1e5])
def test_the_choice_follows_the_signals_speed(speed):
    detector = Detector(RATE * speed, preset="auto")
    assert f1(feed(detector, HEART.signal), HEART.samples) == 1.0
    chosen = detector.settings
    assert 0.8 < chosen.window * speed < 1.6
    assert 15 < chosen.band[1] / speed < 60
    assert 0.15 < chosen.refractory * speed < 0.25
    assert 2.5 < chosen.pause * speed < 3.5


def test_random_spikes_have_no_rhythm_and_no_pauses():
    times = np.cumsum(0.002 + np.random.default_rng(0).exponential(0.03, 60))
    spike = [(0.0, 1e-4, -1.0), (4e-4, 2e-4, 0.3)]
    signal = simulate.render(spike, times, times[-1] + 0.01, 30_000.0)
    detector = Detector(30_000.0, preset="auto")
    outputs = feed(detector, signal + 0.08 * noise(len(signal)))
    assert f1(outputs, times * 30_000) > 0.98
    assert detector.settings.window < 0.02
    assert (detector.settings.rhythm, detector.settings.pause) == (False, None)


@pytest.mark.parametrize("intervals", [np.full(800, 0.02), 0.03 * noise(800) ** 2 + 0.004])
def test_small_fast_spikes_do_not_take_the_place_of_a_clear_heart(intervals):
    rate, heart = 2000.0, simulate.ecg(16.0, 2000.0, noise=0.01)
    spikes = simulate.render([(0.0, 4e-4, 0.1)], np.cumsum(intervals), 16.0, rate)
    assert choose_settings(spikes + 0.01 * noise(len(spikes)), rate).window < 0.1
    assert choose_settings(spikes + heart.signal, rate).window > 0.5


@pytest.mark.parametrize("seed", range(4))
def test_a_background_with_heavier_tails_is_no_pattern(seed):
    assert choose_settings(np.random.default_rng(seed).laplace(size=15_000), RATE) is None


def test_the_first_stretch_is_analysed_like_the_rest():
    detector, outputs = whole()
    fixed = Detector(RATE, **detector.settings.model_dump())
    assert gather(outputs, "settled") == gather(feed(fixed, HEART.signal), "settled")


def test_chunking_changes_nothing_and_no_prompt_event_is_late():
    detector = Detector(RATE, preset="auto")
    sizes = np.random.default_rng(0).integers(0, 30, 680)
    outputs = feed(detector, HEART.signal, sizes)
    assert_as_whole(outputs)
    assert gather(outputs, "events")
    for output, start in zip(outputs, np.cumsum(sizes) - sizes, strict=False):
        assert all(start - e.sample < detector.settings.max_delay * RATE for e in output.events)
    rows = np.cumsum([0, *(len(output.residual) for output in outputs)]).tolist()
    assert [*(output.start for output in outputs), len(HEART.signal)] == rows


@pytest.mark.parametrize("cut", [EARLY, LATE])
def test_a_saved_or_copied_detector_goes_on_alike(cut, tmp_path):
    detector = Detector(RATE, preset="auto")
    first = detector.process(HEART.signal[:cut])
    assert bool(detector.settings.undecided) == (cut == EARLY)
    assert [part.active for part in detector.model()] == [cut == LATE, False, False]
    detector.save(tmp_path / "model.npz")
    for twin in (Detector.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(detector))):
        assert_as_whole([first, *feed(twin, HEART.signal[cut:])])


def test_a_damaged_stretch_is_refused(tmp_path):
    Detector(RATE, preset="auto").save(path := tmp_path / "model.npz")
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **arrays | {"waiting.signal": np.zeros((5, 2))})
    with pytest.raises(ValueError, match=r"waiting\.signal"):
        Detector.load(path)


@pytest.mark.parametrize(
    "given",
    [{"window": 1.3}, {"band": (2.0, 30.0)}, {"max_delay": 0.08, "pause": 9.0}, {"window": 1.0}],
    ids=str,
)
def test_a_given_setting_wins(given):
    detector = Detector(RATE, preset="auto", **given).copy()
    assert f1(feed(detector, HEART.signal), HEART.samples) == 1.0
    assert given.items() <= detector.settings.model_dump().items()


def test_a_tuned_setting_wins_and_outlasts_a_reset_but_the_choice_does_not():
    detector = Detector(RATE, preset="auto")
    with pytest.raises(ValueError, match="window cannot change"):
        detector.tune(window=1.0)
    detector.tune(refractory=0.33)
    detector.process(HEART.signal)
    assert (detector.settings.refractory, detector.settings.undecided) == (0.33, ())
    detector.tune(pause=7.0)
    detector = detector.copy()
    detector.reset()
    assert set(detector.settings.undecided) == {"window", "band", "max_delay", "memory", "rhythm"}
    assert (detector.settings.refractory, detector.settings.pause) == (0.33, 7.0)


def test_with_the_whole_scale_given_nothing_waits():
    given = {"window": 1.0, "band": (1.0, 30.0), "refractory": 0.2, "max_delay": 0.3}
    assert not Detector(RATE, preset="auto", **given).settings.undecided


def test_settings_that_no_scale_can_meet_are_refused_at_once():
    with pytest.raises(ValueError, match="max_delay must be at least"):
        Detector(RATE, preset="auto", max_delay=0.001)
    with pytest.raises(ValueError, match="nothing to try"):
        Detector(RATE, preset="auto", window=0.001)


@pytest.mark.parametrize(
    "make",
    [
        lambda: whole()[0].settings,
        lambda: Settings(preset="auto", window=1.0, pause=None),
        lambda: Settings(preset="spikes", pause=2.5, gate=False, threshold=4.0, order=4),
        Settings,
    ],
)
def test_the_flags_give_the_same_settings(make):
    command = settings_flags()(click.Command("try", callback=lambda settings: Settings(**settings)))
    pasted = command.main(shlex.split(make().as_flags()), standalone_mode=False)
    assert pasted.model_dump(exclude={"preset"}) == make().model_dump(exclude={"preset"})


def test_flush_decides_with_what_it_has_and_rewind_keeps_the_choice():
    detector, strip = Detector(RATE, preset="auto"), HEART.signal[:2000]
    assert not detector.process(strip).settled
    assert f1([detector.flush()], HEART.samples[HEART.samples < 2000]) == 1.0
    chosen = detector.settings
    detector.rewind()
    assert detector.process(strip).events[0].sample == pytest.approx(HEART.samples[0], abs=2)
    assert detector.settings == chosen


def test_rewind_before_the_choice_starts_the_search_anew():
    detector = Detector(RATE, preset="auto")
    assert detector.flush().settled == ()
    detector.process(noise(777))
    detector.rewind()
    assert f1(feed(detector, HEART.signal), HEART.samples) == 1.0


def test_on_noise_it_finds_nothing_and_keeps_looking_in_bounded_memory():
    rate, lead_in = 10.0, 20_000  # More than it can hold.
    detector = Detector(rate, preset="auto")
    assert detector.state == "learning"
    output = detector.process(0.05 * noise(lead_in))
    assert (detector.state, output.settled) == ("no-pattern", ())
    assert detector.settings.undecided
    assert len(detector._stretch.signal) <= 2**14
    assert f1(feed(detector, HEART.signal), HEART.samples + lead_in) > 0.98
    assert detector.state != "learning"


def test_a_frozen_detector_chooses_nothing():
    detector = Detector(RATE, preset="auto")
    detector.frozen = True
    assert not gather(feed(detector, HEART.signal), "settled")
    assert detector.copy().frozen
    detector.frozen = False
    assert f1(feed(detector, HEART.signal), HEART.samples + len(HEART.signal)) == 1.0


def test_missing_input_is_counted_and_told_once():
    signal, detector = HEART.signal.copy(), Detector(RATE, preset="auto")
    signal[:750] = np.nan
    outputs = [detector.process(signal[:750])]
    assert (detector.state, detector.bad_channels) == ("bad-signal", (0,))
    outputs += feed(detector, signal[750:])
    assert detector.bad_samples == 750
    assert f1(outputs, HEART.samples[HEART.samples > 750]) > 0.98
    told = [(e.kind, e.end is None) for e in gather(outputs, "episodes") if e.source is None]
    assert told == [("unreadable", True), ("unreadable", False)]


def test_one_channel_of_many_is_enough():
    signal = 0.05 * noise((6000, 12))
    signal[:, 9], signal[:, 0], signal[:, 1] = HEART.signal[:6000], 0.0, np.nan
    outputs = feed(Detector(RATE, 12, preset="auto"), signal)
    assert f1(outputs, HEART.samples[HEART.samples < 6000]) > 0.98


def test_complex_samples():
    signal = HEART.signal * np.exp(1j) + 0.05j * noise(len(HEART.signal))
    detector = Detector(RATE, preset="auto")
    outputs = [detector.process(signal[:EARLY]), *feed(detector.copy(), signal[EARLY:])]
    assert f1(outputs, HEART.samples) == 1.0
    assert all(np.iscomplexobj(output.residual) for output in outputs)


def test_a_detector_among_many_chooses_alike():
    detector = Detector(RATE, preset="auto")
    calls = [process_many([detector], [part]) for part in np.split(HEART.signal[:, None], 40)]
    outputs = [*(call[0] for call in calls if call), detector.flush()]
    assert gather(outputs, "settled") == gather(whole()[1], "settled")


def test_the_plain_function_gives_the_detectors_choice():
    assert choose_settings(HEART.signal, RATE) == whole()[0].settings
    assert choose_settings(noise(3000), RATE) is None
