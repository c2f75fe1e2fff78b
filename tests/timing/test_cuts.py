"""The same stamps give the same verdict, to the last bit, however they are cut into chunks."""

from types import SimpleNamespace

import numpy as np
import pytest

from streamhosd.recordings.clock import Clock
from streamhosd.timing import Faults, Timekeeper, Timeline
from streamhosd_services.sources.base import Chunk

RATE = 100.0
seeds = pytest.mark.parametrize("seed", range(25))


def troubled(rng):
    """Values and stamps of a random sender, with a random choice of faults."""
    size = rng.choice([1, 5, 12, 150])
    rate = RATE * rng.choice([1, 1, 1.0001, 0.8])
    packets = (50 + np.arange(2400) / rate).reshape(-1, size)
    packets = packets[rng.random(len(packets)) >= rng.choice([0, 0, 0.05, 0.35])]
    delays = rng.exponential(rng.choice([0.001, 0.01, 0.05]), (len(packets), 1))
    stamps = [
        packets,
        packets,
        np.floor(packets * 64) / 64,
        packets + delays,
        np.broadcast_to(packets[:, -1:] + delays, packets.shape),
    ][rng.integers(5)].flatten()
    order = np.arange(len(stamps))
    for fault in rng.integers(6, size=rng.integers(4)):
        start = rng.integers(len(stamps))
        stretch = slice(start, start + rng.choice([1, 30, 1200]))
        if fault < 2:
            stamps[start:] += rng.choice([-10, -0.3, -0.02, 0.013, 2, 1e5])
        elif fault < 5:
            stamps[stretch] = [np.nan, stamps[start], rng.normal(50, 50)][fault - 2]
        else:
            order = np.insert(order, start, order[max(start - rng.choice([1, 30, 600]), 0) : start])
    return order[:, None].astype(float), stamps[order] * rng.choice([1, 1, 1, 1000])


def cuts(rng, values, stamps):
    """All at once, row by row, and at random."""
    count = len(stamps)
    for borders in [], range(1, count), *(np.sort(rng.integers(0, count, n)) for n in (5, 200)):
        yield zip(np.split(values, borders), np.split(stamps, borders), strict=True)


def stream_verdict(pulls):
    faults, told = Faults(), set()
    notices = SimpleNamespace(tell=lambda text, kind=None: told.add(text))
    timeline = Timeline(RATE, 200, faults, notices)
    for rows, stamps in pulls:
        timeline.push(Chunk("s", None, RATE, rows, stamps=stamps))
    timeline.drain()
    rows = [np.full(r, -1) if type(r) is int else r[:, 0] for r in timeline.ready]
    places = [timeline.ledger.locate(position) for position in range(timeline.ledger.position)]
    return faults, told, np.concatenate(rows).tolist(), places


def file_verdict(blocks):
    warnings = []
    timed = Clock(RATE, RATE, warnings.append).follow(blocks)
    return [np.concatenate(part).tolist() for part in zip(*timed, strict=True)], warnings


@seeds
@pytest.mark.parametrize("verdict", [stream_verdict, file_verdict])
def test_cuts_change_nothing(verdict, seed):
    rng = np.random.default_rng(seed)
    whole, *others = map(verdict, cuts(rng, *troubled(rng)))
    assert [other == whole for other in others] == [True] * 3


@seeds
def test_the_short_way_for_messages_changes_nothing(seed):
    _, stamps = troubled(np.random.default_rng(seed))
    short, long = Timekeeper(RATE, live=True), Timekeeper(RATE, live=True)
    for stamp in stamps[::12].tolist():
        if not short.pass_message(12, stamp):
            short.add_message(12, stamp)
        long.add_message(12, stamp)
        assert short.settled == long.settled
    assert short.stretches == long.stretches
