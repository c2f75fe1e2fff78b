import doctest
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as sp

from streamhosd import Detector, decompose, open_recording, simulate
from streamhosd.batch import alignment, decomposition
from streamhosd.scoring import match, score

BASE = simulate.ecg(60)
RATE = BASE.rate
TIME = np.arange(len(BASE.signal)) / RATE
MIXED = simulate.ecg(noise=0.1, ectopic=0.15)


def samples(result, component=None):
    return np.array([e.sample for e in result.events if component in (None, e.component)], int)


def f1(result, truth, seconds=0.02, component=None):
    return score(samples(result, component), truth, seconds * result.rate).f1


def noise(*shape):
    return np.random.default_rng(1).standard_normal(shape)


@pytest.mark.parametrize("module", [alignment, decomposition])
def test_the_examples_in_the_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed


def test_one_shape_gives_one_component_that_is_the_clean_signal():
    result = decompose(simulate.ecg(60, noise=0.1).signal, RATE)
    (component,) = result.components
    assert f1(result, BASE.samples, seconds=1 / RATE) == 1
    assert {event.label for event in result.events} == {0}
    assert np.corrcoef(component.signal[:, 0], simulate.ecg(60, noise=0).signal)[0, 1] > 0.98
    assert component.waveform.argmax() == component.anchor
    assert component.waveform.max() == pytest.approx(1, abs=0.1)
    assert component.bicoherence.shape == (len(component.frequencies),) * 2


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preset": "ecg"},
        {"order": 4},
        {"detection_filter": "delay"},
        {"normalization": "bicoherence"},
        {"normalization": "gaussian"},
        {"threshold": 5},
        {"thresholding": "soft"},
        {"merge": False},
    ],
    ids=str,
)
def test_two_shapes_give_two_classes(options):
    result = decompose(MIXED.signal, RATE, **options)
    assert f1(result, MIXED.samples) > 0.98
    found, true = match(samples(result), MIXED.samples, 5)
    assert [result.events[index].label for index in found] == MIXED.kinds[true].tolist()


def test_one_component_finds_the_other_shape_too_where_it_fits_best():
    result = decompose(MIXED.signal, RATE, components=1, threshold=4.5)
    assert f1(result, MIXED.samples, seconds=0.05) > 0.98
    found, true = match(samples(result), MIXED.samples, 0.05 * RATE)
    assert [result.events[index].label for index in found] == MIXED.kinds[true].tolist()


@pytest.mark.parametrize(("ectopic", "least"), [(0, 0.98), (0.15, 0.9)])
def test_the_cumulant_threshold_finds_the_beats_unless_opposite_ones_raise_it(ectopic, least):
    truth = simulate.ecg(noise=0.1, ectopic=ectopic)
    assert f1(decompose(truth.signal, RATE, threshold="cumulant"), truth.samples) > least


def test_two_shapes_give_two_components():
    result = decompose(MIXED.signal, RATE)
    assert len(result.components) == 2
    for kind in (0, 1):
        assert f1(result, MIXED.samples[MIXED.kinds == kind], component=kind) == 1


@pytest.mark.parametrize("rate", [128, 360, 1000, 4000])
@pytest.mark.parametrize("gains", [[1.0], [1.0, -50.0], [1 + 2j]], ids=str)
def test_results_are_at_the_rate_and_in_the_units_of_the_input(rate, gains):
    truth = simulate.ecg(30.003, rate)
    signal = np.outer(truth.signal, gains)
    signal += 0.02 * noise(*signal.shape) * gains
    signal.flags.writeable = False
    result = decompose(signal, rate)
    assert f1(result, truth.samples, seconds=0.008) == 1
    assert all(event.time == event.sample / rate for event in result.events)
    np.testing.assert_allclose(sum(c.signal for c in result.components) + result.residual, signal)

    first = result.components[0]
    np.testing.assert_allclose(first.waveform[first.anchor], gains, rtol=0.15)
    output = sp.fftconvolve(signal, first.filter, "same", axes=0).sum(axis=1).real
    ratios = output[samples(result)] / [event.score for event in result.events]
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    "signal",
    [
        -BASE.signal,
        BASE.signal * 1e-200,
        BASE.signal * 1e200,
        (BASE.signal * 1000).astype(np.int16),
        BASE.signal.tolist(),
        (BASE.signal + 100 + 5 * np.sin(0.2 * np.pi * TIME)).astype(np.float32),
        BASE.signal + np.sin(100 * np.pi * TIME) * np.minimum(TIME, 1),
        simulate.ecg(60, noise=0).signal,
        simulate.ecg(60, shape=(*simulate.NORMAL_BEAT[:4], (0.26, 0.045, 1.5))).signal,
        np.column_stack([BASE.signal, BASE.signal, 0 * TIME, np.nan * TIME]),
        np.outer(BASE.signal, noise(24)) + 0.5 * noise(len(TIME), 24),
    ],
    ids=[
        "inverted",
        "tiny",
        "huge",
        "counts",
        "list",
        "drift",
        "hum",
        "noiseless",
        "tall-t",
        "dead-channels",
        "many",
    ],
)
def test_the_same_beats_are_found_in_other_guises(signal):
    assert f1(decompose(signal, RATE), BASE.samples, seconds=1 / RATE) == 1


@pytest.mark.parametrize("filling", [np.nan, np.inf, 0.0, np.ma.masked], ids=str)
def test_a_gap_holds_no_event_and_costs_no_other(filling):
    signal = np.ma.array(BASE.signal, copy=True)
    start, stop = BASE.samples[[20, 40]] + 120
    signal[start:stop] = filling
    result = decompose(signal, RATE)
    assert f1(result, np.delete(BASE.samples, np.s_[21:41])) == 1
    assert np.isfinite(result.components[0].signal).all()
    assert (np.isfinite(result.residual[:, 0]) == np.isfinite(signal.filled(np.nan))).all()


@pytest.mark.parametrize(
    "artifact", [100 * noise(len(TIME)) * (TIME < 3), 50.0 * (abs(TIME - 2) < 0.15)]
)
def test_an_artifact_is_not_learned(artifact):
    result = decompose(BASE.signal + artifact, RATE)
    found, start = samples(result), 6 * RATE
    assert score(found[found > start], BASE.samples[BASE.samples > start], 1).f1 == 1
    clean = decompose(BASE.signal, RATE).components[0].waveform
    assert np.corrcoef(result.components[0].waveform.T, clean.T)[0, 1] > 0.95


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize(
    "signal",
    [
        noise(len(TIME)),
        noise(1500),
        sp.lfilter([1], [1, -0.98], noise(len(TIME), 3), axis=0),
        noise(len(TIME)) + 500 * (abs(TIME - 30) < 0.15),
        np.sin(100 * np.pi * TIME),
        np.full(len(TIME), 3.0),
        np.full(len(TIME), np.nan),
    ],
    ids=["white", "short", "coloured", "one-pulse", "hum", "constant", "missing"],
)
def test_where_nothing_recurs_nothing_is_found(signal, order):
    result = decompose(signal, RATE, order=order)
    assert (result.events, result.components) == ((), ())
    np.testing.assert_array_equal(result.residual, signal.reshape(len(signal), -1))


def test_order_4_finds_a_transient_of_random_sign():
    signs = np.sign(noise(len(BASE.samples)))
    times, shape = BASE.samples / RATE, ((0, 0.009, 1), (0.025, 0.01, -0.5))
    up, down = (simulate.render(shape, times[signs == sign], 60, RATE) for sign in (1, -1))
    result = decompose(up - down + 0.2 * noise(len(TIME)), RATE, order=4)
    assert f1(result, BASE.samples) == 1
    assert abs(np.sign([event.amplitude for event in result.events]) @ signs) == len(signs)


@pytest.mark.parametrize("spectra", ["auto", "cross"])
@pytest.mark.parametrize("as_complex", [False, True])
def test_two_channels_with_shared_noise_beat_each_alone(spectra, as_complex):
    both = np.outer(BASE.signal, [1, 0.2]) + noise(len(TIME), 3) @ [[1, 1], [0.1, 0], [0, 0.1]]
    assert max(f1(decompose(alone, RATE), BASE.samples) for alone in both.T) < 0.7
    signal = both @ [1, 1j] if as_complex else both
    assert f1(decompose(signal, RATE, spectra=spectra), BASE.samples) > 0.98


def test_without_merging_each_unit_is_a_source_of_its_own():
    shapes = (
        ((0, 1e-4, -1), (4e-4, 2e-4, 0.3)),
        ((0, 2e-4, -0.8), (8e-4, 3e-4, 0.4)),
        ((-3e-4, 1e-4, 0.5), (0, 1.2e-4, -0.9)),
    )
    trains = np.cumsum(0.003 + np.random.default_rng(0).exponential(0.07, (3, 100)), axis=1)
    signal = sum(simulate.render(s, t, 10, 30e3) for s, t in zip(shapes, trains, strict=True))
    result = decompose(signal + 0.08 * noise(len(signal)), 30e3, "spikes", merge=False)
    for times in trains:
        assert max(f1(result, times * 30e3, 3e-4, component) for component in range(3)) > 0.93


def test_without_merging_two_rhythms_that_overlap_are_two_sources():
    fast = np.cumsum(np.random.default_rng(0).uniform(0.4, 0.5, 130))
    second = simulate.render(((0, 0.012, -0.4), (0.03, 0.01, 0.3)), fast, 60, RATE)
    result = decompose(BASE.signal + second, RATE, components=2, merge=False)
    assert f1(result, BASE.samples, component=0) == 1
    assert f1(result, fast * RATE, seconds=0.04, component=1) > 0.95


def test_dense_trains_of_occurrences_are_not_taken_for_bursts_of_noise():
    times = np.add.outer([10, 40], 0.3 * np.arange(7)).ravel()
    blinks = simulate.render(((0, 0.05, 5),), times, 60, RATE) + noise(len(TIME))
    result = decompose(blinks, RATE, band=(0.5, 12), window=1.2)
    assert f1(result, times * RATE, seconds=0.04) == 1


def test_a_soft_threshold_fades_occurrences_that_are_near_it():
    signal = simulate.ecg(60, noise=0.2).signal
    threshold = 0.75 * np.median([event.score for event in decompose(signal, RATE).events])
    hard, soft = (
        decompose(signal, RATE, components=1, threshold=threshold, thresholding=kind)
        for kind in ("hard", "soft")
    )
    assert f1(hard, BASE.samples) > 0.9
    assert min(event.score for event in hard.events) > threshold
    kept, faded = (each.components[0].signal[samples(hard), 0] for each in (hard, soft))
    shares = (faded / kept)[kept > 0.5]  # An event of an unlearned shape is not drawn.
    assert len(shares) > 0.95 * len(kept)
    assert np.quantile(shares, 0.2) < 0.97
    assert shares.max() < 1.02


def test_a_pattern_too_faint_for_the_live_search_is_found():
    truth = simulate.ecg(240, noise=0)
    signal = truth.signal + 0.6 * noise(len(truth.signal))
    detector = Detector(RATE)
    live = [event.sample for event in detector.process(signal).settled + detector.flush().settled]
    assert score(live, truth.samples, 0.04 * RATE).f1 < 0.6
    assert f1(decompose(signal, RATE), truth.samples, seconds=0.04) > 0.85


def test_settled_events_have_source_confidence_and_interval():
    result = decompose(MIXED.signal, RATE)
    assert [event[2:6] for event in result.settled] == [event[2:] for event in result.events]
    assert {event.source for event in result.settled} == {0}
    assert min(event.confidence for event in result.settled) > 0.9
    first, *intervals = (event.interval for event in result.settled)
    assert np.isnan(first)
    np.testing.assert_allclose(intervals, np.diff(MIXED.samples) / RATE, atol=0.012)
    assert result.episodes == ()


def test_a_pause_and_a_gap_are_one_episode_each():
    times = BASE.samples / RATE
    kept = times[abs(times - 15) > 3]
    signal = simulate.render(simulate.NORMAL_BEAT, kept, 60, RATE) + 0.02 * noise(len(TIME))
    signal[(TIME >= 40) & (TIME < 45)] = np.nan
    pause, gap = decompose(signal, RATE).episodes
    assert (pause.kind, gap.kind) == ("pause", "unreadable")
    assert pause[1:3] == pytest.approx((kept[kept < 15][-1], kept[kept > 15][0]), abs=0.1)
    assert gap[1:3] == pytest.approx((40, 45), abs=0.6)


def test_the_preset_auto_finds_the_time_scale_or_says_that_there_is_none():
    result = decompose(BASE.signal, 8 * RATE, "auto")
    assert f1(result, BASE.samples, seconds=0.002) == 1
    assert result.settings.window < 0.25
    nothing = decompose(noise(3000), RATE, "auto")
    assert (nothing.events, nothing.components) == ((), ())
    assert "window" in nothing.settings.undecided
    np.testing.assert_array_equal(nothing.residual, noise(3000, 1))


@pytest.mark.parametrize(
    "options",
    [{"window": 0.125}, {"max_delay": 1e-3}, {"window": 8, "band": (0.05, 5), "refractory": 1.6}],
    ids=str,
)
def test_settings_that_a_live_detector_cannot_meet_are_served(options):
    rate = RATE / max(options.get("window", 1), 1)
    with pytest.raises(ValueError, match="must"):
        Detector(rate, **options)
    assert f1(decompose(BASE.signal, rate, **options), BASE.samples, seconds=5 / rate) == 1


@pytest.mark.parametrize("kind", ["frame", "recording", "path", "raw"])
def test_a_recording_brings_its_own_rate(kind, tmp_path):
    source = pd.DataFrame({"time": TIME, "ecg": BASE.signal})
    if kind == "raw":
        mne = pytest.importorskip("mne")
        source = mne.io.RawArray(BASE.signal[None], mne.create_info(1, RATE, "ecg"), verbose=False)
    elif kind != "frame":
        source.to_csv(path := tmp_path / "ecg.csv", index=False)
        source = path if kind == "path" else open_recording(path)
    result = decompose(source, preset="ecg")
    assert result.rate == pytest.approx(RATE)
    assert f1(result, BASE.samples, seconds=1 / RATE) == 1
    assert result.residual.shape == (len(TIME), 1)


def test_a_frame_with_a_rate_is_plain_samples():
    frame = pd.DataFrame({"time": TIME, "ecg": BASE.signal})
    assert decompose(frame, RATE).residual.shape == frame.shape
    with pytest.raises(ValueError, match="has a rate of 250 Hz, not 100"):
        decompose(open_recording(frame), 100)


def test_across_a_gap_in_a_recording_events_keep_its_rows_and_times():
    start, stop = BASE.samples[[20, 40]] + 120
    frame = pd.DataFrame({"time": TIME, "ecg": BASE.signal}).drop(range(start, stop))
    result = decompose(frame)
    beats = np.delete(BASE.samples, np.s_[21:41])
    assert f1(result, frame.index.get_indexer(beats), seconds=1 / RATE) == 1
    for events in (result.events, result.settled):
        np.testing.assert_allclose([event.time for event in events], beats / RATE, atol=1.1 / RATE)
    assert np.isnan(result.settled[21].interval)
    (gap,) = result.episodes
    assert gap[1:3] == pytest.approx((start / RATE, stop / RATE), abs=0.6)
    total = sum(component.signal for component in result.components) + result.residual
    np.testing.assert_allclose(total[:, 0], frame.ecg, atol=1e-12)


def test_progress_rises_from_0_to_1():
    shares = []
    decompose(MIXED.signal, RATE, progress=shares.append)
    assert shares == sorted(set(shares))
    assert (shares[0], shares[-1]) == (0, 1)
    assert len(shares) > 2


def test_a_result_can_be_sent_to_another_process():
    result = decompose(BASE.signal, RATE)
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.components[0].signal, result.components[0].signal)


@pytest.mark.parametrize(
    ("signal", "rate", "options", "message"),
    [
        (BASE.signal, None, {}, "rate must be"),
        (BASE.signal, 0, {}, "rate must be"),
        (BASE.signal, np.nan, {}, "rate must be"),
        (BASE.signal, "250", {}, "rate must be"),
        (BASE.signal, RATE, {"windw": 1}, "did you mean 'window'"),
        (BASE.signal, RATE, {"preset": "spikes"}, "too little of the band"),
        (BASE.signal, RATE, {"band": (20, 30)}, "too narrow.*order=4"),
        (BASE.signal, RATE, {"order": 4, "window": 15, "band": (0, 110)}, "GiB"),
        (BASE.signal[:300], RATE, {}, "300 samples, and needs 1000"),
        ([], RATE, {}, "0 samples"),
        (BASE.signal[None], RATE, {}, "transpose"),
        (np.zeros((2000, 0)), RATE, {}, "must be .samples,"),
        (np.zeros((2000, 2, 2)), RATE, {}, "must be .samples,"),
        (["a"] * 2000, RATE, {}, "numbers"),
        (None, RATE, {}, "numbers"),
    ],
)
def test_wrong_arguments_are_refused(signal, rate, options, message):
    with pytest.raises(ValueError, match=message):
        decompose(signal, rate, **options)


@settings(max_examples=25)
@given(
    st.integers(0, 1000),
    st.floats(0.25, 1),
    st.floats(30, 400),
    st.sampled_from([3, 4]),
    st.booleans(),
    st.sampled_from(["adaptive", "cumulant", 0.5, 1e3]),
)
def test_any_spiky_signal_gives_a_consistent_result(seed, window, high, order, merge, threshold):
    rng = np.random.default_rng(seed)
    signal = rng.standard_normal((rng.integers(2000, 4000), rng.integers(1, 4))) ** 4
    signal[rng.random(signal.shape) < 0.01] = np.nan
    options = {"window": window, "band": (0, high), "order": order, "threshold": threshold}
    result = decompose(signal, RATE, merge=merge, components=2, **options)
    total = sum(component.signal for component in result.components) + result.residual
    np.testing.assert_allclose(total, signal, atol=1e-9)
    found = samples(result)
    assert (np.diff(found) >= 0).all()
    assert ((found >= 0) & (found < len(signal))).all()
    for source in range(2):
        times = [event.time for event in result.settled if event.source == source]
        assert (np.diff(times) >= result.settings.refractory - 1e-9).all()
