import math

import pytest

from streamhosd import Episode, Event, Settled, to_frame

ROWS = {
    Event: Event(250, 1.0, 0, 0, 9.5, 1.0),
    Settled: Settled(250, 1.001, 0, 0, 9.5, 1.0, 1, 0.99, math.nan),
    Episode: Episode("pause", 1.0, None, None, 0),
}


@pytest.mark.parametrize("kind", ROWS)
def test_an_empty_frame_has_the_columns_and_number_types_of_a_full_one(kind):
    full, empty = to_frame([ROWS[kind]]), to_frame([], kind)
    assert tuple(full) == tuple(empty) == kind._fields
    assert full.select_dtypes("number").dtypes.equals(empty.select_dtypes("number").dtypes)


def test_what_an_episode_lacks_is_missing_and_the_rest_stay_numbers():
    frame = to_frame([ROWS[Episode], Episode("bad-channel", 2.0, 5.0, 3, None)])
    assert frame[["end", "channel"]].isna().to_numpy().tolist() == [[True, True], [False, False]]
    assert (frame["end"] - frame["start"]).sum() == 3
    assert frame["channel"].dtype == "Int64"
