import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamhosd_services.dashboard.traces import POINTS, Traces


def traces_of(start, values):
    column = np.asarray(values)[:, None]
    return Traces.of(start, column, column, column[:, :, None], column)


@given(st.integers(0, 10**9), st.integers(1, 30_000), st.floats(0.1, 0.9))
def test_thinning_keeps_a_lone_peak_in_its_place(start, span, share):
    values = np.zeros(span)
    peak = int(share * span)
    values[peak] = 7
    thin = traces_of(start, values).thinned(span)
    assert len(thin.input) <= POINTS
    assert thin.input.max() == 7
    assert abs(thin.start + thin.step * thin.input.argmax() - (start + peak)) < 2 * thin.step


def test_a_scrolling_trace_keeps_its_points():
    values = np.random.default_rng(0).standard_normal(20_000)
    before = traces_of(0, values[:10_000]).thinned(10_000)
    after = traces_of(37, values[37:10_037]).thinned(10_000)
    shift = (after.start - before.start) // before.step
    np.testing.assert_array_equal(before.input[shift:], after.input[: len(before.input) - shift])


def test_a_dropped_message_leaves_a_hole():
    joined = Traces.join([traces_of(10, [1, 2]), traces_of(14, [3])])
    assert joined.start == 10
    np.testing.assert_array_equal(joined.input[:, 0], [1, 2, np.nan, np.nan, 3])


def test_complex_signals_show_their_real_part():
    assert traces_of(0, [1 + 2j]).input.tolist() == [[1]]
