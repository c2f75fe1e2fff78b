import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhosd.hosd.threshold import cumulant_threshold, window_weight
from tests.hosd import naive


@given(st.sampled_from([3, 4]), st.integers(0, 1000), st.integers(0, 20))
def test_threshold_agrees_with_the_equations(order, seed, outliers):
    rng = np.random.default_rng(seed)
    values = rng.normal(0.2, 1, 300)
    values[:outliers] += rng.uniform(-6, 12, outliers)
    before = values.copy()
    found = cumulant_threshold(values, np.empty(400), order)
    assert found == naive.cumulant_threshold(values, order)
    assert (values == before).all()


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("count", [0, 1, 50])
def test_silence_has_a_threshold_of_zero(order, count):
    assert cumulant_threshold(np.zeros(count), np.empty(50), order) == 0


def test_windows():
    assert [window_weight(value, 4.0, False) for value in (-9.0, 4.0, 4.1)] == [0, 0, 1]
    soft = [window_weight(value, 4.0, True) for value in (-9.0, 3.0, 4.0, 5.0, 1e9)]
    assert soft == pytest.approx([0, 0.12, 0.5, 0.88, 1], abs=0.005)
