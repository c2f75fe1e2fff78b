import numpy as np

from streamhosd.recordings import Block
from streamhosd.recordings.gaps import GapFiller

NAN = np.nan


def block(values, missing):
    return Block(np.array(values, float)[:, None], np.array(values) / 10, np.array(missing))


def test_short_gaps_are_bridged_longer_ones_are_nan_and_long_ones_are_shortened():
    filler = GapFiller(window=1.0, rate=2.0)
    blocks = [block([0, 1, 3, 7], [0, 0, 1, 3]), block([108, 109], [100, 0])]
    even = np.concatenate([piece for each in blocks for piece in filler.fill(each)])[:, 0]
    np.testing.assert_array_equal(even, [0, 1, 3, 3, *[NAN] * 3, 7, *[NAN] * 6, 108, 109])
    assert (filler.rows, filler.left_out) == (6, 94)
    rows, times = filler.locate(np.array([0, 3, 7, 14, 15]))
    assert (rows.tolist(), times.tolist()) == ([0, 2, 3, 4, 5], [0, 0.3, 0.7, 10.8, 10.9])


def test_many_gaps_do_not_make_a_large_piece():
    filler = GapFiller(window=1.0, rate=100.0)
    lengths = [len(piece) for piece in filler.fill(block(range(1000), [500] * 1000))]
    assert (max(lengths), sum(lengths)) == (6000, 203 * 1000)


def test_a_place_in_a_shortened_gap_counts_from_the_nearer_edge():
    filler = GapFiller(window=0.2, rate=10.0)
    for each in [block([0, 1], [0, 0]), block([102, 103], [100, 0])]:
        list(filler.fill(each))
    times = [filler.time_of(place) for place in (0.5, 2, 7, 8.25, 10)]
    np.testing.assert_allclose(times, [0.05, 0.2, 10.1, 10.225, 10.4])
