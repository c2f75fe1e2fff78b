import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from streamhosd.scoring import Score, score

times = st.lists(st.integers(0, 100), max_size=12)


@given(times, times, st.integers(0, 10))
def test_hits_are_the_most_that_one_to_one_pairing_allows(found, truth, tolerance):
    close = np.abs(np.subtract.outer(found, truth)) <= tolerance
    most = close[linear_sum_assignment(close, maximize=True)].sum()
    assert score(found, truth, tolerance) == (most, len(found) - most, len(truth) - most)


def test_rates():
    counts = Score(hits=6, false_alarms=2, misses=4)
    assert (counts.sensitivity, counts.precision, counts.f1) == (0.6, 0.75, 2 / 3)
