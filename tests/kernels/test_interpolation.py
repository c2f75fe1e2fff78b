"""Against a sum of sinusoids, up to the third of the rate that the working band reaches."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhosd.kernels.interpolation import REACH, read, refine_peak, upsample, value_at
from tests.twins import both_ways, bump  # noqa: F401


def wave(times):
    return np.mean([np.cos(2 * np.pi * f * times + 9 * f) for f in (0, 0.05, 0.17, 0.33)], axis=0)


ROW = wave(np.arange(100))


@given(st.floats(REACH, 40))
def test_reading_between_samples(start):
    out = np.empty(21)
    read(ROW, start, out)
    np.testing.assert_allclose(out, wave(start + np.arange(21)), atol=0.01)
    assert value_at(ROW, start) == pytest.approx(out[0])


def test_whole_samples_and_constants_are_exact():
    out = np.empty(21)
    read(ROW, 9.0, out)
    np.testing.assert_allclose(out, ROW[9:30], atol=1e-12)
    assert value_at(np.full(20, 3.0), 9.37) == pytest.approx(3)


def test_nothing_beyond_the_reach_is_read():
    row = np.full(30, np.nan)
    row[11 - REACH : 11 + REACH] = 1
    assert value_at(row, 10.999) == value_at(row, 10.0) == pytest.approx(1)


@given(st.floats(19.5, 20.5), st.sampled_from([1, -1]))
def test_a_peak_is_refined_to_a_small_fraction_of_a_sample(top, sign):
    row = sign * bump(40, top, 1.3)
    assert refine_peak(row, 100, top + 100.1) == pytest.approx(top + 100, abs=0.03)


@pytest.mark.parametrize("factor", [1, 2, 3, 7])
def test_upsampling(factor):
    out, first = np.empty((50, 2)), REACH * factor + 1
    upsample(np.stack([ROW, -ROW]), first, factor, out)
    np.testing.assert_allclose(
        out, np.outer(wave((first + np.arange(50)) / factor), [1, -1]), atol=0.01
    )
