import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhosd.kernels import vectors
from streamhosd.kernels.lanes import WIDTH, aligned_zeros, padded
from tests.twins import both_ways  # noqa: F401

LENGTHS = st.integers(0, 3 * WIDTH + 1)


def draw(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


@given(LENGTHS, st.integers(0, 5))
def test_products(length, start):
    left, right = draw(3, length + 1), draw(3, length + 7)
    stretch = right[:, start : start + length]
    assert vectors.dot(left[0], right[0]) == pytest.approx(left[0] @ right[0, : length + 1])
    assert vectors.inner(left, right, start, length) == pytest.approx(
        np.vdot(left[:, :length], stretch)
    )
    assert vectors.energy(right, start, length) == pytest.approx(np.vdot(stretch, stretch))


@given(LENGTHS)
@pytest.mark.parametrize(
    ("act", "expected"),
    [
        (lambda x, y: vectors.add_scaled(x, 2.0, y), lambda x, y: x + 2 * y),
        (lambda x, y: vectors.blend(x, 0.5, 2.0, y), lambda x, y: 0.5 * x + 2 * y),
        (lambda x, y: vectors.scale(x, 3.0), lambda x, y: 3 * x),
        (lambda x, y: vectors.copy(x, y), lambda x, y: y),
        (lambda x, y: vectors.fill(x, 7.0), lambda x, y: 0 * x + 7),
        (lambda x, y: vectors.erase(x[None]), lambda x, y: 0 * x),
    ],
    ids=["add_scaled", "blend", "scale", "copy", "fill", "erase"],
)
def test_updates_change_their_target_and_nothing_beyond(act, expected, length):
    memory, source = draw(2, length + WIDTH)
    wanted = np.append(expected(memory[:length], source[:length]), memory[length:])
    act(memory[:length], source)
    np.testing.assert_allclose(memory, wanted)


@given(st.integers(1, 3 * WIDTH))
def test_copy_moves_a_row_towards_its_start(step):
    row = np.arange(100.0)
    vectors.copy(row[:-step], row[step:])
    assert row[:-step].tolist() == list(range(step, 100))


@given(st.integers(1, 9), LENGTHS, st.booleans())
def test_correlate(count, length, add):
    taps, signal, memory = draw(count), draw(count + length + WIDTH), draw(2, length + WIDTH)[0]
    expected = memory.copy()
    expected[:length] = np.correlate(signal, taps)[:length] + add * memory[:length]
    vectors.correlate(taps, signal, memory[:length], add)
    np.testing.assert_allclose(memory, expected, atol=1e-12)


@given(st.integers(1, 2 * WIDTH))
def test_no_bit_of_a_correlation_depends_on_where_the_call_began(start):
    taps, signal, whole, part = draw(13), draw(100), np.zeros(50), np.zeros(50 - start)
    vectors.correlate(taps, signal, whole, False)
    vectors.correlate(taps, signal[start:], part, False)
    assert np.array_equal(part, whole[start:])


@given(st.floats(-2, 2), st.sampled_from([-3.0, 0.5]))
def test_vertex(top, curvature):
    values = curvature * (np.array([-1, 0, 1]) - top) ** 2 + 1
    assert vectors.vertex(*values) == pytest.approx(np.clip(top, -0.5, 0.5), abs=1e-9)
    assert vectors.vertex(1.0, 2.0, 3.0) == 0


def test_highest_takes_the_first_and_passes_over_nan():
    values = np.array([np.nan, 2, -5, 2])
    assert (vectors.highest(values, False), vectors.highest(values, True)) == (1, 2)


def test_lanes_are_whole_and_aligned():
    assert [padded(count) for count in (0, 1, WIDTH, WIDTH + 1)] == [0, WIDTH, WIDTH, 2 * WIDTH]
    arrays = [aligned_zeros((3, length)) for length in range(1, 20)]
    assert {array.ctypes.data % (WIDTH * array.itemsize) for array in arrays} == {0}
