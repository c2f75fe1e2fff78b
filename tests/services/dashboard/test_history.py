import numpy as np
import pytest

from streamhosd_services.dashboard.history import (
    EventHistory,
    known_rates,
    mean_rate,
    rate_over_time,
    still_pending,
)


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


def test_no_rate_is_given_in_a_hole_and_none_is_dragged_down_by_it():
    beats = np.concatenate([np.arange(0, 40.0), np.arange(70, 100.0, 0.5)])
    holes, grid = [(50, 69.5), (39.2, 60)], np.array([0.5, 39, 45, 65, 70.2, 72, 99])
    (rates,) = known_rates([beats], grid, 20, holes)
    np.testing.assert_allclose(rates, [np.nan, 60, np.nan, np.nan, np.nan, 120, 120])
    assert mean_rate(beats, holes) == pytest.approx(60 * (39 + 59) / (39 + 29.5))
    assert mean_rate(beats, [(0.5, np.inf)]) is None


def test_a_prompt_event_goes_when_it_is_settled_passed_over_or_overdue():
    prompt, settled = EventHistory(), EventHistory()
    for sample, source in [(400, 1), (600, 0), (650, 1), (703, 0), (800, 0)]:
        prompt.add(sample, 0, 9.0, source)
    settled.add(700, 0, 9.0, source=0)
    pending = still_pending(prompt.table(), settled.table(), now=1000, window=100, refractory=20)
    assert pending["sample"].tolist() == [650, 800]
