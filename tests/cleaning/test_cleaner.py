import copy
import pickle
from itertools import cycle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamhosd import Cleaner, Detector, simulate

RATE, SECONDS, CHANNELS = 125.0, 40, 8
LENGTH = round(RATE * SECONDS)
LATE = slice(-round(10 * RATE), None)
MODES = pytest.mark.parametrize(("channels", "delay"), [(1, None), (8, None), (8, 0)])


def mixture(channels=CHANNELS, rate=RATE, **heart_settings):
    """Return a background whose channels are coupled, and a heart as it shows in them."""
    rng = np.random.default_rng(0)
    lead = simulate.ecg(SECONDS, rate, noise=0, **heart_settings).signal
    shared = rng.standard_normal((len(lead), 2)) @ rng.standard_normal((2, channels))
    background = 0.02 * (shared + rng.standard_normal(shared.shape))
    return background, np.outer(lead - lead.mean(), np.resize([1, -0.8, 0.6], channels))


def feed(cleaner, signal, sizes=(10**9,)):
    parts, done, sizes = [], 0, cycle(sizes)
    while done < len(signal):
        chunk = signal[done : (done := done + next(sizes))]
        parts.append(cleaner.process(chunk))
        assert parts[-1].shape == chunk.shape
    return np.concatenate(parts)


def clean(signal, sizes=(10**9,), rate=RATE, **options):
    """Return the result in step with the input."""
    cleaner = Cleaner(rate, signal.shape[1], **options)
    return np.vstack([feed(cleaner, signal, sizes), cleaner.flush()])[cleaner.delay_samples :]


def gain(cleaned, background, heart):
    """Decibels by which the heart has fallen at the end."""
    error = (cleaned - background)[LATE]
    return 10 * np.log10(np.nanmean(heart[LATE] ** 2) / np.nanmean(error**2))


@MODES
def test_the_heart_goes_and_the_background_stays(channels, delay):
    background, heart = mixture(channels)
    assert gain(clean(background + heart, delay=delay), background, heart) > 15


@pytest.mark.parametrize("beats_per_minute", [45, 150])
def test_waveforms_are_subtracted_whether_or_not_they_overlap(beats_per_minute):
    background, heart = mixture(1, 250.0, beats_per_minute=beats_per_minute)
    assert gain(clean(background + heart, rate=250.0), background, heart) > 14


def test_two_shapes_of_one_heart_are_not_taken_out_twice():
    background, heart = mixture(ectopic=0.3)
    assert gain(clean(background + heart, preset="ecg"), background, heart) > 15


@pytest.mark.parametrize("delay", [None, 0])
def test_offsets_units_and_what_lies_outside_the_band_are_kept(delay):
    background, heart = mixture(rate=500.0)
    hum = np.sin(2 * np.pi * 150 / 500 * np.arange(len(heart)))[:, None] * np.linspace(0, 0.1, 8)
    background = 1e-6 * (background + hum + 1e4 * np.arange(8))
    cleaned = clean(background + 1e-6 * heart, rate=500.0, delay=delay)
    assert gain(cleaned, background, 1e-6 * heart) > 15


@MODES
def test_noise_comes_back_exactly(channels, delay):
    noise = (mixture(channels)[0] + 7).astype(np.float32)
    noise[100], noise[200, 0] = np.nan, np.inf
    np.testing.assert_array_equal(clean(noise, delay=delay, preset="ecg"), noise)


@MODES
def test_the_input_comes_back_exactly_until_something_is_learned(channels, delay):
    signal = sum(mixture(channels))
    cleaner = Cleaner(RATE, channels, delay=delay)
    parts = []
    while cleaner.detector.state != "tracking":
        parts.append(cleaner.process(signal[25 * len(parts) :][:25]))
    lag = round(cleaner.delay * RATE)
    early = np.vstack(parts)
    assert not early[:lag].any()
    assert len(early) > lag + RATE
    np.testing.assert_array_equal(early[lag:], signal[: len(early) - lag])


@MODES
def test_chunking_changes_no_bit(channels, delay):
    signal = sum(mixture(channels, ectopic=0.2))
    signal[3000:3100], signal[4000:4300:3, 0], signal[4100:4200, -1] = np.nan, np.nan, np.inf
    before, options = signal.copy(), {"delay": delay, "preset": "ecg"}
    whole = clean(signal, **options)
    assert not np.allclose(whole[LATE], signal[LATE], equal_nan=True)
    np.testing.assert_array_equal(clean(signal, (1, 0, 2, 1, 61, 7, 1, 300), **options), whole)
    np.testing.assert_array_equal(clean(np.asfortranarray(signal), (33,), **options), whole)
    np.testing.assert_array_equal(signal, before)


@pytest.mark.parametrize(("channels", "delay"), [(1, None), (4, 0)])
def test_auto_chooses_in_mid_stream_and_the_delay_stays(tmp_path, channels, delay):
    background, heart = mixture(channels, 250.0, beats_per_minute=100)
    signal, cleaner = background + heart, Cleaner(250.0, channels, "auto", delay=delay)
    lag, first = cleaner.delay_samples, feed(cleaner, signal[:777], (100,))
    cleaner.save(tmp_path / "undecided.npz")
    cleaner = Cleaner.load(tmp_path / "undecided.npz")
    cleaned = np.vstack([first, feed(cleaner, signal[777:], (90,)), cleaner.flush()])[lag:]
    assert not cleaner.detector.settings.undecided
    assert gain(cleaned, background, heart) > 12
    np.testing.assert_array_equal(cleaned, clean(signal, rate=250.0, preset="auto", delay=delay))


def test_no_row_depends_on_a_later_one_without_delay():
    signal = sum(mixture())
    np.testing.assert_array_equal(clean(signal[:4321], delay=0), clean(signal, delay=0)[:4321])


def test_one_detector_serves_events_and_cleaning():
    signal = sum(mixture())
    cleaner = Cleaner.around(Detector(RATE, CHANNELS))
    cleaner.process(signal)
    settled = [event for output in cleaner.outputs for event in output.settled]
    assert settled == list(Detector(RATE, CHANNELS).process(signal).settled)
    assert len(settled) > 30


@MODES
def test_remove_changes_from_the_next_row_on(channels, delay):
    signal = sum(mixture(channels))
    always = feed(Cleaner(RATE, channels, delay=delay), signal)
    cleaner = Cleaner(RATE, channels, delay=delay, remove=[])
    lag = cleaner.delay_samples
    np.testing.assert_array_equal(cleaner.process(signal[:4010])[lag:], signal[: 4010 - lag])
    assert cleaner.removing == ()
    cleaner.remove = [0]
    np.testing.assert_array_equal(cleaner.process(signal[4010:]), always[4010:])
    assert cleaner.removing == (0,)


def test_of_two_sources_only_the_chosen_one_goes():
    background, heart = mixture()
    times = np.arange(0.3, SECONDS, 1.37)
    pulse = simulate.render([(0, 0.02, 1.0), (0.06, 0.03, -0.67)], times, SECONDS, RATE)
    sources = [heart, np.outer(pulse, np.linspace(-1, 1, CHANNELS))]
    signal, options = background + sum(sources), {"components": 2, "merge": False, "delay": 0}
    results = [clean(signal, remove=[index], **options) for index in (0, 1)]
    gains = [[gain(result, signal - each, each) for each in sources] for result in results]
    assert sorted(np.argmax(gains, axis=1)) == [0, 1]
    assert np.max(gains, axis=1).min() > 12


@pytest.mark.parametrize("delay", [None, 0])
@pytest.mark.parametrize("fault", ["missing", "flat", "copy", "average", "holes", "lost"])
def test_faulty_channels_are_ordinary_input(fault, delay):
    background, heart = mixture()
    for part in (background, heart):
        if fault == "average":
            part -= part.mean(axis=1, keepdims=True)
        elif fault in ("copy", "flat"):
            part[:, 1] = part[:, 0] if fault == "copy" else 3.0
    rows = {"missing": slice(None), "holes": slice(0, None, 7), "lost": slice(3500, None)}
    background[rows.get(fault, slice(0)), 1] = np.nan
    signal = background + heart
    cleaned = clean(signal, delay=delay)
    np.testing.assert_array_equal(np.isnan(cleaned), np.isnan(signal))
    if fault == "flat":
        assert (cleaned[:, 1] == 6).all()
        background[:, 1], heart[:, 1] = 6, 0
    assert gain(cleaned, background, heart) > 14


def test_one_electrodes_pop_does_not_reach_the_others():
    background, heart = mixture()
    background[4500, 0] = 1e6
    error = clean(background + heart, delay=0) - background
    assert np.abs(error[4400:, 1:]).max() < 10 * heart.max()


def test_the_signal_between_rare_events_is_left_alone():
    background, _ = mixture()
    times = np.arange(1, SECONDS - 1, 3.1)
    blinks = np.outer(simulate.render([(0, 0.07, 1)], times, SECONDS, RATE), np.linspace(2, 0, 8))
    signal = np.tile(background + blinks, (2, 1))
    cleaned = clean(signal, preset="eeg-blink")[LENGTH:]
    peaks = np.round(times * RATE).astype(int)
    assert np.abs(cleaned[peaks, 0]).max() < 0.4
    between = peaks[:-1, None] + np.arange(round(1.4 * RATE), round(2.5 * RATE))
    np.testing.assert_array_equal(cleaned[between], signal[between])


@MODES
def test_a_saved_or_copied_cleaner_goes_on_exactly(tmp_path, channels, delay):
    signal = sum(mixture(channels))
    cleaner = Cleaner(RATE, channels, "ecg", delay=delay, remove=[0, 2])
    cleaner.process(signal[:3333])
    cleaner.save(path := tmp_path / "state.npz")
    twins = [Cleaner.load(path), cleaner.copy(), copy.deepcopy(cleaner)]
    twins.append(pickle.loads(pickle.dumps(cleaner)))
    expected = cleaner.process(signal[3333:])
    for twin in twins:
        assert (twin.remove, twin.delay, twin.removing) == ((0, 2), cleaner.delay, (0,))
        np.testing.assert_array_equal(twin.process(signal[3333:]), expected)
    assert Detector.load(path).position == 3333


def test_a_detectors_file_gives_a_cleaner_and_a_damaged_one_an_error(tmp_path):
    background, heart = mixture()
    detector = Detector(RATE, CHANNELS)
    detector.process(background + heart)
    detector.rewind()
    detector.frozen = True
    detector.save(path := tmp_path / "state.npz")
    cleaner = Cleaner.load(path)
    cleaned = np.vstack([cleaner.process(background + heart), cleaner.flush()])
    assert gain(cleaned[cleaner.delay_samples :], background, heart) > 15
    cleaner.save(path)
    with np.load(path) as file:
        arrays = {**file, "cleaner.0.products": np.zeros((2, 2))}
    np.savez(path, **arrays)
    with pytest.raises(ValueError, match="not a usable cleaner state"):
        Cleaner.load(path)


def test_rewind_keeps_what_is_learned_and_reset_forgets_it():
    background, heart = mixture()
    signal, cleaner = background + heart, Cleaner(RATE, CHANNELS, delay=0)
    first = cleaner.process(signal)
    cleaner.rewind()
    assert gain(cleaner.process(signal[:500]), background[:500], heart[:500]) > 10
    cleaner.reset()
    np.testing.assert_array_equal(cleaner.process(signal), first)


def test_its_state_does_not_grow():
    signal, cleaner = sum(mixture(2)), Cleaner(RATE, 2)
    sizes = []
    for _ in range(3):
        cleaner.process(signal)
        sizes.append(len(pickle.dumps(cleaner._subtraction)))
    assert max(sizes) - min(sizes) < 300


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"delay": 0}, "needs several channels"),
        ({"delay": -1}, "delay must be"),
        ({"delay": np.nan}, "delay must be"),
        ({"remove": [1]}, "from 0 to 0"),
        ({"remove": 0}, "must list"),
        ({"remove": "0"}, "must list"),
        ({"windov": 1}, "did you mean"),
    ],
)
def test_a_wrong_argument_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Cleaner(RATE, **arguments)


@pytest.mark.parametrize("chunk", [np.zeros((5, 3)), np.zeros((5, 2), complex), [["a", "b"]]])
def test_a_wrong_chunk_is_refused_and_changes_nothing(chunk):
    cleaner = Cleaner(RATE, 2, delay=0)
    with pytest.raises(ValueError, match="samples must"):
        cleaner.process(chunk)
    assert cleaner.detector.position == 0


@given(
    scale=st.sampled_from([1e-15, 1.0, 1e12]),
    noise=st.sampled_from([0.0, 1.0]),
    delay=st.sampled_from([None, 0, 0.45, 3.0]),
    faults=st.lists(
        st.tuples(
            st.integers(0, 2499),
            st.sampled_from([1, 30, 900]),
            st.sampled_from([0, slice(2), slice(None)]),
            st.sampled_from([np.nan, -np.inf, 0.0, 1e25, 1e300]),
        ),
        max_size=4,
    ),
)
@settings(max_examples=25)
def test_any_damage_leaves_finite_values_finite(scale, noise, delay, faults):
    background, heart = mixture(4)
    signal = scale * (noise * background + heart)[:2500]
    for start, length, channels, value in faults:
        signal[start : start + length, channels] = value
    cleaned = clean(signal, (211,), delay=delay)
    np.testing.assert_array_equal(np.isfinite(cleaned), np.isfinite(signal))
