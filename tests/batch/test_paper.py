"""The paper's results, on a few of the cases that `python -m benchmarks.paper` runs."""

import numpy as np
import pytest

from benchmarks import datasets
from benchmarks.paper import baselines, beat_classes, deconvolution, delays, detection, noisy_ecg
from streamhosd import decompose


def test_fig_2_delays_survive_noise_out_of_band_where_second_order_methods_fail():
    assert delays.mean_correlation("Bispectral", 5, -20, 9, 64, 3) >= 0.97
    for method in ("SVD", "Woody"):
        assert delays.mean_correlation(method, 5, 5, 9, 64, 3) >= 0.97
        assert delays.mean_correlation(method, 5, -20, 9, 64, 3) < 0.3


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_fig_4_under_skewed_noise_the_ecg_is_among_four_components():
    def scores(in_band, out_band):
        noisy = (noisy_ecg.with_noise(c, in_band, out_band, True) for c in noisy_ecg.excerpts())
        return np.array([detection.bispectral_scores(case) for case in noisy])

    assert scores(5, 0).max(axis=1).min() >= 0.97
    # In stronger noise the first component may be the noise itself, and a later one the ECG.
    strong = scores(5, -15)
    assert ((strong[:, 0] < 0.5) & (strong.max(axis=1) > 0.9)).any()


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("leads", [1, 2])
def test_fig_5_ventricular_beats_have_a_class_of_their_own(leads):
    case = beat_classes.excerpt(leads)
    events = decompose(case.signal, case.rate, components=4).events
    score = beat_classes.ventricular_score(case, events)
    assert min(score.sensitivity, score.precision) >= 0.93
    # The two most common classes are the normal and the ventricular one.
    homes = [np.bincount([e.component for e in events if e.label == k]).argmax() for k in (0, 1)]
    assert homes == [0, 1]


@pytest.mark.usefixtures("data")
def test_fig_6_the_deconvolution_baseline_works_in_mild_noise():
    case = noisy_ecg.with_noise(noisy_ecg.excerpts()[0], 5, 0)
    assert noisy_ecg.assisted_score(case, baselines.med_output(case.signal[:, 0], 64)) > 0.95
    assert noisy_ecg.assisted_score(case, np.random.default_rng(0).random(len(case.signal))) < 0.5


@pytest.mark.usefixtures("data")
def test_fig_6_in_strong_noise_out_of_band_a_long_delay_filter_is_ideal_and_deconvolution_fails():
    cases = noisy_ecg.excerpts()

    def f1(method):
        noisy = (noisy_ecg.with_noise(case, 5, -20) for case in cases)
        return np.mean([deconvolution.measure(method, case, 256)[0] for case in noisy])

    ideal = np.mean([deconvolution.ideal_score(case, 5, -20) for case in cases])
    assert f1("Order 3") > ideal - 0.1 > f1("Kurtosis MED") + 0.2


@pytest.mark.usefixtures("data")
def test_rare_ventricular_beats_are_found_behind_the_normal_ones():
    case = datasets.annotated("mitdb", "205").leads(1)
    events = decompose(case.signal, case.rate).events
    assert case.score([event.sample for event in events]).f1 >= 0.995


@pytest.mark.usefixtures("data")
def test_the_fetal_beat_is_a_component():
    case = datasets.fetal()[0]
    result = decompose(case.signal, case.rate, "fetal-ecg")
    assert max(noisy_ecg.component_scores(case, result)) >= 0.95
