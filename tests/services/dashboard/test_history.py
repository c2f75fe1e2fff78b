import numpy as np
import pytest

from streamhosd_services.dashboard.history import EventHistory, rate_over_time


def test_a_steady_rhythm_has_a_steady_rate_up_to_the_present():
    beats = np.arange(0.5, 100, 0.8)
    rates = rate_over_time(beats, np.linspace(2, beats[-1] + 0.7, 150), smoothing=10)
    assert rates == pytest.approx(75)


def test_the_rate_falls_when_the_beats_stop():
    rates = rate_over_time(np.arange(0, 50.0), np.array([45.0, 100.0]), smoothing=10)
    assert rates[0] == pytest.approx(60)
    assert rates[1] < 2


def test_old_events_are_forgotten_and_the_rest_sorted():
    history = EventHistory()
    for sample in (10, 20, 500, 490):
        history.add(sample, label=1, score=5.0)
    history.keep_last(100)
    assert history.table()["sample"].tolist() == [490, 500]
