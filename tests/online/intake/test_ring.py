import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamhosd.online.intake.ring import Ring, empty, make_room, since
from tests.twins import both_ways  # noqa: F401

HISTORY, FUTURE = 30, 8
stretch = since.__wrapped__  # Compiled, it can give its view to other kernels only.


@given(st.lists(st.integers(0, FUTURE), min_size=20, max_size=60))
def test_the_history_and_what_was_written_ahead_stay_and_new_room_is_zero(steps):
    ring, now = Ring(2, HISTORY, FUTURE), 0
    endless = np.zeros((2, HISTORY + sum(steps) + FUTURE))
    for step in steps:
        make_room(ring, now)
        for row in range(2):
            added = now + row + np.arange(FUTURE)
            stretch(ring, row, now)[:FUTURE] += added
            endless[row, HISTORY + now :][:FUTURE] += added
            held = stretch(ring, row, now - HISTORY)[: HISTORY + FUTURE]
            assert np.array_equal(held, endless[row, now:][: HISTORY + FUTURE])
        now += step


def test_an_emptied_ring_starts_at_any_time():
    ring = Ring(1, HISTORY, FUTURE)
    ring.rows[:] = 1
    empty(ring, -500)
    assert stretch(ring, 0, -500 - HISTORY)[: HISTORY + FUTURE].tolist() == [0] * (HISTORY + FUTURE)
