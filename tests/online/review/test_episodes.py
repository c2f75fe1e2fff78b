import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamhosd.online.outbox import BAD_CHANNEL, NONE, PAUSE, UNREADABLE
from streamhosd.online.review.episodes import (
    close_all,
    judge,
    note_event,
    note_outage,
    note_silence,
    rate_quality,
)
from tests.twins import RATE, both_ways, make_pipeline  # noqa: F401

CLEAR, HIDDEN = 100.0, 0.5
"""Scores of a usual event."""


def episodes_of(seconds, **settings):
    """Each second is (visibility, has an event, channel 1 is out). Return the notices."""
    pipeline = make_pipeline(2, **settings)
    plan, outbox, episodes = pipeline.plan, pipeline.outbox, pipeline.review.episodes
    watch, outbox.position = episodes.watches[0], 10**6
    for second, (visibility, has_event, is_out) in enumerate(seconds):
        time = second * RATE + plan.smoothing
        rate_quality(watch, visibility, 0.0)
        assert 0 <= watch.quality <= 1
        judge(plan, outbox, watch, 0, time)
        if has_event:
            note_event(plan, outbox, watch, 0, time)
        note_silence(plan, outbox, watch, 0, time + RATE / 2, time)
        note_outage(plan, outbox, episodes, 1, is_out, time)
    close_all(plan, pipeline.model, outbox, episodes, len(seconds) * RATE + plan.smoothing)
    return outbox.notices[: outbox.notice_count].tolist()


def closed(*arguments, **settings):
    return [row for row in episodes_of(*arguments, **settings) if not math.isnan(row[2])]


def spell(visibility, length):
    beats = [(CLEAR, True, False)] * 5
    return beats + [(visibility, False, False)] * length + beats


def test_a_clear_silence_is_a_pause_from_event_to_event_if_it_outlasts_the_setting():
    assert closed(spell(CLEAR, 6), pause=4) == [(PAUSE, 4, 11, NONE, 0)]
    assert closed(spell(CLEAR, 6), pause=8) == closed(spell(CLEAR, 6), pause=None) == []


def test_a_silence_in_which_events_would_be_hidden_is_no_pause():
    lasting = [row for row in closed(spell(HIDDEN, 6)) if row[2] > row[1]]
    assert lasting == [(UNREADABLE, 5, 11, NONE, 0)]


def test_a_channel_s_outage_is_an_episode_of_its_own():
    seconds = [(CLEAR, True, 2 <= second < 5) for second in range(8)]
    assert closed(seconds) == [(BAD_CHANNEL, 2, 5, 1, NONE)]


@given(st.lists(st.tuples(st.floats(0, 30), st.booleans(), st.booleans()), max_size=30))
def test_each_episode_is_opened_once_and_closed_once_and_none_overlaps_the_next(seconds):
    notices = np.array(episodes_of(seconds, pause=1.2)).reshape(-1, 5)
    for channel in (NONE, 1):
        own = notices[notices[:, 3] == channel]
        opened, ended = own[::2], own[1::2]
        assert np.isnan(opened[:, 2]).all()
        assert np.array_equal(opened[:, :2], ended[:, :2])
        assert (np.diff(ended[:, 1:3].ravel()) >= 0).all()
