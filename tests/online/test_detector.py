"""The contract of `Detector`."""

import doctest
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamhosd import Detector, simulate
from streamhosd.online import detector as detector_module
from tests.online.running import arrays_of, detect, is_good, samples_of

RATE = 360.0
TRUTH = simulate.ecg(60, RATE, noise=0.08, ectopic=0.2)


def in_chunks(signal, size, detector):
    outputs = [detector.process(signal[at : at + size]) for at in range(0, len(signal), size)]
    return [*outputs, detector.flush()]


def events_of(outputs):
    return tuple(event for output in outputs for event in output.events)


def joined(outputs, name):
    return np.concatenate([getattr(output, name) for output in outputs])


def test_the_docstring_example():
    results = doctest.testmod(detector_module)
    assert results.attempted
    assert not results.failed


def test_a_clean_ecg_is_tracked_within_ten_seconds():
    truth, detector = simulate.ecg(10.0), Detector(250.0)
    assert detector.state == "learning"
    assert detector.process(truth.signal).events
    assert detector.state == "tracking"


@pytest.mark.parametrize("options", [{"preset": "ecg"}, {"components": 2, "merge": False}])
@pytest.mark.parametrize("size", [1, 7, 360])
def test_chunks_change_nothing(size, options):
    whole = in_chunks(TRUTH.signal, len(TRUTH.signal), Detector(RATE, **options))
    parts = in_chunks(TRUTH.signal, size, Detector(RATE, **options))
    assert len(events_of(whole)) > 40
    assert events_of(parts) == events_of(whole)
    assert np.array_equal(joined(parts, "components"), joined(whole, "components"))


@settings(max_examples=25)
@given(st.lists(st.integers(0, len(TRUTH.signal)), min_size=1, max_size=6))
def test_a_run_cut_short_agrees_up_to_the_cut(cuts):
    whole, detector = detect(TRUTH.signal, RATE, preset="ecg"), Detector(RATE, preset="ecg")
    events = events_of(map(detector.process, np.split(TRUTH.signal, sorted(cuts))[:-1]))
    assert events == whole[: len(events)]
    assert len(events) >= np.sum(samples_of(whole) < max(cuts) - 0.35 * RATE)


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "ecg"},
        {"preset": "ecg", "max_delay": 0.1},
        {"components": 2, "merge": False, "max_delay": 0.4},
        {"max_delay": 0.055},
    ],
)
def test_no_event_is_later_than_max_delay(options):
    detector = Detector(RATE, **options)
    delays = [
        detector.position - event.sample
        for sample in TRUTH.signal[:, None]
        for event in detector.process(sample).events
    ]
    assert len(delays) > 40
    assert max(delays) <= detector.settings.max_delay * RATE


def test_arrays_cover_the_input_and_add_up():
    signal = np.column_stack([TRUTH.signal, -0.5 * TRUTH.signal])
    outputs = in_chunks(signal, 1000, Detector(RATE, 2, "ecg"))
    starts = np.cumsum([0] + [len(output.residual) for output in outputs])
    assert [output.start for output in outputs] == starts[:-1].tolist()
    components, conditioned = joined(outputs, "components"), joined(outputs, "conditioned")
    assert components.shape == (len(signal), 3, 2)
    assert np.allclose(components.sum(axis=1) + joined(outputs, "residual"), conditioned)
    assert np.corrcoef(conditioned[:, 0], signal[:, 0])[0, 1] > 0.85
    last = events_of(outputs)[-2]
    assert joined(outputs, "filtered")[last.sample, last.component] == pytest.approx(
        last.score, 0.1
    )


def test_the_component_is_the_signal_without_its_noise():
    clean, noisy = (simulate.ecg(90, noise=noise).signal for noise in (0, 0.1))
    wanted = Detector(250.0).process(clean).conditioned[-5000:, 0]
    component = Detector(250.0).process(noisy).components[-5000:, 0, 0]
    assert np.corrcoef(component, wanted)[0, 1] > 0.96


def test_samples_after_a_flush_follow_on():
    detector = Detector(RATE)
    cut = TRUTH.samples[30] + 100
    outputs = [
        each for part in np.split(TRUTH.signal, [cut]) for each in in_chunks(part, 999, detector)
    ]
    assert len(joined(outputs, "residual")) == detector.position == len(TRUTH.signal)
    assert is_good(events_of(outputs), TRUTH.samples, RATE, after=30)
    assert (detector.bad_samples, detector.state) == (0, "tracking")


@pytest.mark.parametrize("gate", [True, False])
def test_a_closed_gate_leaves_the_spectra_and_the_delay_filter_untouched(gate):
    detector = Detector(250.0, gate=gate, detection_filter="delay")
    silence = 0.02 * np.random.default_rng(1).standard_normal(5000)
    assert detector.process(np.concatenate([simulate.ecg(40).signal, silence[:1000]])).events

    def learned():
        estimator = detector._pipeline.model.templates[0].estimator
        return estimator.spectra.sums.copy(), estimator.delay_filter.copy()

    before = learned()
    assert all(part.any() for part in before)
    assert not detector.process(silence[1000:]).events or not gate
    assert [np.array_equal(*pair) for pair in zip(before, learned(), strict=True)] == [gate, gate]


def test_frozen_detects_and_learns_nothing():
    detector = Detector(RATE)
    detector.process(TRUTH.signal)
    detector.frozen = True
    detector.rewind()
    before, other = detector.model()[0], simulate.ecg(20, RATE, seed=5)
    assert is_good(detector.process(other.signal).events, other.samples, RATE, after=0)
    after = detector.model()[0]
    for name in ("waveform", "filter", "bicoherence"):
        assert np.array_equal(getattr(before, name), getattr(after, name))


def test_the_model_shows_the_waveform():
    detector = Detector(250.0, components=2)
    detector.process(simulate.ecg(60).signal)
    model, idle = detector.model()
    assert model.waveform[:, 0].argmax() == model.anchor
    assert np.sum(model.waveform * model.filter) == pytest.approx(1, abs=0.02)
    assert 1 < model.threshold < model.strength
    assert 0.5 < model.bicoherence.max() <= 1
    assert (model.active, idle.active, idle.waveform.any()) == (True, False, False)


def test_reset_forgets_everything():
    detector = Detector(RATE)
    first = detector.process(TRUTH.signal).events
    detector.reset()
    assert detector.process(TRUTH.signal).events == first


def test_tuning_takes_effect_or_is_refused():
    detector = Detector(RATE)
    detector.process(TRUTH.signal)
    detector.tune(threshold=500)
    assert len(detector.process(TRUTH.signal).events) == 0
    with pytest.raises(ValueError, match="window cannot change"):
        detector.tune(window=2.0, gate=False)
    assert detector.settings.gate


def test_the_state_never_grows_and_the_input_is_left_alone():
    detector, signal = Detector(RATE, preset="ecg"), TRUTH.signal.copy()

    def layout():
        return [(each.ctypes.data, each.nbytes) for _, each in arrays_of(detector._pipeline)]

    before = layout()
    detector.process(signal)
    assert layout() == before
    assert np.array_equal(signal, TRUTH.signal)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rate": 0}, "rate must be"),
        ({"rate": float("nan")}, "rate must be"),
        ({"rate": "360"}, "rate must be"),
        ({"channels": 0}, "channels must be"),
        ({"channels": 1.5}, "channels must be"),
        ({"preset": "eeg"}, "eeg-blink"),
        ({"windw": 1}, "did you mean 'window'"),
        ({"window": 0.01}, "window must lie between"),
        ({"band": (300, 400)}, "too high for a rate"),
        ({"max_delay": 0.01}, "at least 0.05 s"),
        ({"order": 4, "window": 60}, r"GiB.*shorter window"),
    ],
)
def test_wrong_arguments_name_their_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Detector(**{"rate": RATE, **arguments})


@pytest.mark.parametrize("chunk", [1.0, ["a"], [None], np.zeros((5, 2)), [1j]])
def test_a_refused_chunk_loses_nothing(chunk):
    detector = Detector(RATE)
    events = detector.process(TRUTH.signal[:9000]).events
    with pytest.raises(ValueError, match="samples"):
        detector.process(chunk)
    events += detector.process(TRUTH.signal[9000:]).events + detector.flush().events
    assert events == detect(TRUTH.signal, RATE)


@pytest.mark.parametrize("length", [1, 100])
def test_chunks_change_nothing_in_a_window_shorter_than_the_interpolation_needs(length):
    signal, options = TRUTH.signal[:7200], {"window": 0.22, "max_delay": 1.0, "refractory": 0.6}
    events = events_of(in_chunks(signal, length, Detector(RATE, **options)))
    assert events == detect(signal, RATE, **options) != ()


@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {
            "window": st.floats(0.2, 2.0),
            "order": st.sampled_from([3, 4]),
            "components": st.integers(1, 3),
            "merge": st.booleans(),
            "max_delay": st.floats(0.16, 2.0),
            "refractory": st.floats(0.001, 2.0),
            "threshold": st.sampled_from(["adaptive", "cumulant", 0.5]),
            "detection_filter": st.sampled_from(["matched", "delay"]),
        }
    ),
    st.lists(st.tuples(st.integers(0, 7000), st.integers(1, 900), st.floats()), max_size=4),
)
def test_any_settings_and_any_damage_give_finite_orderly_results(options, damage):
    signal = TRUTH.signal[:7200].copy()
    for start, length, value in damage:
        signal[start : start + length] = value
    outputs = in_chunks(signal, 500, Detector(RATE, **options))
    events = events_of(outputs)
    assert events == detect(signal, RATE, **options)
    assert np.isfinite(events).all()
    assert all(np.isfinite(joined(outputs, name)).all() for name in ("filtered", "residual"))
    for stage in range(options["components"]):
        own = samples_of(event for event in events if event.component == stage)
        assert np.all(np.diff(own) >= options["refractory"] * RATE - 1)


INTERPRETED = """
import numpy as np
from streamhosd import Detector, simulate
signal = np.outer(simulate.ecg(14, 60.0, ectopic=0.2).signal, [1, -1])
for options in (
    dict(components=2, window=0.4, max_delay=0.12),
    dict(components=2, window=0.8, merge=False, refractory=0.01, thresholding="soft"),
):
    detector = Detector(60.0, 2, band=(0.5, 20), **options)
    assert detector.process(signal).events + detector.flush().events
"""


@pytest.mark.slow
def test_the_kernels_stay_within_their_arrays():
    """Compiled code checks no index; the interpreter checks them all."""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", INTERPRETED], env=environment, check=True)
