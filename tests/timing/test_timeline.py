"""Stream time on its own. Each sample's value is its true time, so every claim can be checked."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhosd.timing import Faults, Timeline
from streamhosd_services.notices import Notices
from streamhosd_services.sources.base import Chunk

RATE = 250.0
transports = pytest.mark.parametrize("transport", ["messages", "samples"])
seeds = pytest.mark.parametrize("seed", range(2))


def packets(seconds, size=12, rate=RATE):
    return list((100 + np.arange(int(seconds * rate) // size * size) / rate).reshape(-1, size))


def chunks(transport, truths, stamps=None, rate=RATE, seed=0):
    """As numbered messages, or as stamped samples that are pulled with no regard for packets."""
    stamps = truths if stamps is None else stamps
    if transport == "messages":
        pairs = enumerate(zip(truths, stamps, strict=True))
        return [Chunk("s", seq, rate, true[:, None], float(at[0])) for seq, (true, at) in pairs]
    rng = np.random.default_rng(seed)
    borders = np.cumsum([len(true) for true in truths])[:-1]
    borders = np.union1d(borders[rng.random(len(borders)) < 0.8], borders[::7] - 1)
    pulls = (np.split(np.concatenate(parts), borders) for parts in (truths, stamps))
    return [
        Chunk("s", None, rate, true[:, None], stamps=at) for true, at in zip(*pulls, strict=True)
    ]


class Outcome:
    def __init__(self, arrivals, rate=RATE, stride=1, pause_after=None):
        self.faults = Faults()
        self.timeline = Timeline(rate, 500, self.faults, Notices())
        for count, chunk in enumerate(arrivals, 1):
            self.timeline.push(chunk)
            if count == pause_after:
                self.timeline.drain()
        self.timeline.drain()
        ready = self.timeline.ready
        rows = np.concatenate([np.full(r, np.nan) if type(r) is int else r[:, 0] for r in ready])
        positions = np.flatnonzero(np.isfinite(rows))[::stride]
        self.truth = rows[positions]
        self.samples, self.times = np.array([*map(self.timeline.ledger.locate, positions)]).T
        self.errors = self.times - self.truth


@transports
def test_exact_stamps_pass_untouched(transport, caplog):
    outcome = Outcome(chunks(transport, packets(30)))
    assert outcome.faults == Faults()
    assert np.abs(outcome.errors).max() < 1e-9
    assert not caplog.messages


def test_exact_stamps_are_not_held_back_even_at_a_gap():
    timeline = Timeline(RATE, 500, Faults(), Notices())
    sent = packets(5)
    del sent[50]
    for chunk in chunks("messages", sent):
        timeline.push(chunk)
        if chunk.seq >= 2:
            assert timeline.ready[-1] is chunk.samples


@transports
@pytest.mark.parametrize("size", [1, 12, 200])
@pytest.mark.parametrize("true_rate", [200, 140])
def test_a_wrong_declared_rate_is_named_within_15_s(transport, size, true_rate, caplog):
    outcome = Outcome(chunks(transport, packets(14, size, true_rate), rate=256), rate=256)
    (warning,) = caplog.messages
    assert "256 Hz" in warning
    assert f"{true_rate} Hz" in warning
    assert outcome.faults == Faults()
    assert np.abs(outcome.errors).max() < 1e-3


@transports
def test_a_clock_100_ppm_fast_is_followed_for_an_hour(transport):
    outcome = Outcome(chunks(transport, packets(3600, 500, RATE * 1.0001)), stride=97)
    assert outcome.faults == Faults()
    assert np.abs(outcome.errors).max() < 1e-3


def arrival_stamps(truths, delays, backdated):
    arrivals = np.maximum.accumulate([true[-1] for true in truths] + delays)
    before = np.arange(1 - len(truths[0]), 1) / (RATE if backdated else 1e5)
    return [arrival + before for arrival in arrivals]


@transports
@seeds
@pytest.mark.parametrize("backdated", [False, True])
@pytest.mark.parametrize("link", ["steady", "uniform", "heavy tail", "slots of 30", "slots of 45"])
def test_bursts_stamped_on_arrival_are_no_gaps(transport, link, backdated, seed):
    truths = packets(40)
    rng = np.random.default_rng(seed)
    ends = np.array([true[-1] for true in truths]) + rng.random()
    delays = {
        "steady": rng.uniform(0, 0.001, len(ends)),
        "uniform": rng.uniform(0, 0.04, len(ends)),
        "heavy tail": rng.exponential(0.008, len(ends)) + 0.3 * (rng.random(len(ends)) < 0.005),
        "slots of 30": -ends % 0.030,
        "slots of 45": -ends % 0.045,
    }[link]
    delays[-30:] = np.minimum(delays[-30:], 0.04)
    stamps = arrival_stamps(truths, delays, backdated)
    outcome = Outcome(chunks(transport, truths, stamps, seed=seed))
    assert outcome.faults == Faults()
    settled = outcome.errors[2500:]
    assert np.abs(settled[250:] - settled[:-250]).max() < 0.010


@transports
@pytest.mark.parametrize(("hiccup", "share"), [(0.02, 0.01), (0.004, 0.2)])
def test_a_sender_that_never_makes_up_for_a_hiccup_loses_nothing(transport, hiccup, share):
    rng = np.random.default_rng(0)
    truths = packets(60)
    pauses = rng.uniform(0, 3e-4, len(truths)) + hiccup * (rng.random(len(truths)) < share)
    stamps = arrival_stamps(truths, np.cumsum(pauses), backdated=True)
    outcome = Outcome(chunks(transport, truths, stamps))
    assert outcome.faults == Faults()
    assert np.percentile(np.abs(outcome.times - np.concatenate(stamps)), 99) < 0.03


def lossy(count, seed):
    kept = np.random.default_rng(seed).random(count) > 0.05
    kept[600:642] = False
    kept[[0, -1]] = True
    return kept


@transports
@seeds
def test_loss_is_counted_by_the_stamps_and_shifts_nothing(transport, seed):
    sent = packets(60)
    kept = lossy(len(sent), seed)
    outcome = Outcome(chunks(transport, [p for p, keep in zip(sent, kept, strict=True) if keep]))
    assert outcome.faults.lost_samples == 12 * np.count_nonzero(~kept)
    assert outcome.faults.gaps == np.count_nonzero(np.diff(kept.astype(int)) < 0)
    assert np.abs(outcome.errors).max() < 1e-6
    assert np.array_equal(outcome.samples, np.round((outcome.truth - 100) * RATE))


@transports
@seeds
def test_loss_is_found_under_arrival_stamps_too(transport, seed):
    sent = packets(60)
    kept = lossy(len(sent), seed)
    truths = [p for p, keep in zip(sent, kept, strict=True) if keep]
    delays = np.random.default_rng(seed).uniform(0, 0.008, len(truths))
    outcome = Outcome(chunks(transport, truths, arrival_stamps(truths, delays, True)))
    assert outcome.faults.lost_samples == pytest.approx(12 * np.count_nonzero(~kept), rel=0.1)
    assert np.abs(outcome.errors[2500:]).max() < 0.015


@transports
@seeds
@pytest.mark.parametrize("backdated", [False, True])
@pytest.mark.parametrize("jitter", [0.008, 0.03])
def test_heavy_loss_under_arrival_stamps_is_counted(transport, jitter, backdated, seed):
    rng = np.random.default_rng(seed)
    truths = [packet for packet in packets(60) if rng.random() > 0.35]
    stamps = arrival_stamps(truths, rng.uniform(0, jitter, len(truths)), backdated)
    outcome = Outcome(chunks(transport, truths, stamps))
    lost = (truths[-1][-1] - truths[0][0]) * RATE + 1 - 12 * len(truths)
    assert outcome.faults.lost_samples == pytest.approx(lost, rel=0.02)
    assert outcome.faults.jumps == 0
    assert outcome.timeline.measured_rate == pytest.approx(RATE, rel=0.01)
    assert np.percentile(np.abs(outcome.errors - np.median(outcome.errors)), 90) < 0.02


@transports
@pytest.mark.parametrize("seed", range(4))
def test_loss_under_heavy_jitter_is_counted_or_said_to_be_unknown(transport, seed, caplog):
    rng = np.random.default_rng(seed)
    truths = [packet for packet in packets(60) if rng.random() > 0.35]
    stamps = arrival_stamps(truths, rng.uniform(0, 0.1, len(truths)), backdated=False)
    outcome = Outcome(chunks(transport, truths, stamps))
    is_counted = outcome.faults.lost_samples == pytest.approx(15_000 - 12 * len(truths), rel=0.1)
    assert is_counted or "the stamps cannot tell how many" in caplog.text
    assert np.abs(outcome.errors).max() < 0.5


@transports
def test_a_backlog_that_is_stamped_on_arrival_is_no_fault(transport):
    truths = packets(40)
    delays = np.random.default_rng(0).uniform(0, 0.008, len(truths))
    delays[400] = 5
    outcome = Outcome(chunks(transport, truths, arrival_stamps(truths, delays, backdated=False)))
    assert outcome.faults == Faults()
    assert np.ptp(outcome.errors) < 0.01


@transports
@pytest.mark.parametrize("size", [250, 1250])
def test_a_hole_shorter_than_a_message_is_found_under_jitter(transport, size):
    rng = np.random.default_rng(0)
    truths = [true + 0.5 * (true[0] > 200) for true in packets(200, size)]
    stamps = [true + rng.uniform(0, 0.005) for true in truths]
    outcome = Outcome(chunks(transport, truths, stamps), stride=50)
    assert (outcome.faults.gaps, outcome.faults.jumps) == (1, 0)
    assert np.abs(outcome.errors).max() < 0.010


@pytest.mark.parametrize("stamped", [True, False])
def test_loss_is_counted_by_seq(stamped):
    sent = chunks("messages", packets(60))
    kept = lossy(len(sent), 0)
    arrived = [c if stamped else c._replace(t0=None) for c in sent if kept[c.seq]]
    outcome = Outcome(arrived)
    assert outcome.faults.lost_messages == np.count_nonzero(~kept)
    assert outcome.faults.lost_samples == 12 * np.count_nonzero(~kept)
    assert np.abs(outcome.errors + (0 if stamped else 100)).max() < 1e-6


@pytest.mark.parametrize("jitter", [0, 0.008])
def test_numbers_that_are_skipped_are_no_loss_if_the_stamps_run_on(jitter):
    truths = packets(20, 25)
    delays = np.random.default_rng(0).uniform(0, jitter, len(truths))
    sent = chunks("messages", truths, arrival_stamps(truths, delays, backdated=True))
    outcome = Outcome(chunk._replace(seq=3 * chunk.seq) for chunk in sent)
    assert outcome.faults == Faults(lost_messages=2 * len(sent) - 2)
    assert np.abs(outcome.errors).max() < 1e-6 + 2 * jitter


def test_loss_is_counted_in_a_backlog_that_is_pulled_at_once():
    sent = packets(60)
    kept = lossy(len(sent), 0)
    pulls = np.array_split(np.concatenate(np.array(sent)[kept]), 3)
    outcome = Outcome(Chunk("s", None, RATE, pull[:, None], stamps=pull) for pull in pulls)
    assert outcome.faults.lost_samples == 12 * np.count_nonzero(~kept)
    assert np.abs(outcome.errors).max() < 1e-6


def test_a_message_that_was_overtaken_is_dropped():
    sent = chunks("messages", packets(10))
    sent[50], sent[51] = sent[51], sent[50]
    assert Outcome(sent).faults == Faults(gaps=1, lost_samples=12, lost_messages=1, duplicates=1)


def test_stamps_give_the_size_of_lost_messages_of_uneven_length():
    rng = np.random.default_rng(0)
    truths = np.split(np.concatenate(packets(60)), np.cumsum(rng.integers(1, 50, 400)))
    sent = chunks("messages", truths)
    outcome = Outcome([chunk for chunk in sent if chunk.seq % 10 != 7])
    assert outcome.faults.lost_samples == sum(len(true) for true in truths[7::10])
    assert np.abs(outcome.errors).max() < 1e-6


@transports
@pytest.mark.parametrize("step", [-10, -0.5, 1e6])
def test_a_jump_gets_one_notice_and_time_follows_it(transport, step, caplog):
    truths = packets(40)
    stamps = [true + step * (number >= 400) for number, true in enumerate(truths)]
    outcome = Outcome(chunks(transport, truths, stamps))
    assert outcome.faults == Faults(jumps=1)
    assert len(caplog.messages) == 1
    assert np.abs(outcome.times - np.concatenate(stamps)).max() < 1e-6
    assert np.array_equal(outcome.samples, np.arange(len(truths) * 12))


@transports
@pytest.mark.parametrize("size", [1, 12, 250])
def test_chunks_sent_twice_are_dropped_and_counted(transport, size):
    once = packets(30, size)
    repeats = [1 + (110 <= true[0] < 120) for true in once]
    twice = [true for true, count in zip(once, repeats, strict=True) for _ in range(count)]
    outcome = Outcome(chunks(transport, twice))
    assert outcome.faults == Faults(duplicates=len(twice) - len(once))
    assert np.array_equal(outcome.truth, np.concatenate(once))


def test_messages_sent_twice_under_one_seq_need_no_stamps():
    sent = [chunk._replace(t0=None) for chunk in chunks("messages", packets(10))]
    outcome = Outcome([chunk for chunk in sent for _ in range(2)])
    assert outcome.faults == Faults(duplicates=len(sent))


@transports
def test_a_flat_line_is_no_duplicate(transport):
    stamps = packets(10)
    outcome = Outcome(chunks(transport, [np.zeros(12)] * len(stamps), stamps))
    assert outcome.faults == Faults()


@transports
@pytest.mark.parametrize(
    ("epoch", "per_second", "words"),
    [(1.8e9, 1, "Unix time"), (0, 1e3, "milliseconds"), (1.8e9, 1e9, "Unix time in nanoseconds")],
)
def test_other_clocks_get_one_diagnostic(transport, epoch, per_second, words, caplog):
    truths = packets(30)
    outcome = Outcome(chunks(transport, truths, [(true + epoch) * per_second for true in truths]))
    (diagnostic,) = caplog.messages
    assert words in diagnostic
    assert outcome.faults == Faults()
    assert np.abs(outcome.errors - epoch).max() < 1e-3


def test_a_lone_stamp_in_unix_milliseconds_is_converted(caplog):
    truths = packets(30, 7500)
    outcome = Outcome(chunks("messages", truths, [(true + 1.8e9) * 1e3 for true in truths]))
    assert "Unix time in milliseconds" in caplog.text
    assert np.abs(outcome.errors - 1.8e9).max() < 1e-3


@pytest.mark.parametrize("size", [25, 750])
def test_milliseconds_are_recognized_after_a_pause_behind_the_first_message(size):
    truths = packets(60, size)
    outcome = Outcome(chunks("messages", truths, [true * 1e3 for true in truths]), pause_after=1)
    assert outcome.faults.gaps == 0
    assert np.abs(outcome.errors[size:]).max() < 1e-6


@seeds
@pytest.mark.parametrize("pause_after", [None, 1])
def test_jitter_on_long_messages_is_no_fault(pause_after, seed):
    rng = np.random.default_rng(seed)
    truths = packets(200, 1250)
    stamps = [true + rng.uniform(0, 0.02) for true in truths]
    outcome = Outcome(chunks("messages", truths, stamps), stride=50, pause_after=pause_after)
    assert outcome.faults == Faults()
    assert np.abs(outcome.errors).max() < 0.03


@transports
def test_stamps_of_a_fast_replay_are_set_aside_until_they_make_sense(transport, caplog):
    truths = packets(60)
    stamps = [true if true[0] > 120 else 120 + (true - 120) / 100 for true in truths]
    outcome = Outcome(chunks(transport, truths, stamps))
    assert "do not advance" in caplog.messages[0]
    assert outcome.faults.gaps == 0
    assert np.abs(outcome.errors[-2500:]).max() < 1e-6


@transports
def test_one_wild_stamp_changes_nothing(transport):
    truths = packets(20)
    stamps = [true * (number != 200) for number, true in enumerate(truths)]
    outcome = Outcome(chunks(transport, truths, stamps))
    assert outcome.faults == Faults()
    assert np.abs(outcome.errors).max() < 1e-6


def test_a_producer_that_restarts_on_the_same_clock_leaves_a_gap():
    truths = packets(30)
    outcome = Outcome(chunks("messages", truths[:200]) + chunks("messages", truths[300:]))
    assert outcome.faults == Faults(gaps=1, lost_samples=1200)
    assert np.abs(outcome.errors).max() < 1e-6


def test_a_restart_without_stamps_is_reported_and_breaks_the_signal(caplog):
    sent = [chunk._replace(t0=None) for chunk in chunks("messages", packets(30))]
    outcome = Outcome(sent + sent)
    assert outcome.faults == Faults(jumps=1)
    assert outcome.timeline.ready[len(sent)] == 500
    assert "started anew" in caplog.text


def test_spans_leave_out_the_filling_of_a_long_hole():
    truths = packets(30)
    ledger = Outcome(chunks("messages", truths[:200] + truths[300:])).timeline.ledger
    before, after = ledger.spans(100, 4000)
    assert before == pytest.approx((100, 2400, 100, 100.4, 1 / RATE))
    assert after == pytest.approx((2900, 4000, 3600, 114.4, 1 / RATE))


stamps = st.floats(-1e19, 1e19) | st.floats(0, 3) | st.integers(0, 20).map(lambda n: n * 0.04)


@given(
    st.lists(
        st.tuples(
            st.integers(0, 30) | st.integers(0, 2**64), st.none() | stamps, st.integers(0, 300)
        ),
        max_size=60,
    )
)
def test_any_messages_end_with_every_sample_accounted_for(messages):
    faults = Faults()
    timeline = Timeline(RATE, 500, faults, Notices())
    for number, (seq, t0, size) in enumerate(messages):
        timeline.push(Chunk("s", seq, RATE, np.full((size, 1), number), t0, end=size == 7))
    timeline.drain()
    released = [len(rows) for rows in timeline.ready if type(rows) is not int]
    assert len(released) + faults.duplicates == sum(size > 0 for _, _, size in messages)
    assert timeline.ledger.sample == sum(released) + faults.lost_samples
    assert faults.lost_messages < 2**62
    assert np.isfinite(timeline.ledger.newest_time)


@given(st.lists(st.lists(stamps | st.floats(), min_size=1, max_size=20), max_size=30))
def test_any_stamps_end_with_every_sample_accounted_for(pulls):
    faults = Faults()
    timeline = Timeline(RATE, 500, faults, Notices())
    sent = 0
    for pull in pulls:
        rows = np.arange(sent, sent := sent + len(pull))[:, None]
        timeline.push(Chunk("s", None, RATE, rows, stamps=np.array(pull, float)))
    timeline.drain()
    assert timeline.ledger.sample == sent + faults.lost_samples
    assert np.isfinite(timeline.ledger.newest_time)
