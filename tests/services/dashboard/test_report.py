import pickle
import re

import numpy as np
import pytest

from streamhosd import Detector, decompose, simulate
from streamhosd_services.dashboard.report import (
    MOST_EXCERPTS,
    PICTURE_BYTES,
    Digest,
    decomposition_chapter,
    write_report,
)
from tests.browser import Tab
from tests.live import BASE, wait_until

NAME = "</script><img src=x>"


def chapter_of(signal, name="ecg", chunk=2500, **texts):
    detector = Detector(BASE.rate, 1 if signal.ndim == 1 else signal.shape[1])
    digest = Digest(name, detector, **texts)
    for start in range(0, len(signal), chunk):
        digest.add(detector.process(signal[start : start + chunk]))
    digest.add(detector.flush())
    return digest.finish()


def inputs(chapter):
    return [excerpt["frame"]["pictures"]["input"] for excerpt in chapter.excerpts]


def open_report(browser, path, chapters):
    write_report(path, chapters)
    return Tab(browser, path.as_uri())


def assert_markers_sit_on_peaks(tab, kind):
    wait_until(lambda: tab.column("bicoherence", "cells", "image"))
    times, values = map(np.array, tab.columns(kind, "trace", "x", "y"))
    markers = [x for x in tab.column("input", "events", "x") if times[10] < x < times[-10]]
    assert len(markers) >= 10
    for marker in markers:
        assert np.min(np.abs(BASE.samples / BASE.rate - marker)) < 0.01
        assert values[np.abs(times - marker) < 0.015].max() > 0.6 * values.max()


def test_a_short_recording_is_shown_whole_however_it_was_cut():
    whole, pieces = (inputs(chapter_of(BASE.signal, chunk=chunk)) for chunk in (10**6, 77))
    assert [picture["x"] for picture in whole] == [[t, t + 10] for t in range(0, 120, 10)]
    assert whole == pieces


def test_a_long_recording_is_sampled_evenly_and_the_page_stays_small(tmp_path):
    chapter = chapter_of(simulate.ecg(7200).signal, chunk=15_000)
    starts = [picture["x"][0] for picture in inputs(chapter)]
    assert MOST_EXCERPTS / 2 <= len(starts) <= MOST_EXCERPTS
    assert len(set(np.diff(starts))) == 1
    assert starts[-1] > 6800
    assert chapter.event_rate == pytest.approx(70, abs=1)
    write_report(tmp_path / "report.html", [pickle.loads(pickle.dumps(chapter))] * 12)
    assert (tmp_path / "report.html").stat().st_size < 1.7 * PICTURE_BYTES


def test_the_channel_with_the_pattern_is_shown():
    noise = np.random.default_rng(0).standard_normal(len(BASE.signal))
    chapter = chapter_of(np.stack([50 * noise, BASE.signal], axis=1), labels=["hiss", "heart"])
    assert {excerpt["frame"]["channel"] for excerpt in chapter.excerpts} == {"heart"}
    assert [name for name, _ in chapter.excerpts[-1]["frame"]["components"][0]["weights"]] == [
        "hiss",
        "heart",
    ]


def troubled():
    """Half an hour with a standstill from 1003 to 1011 s, and no signal from 1300 to 1600 s."""
    beats = simulate.ecg(1800).samples / BASE.rate
    beats = beats[(beats < 1003) | (beats > 1011)]
    signal = simulate.render(simulate.NORMAL_BEAT, beats, 1800, BASE.rate)
    signal += 0.02 * np.random.default_rng(0).standard_normal(len(signal))
    signal[1300 * 250 : 1600 * 250] = np.nan
    return signal


def test_the_first_beats_are_there_with_their_confidence():
    chapter = chapter_of(BASE.signal)
    events = inputs(chapter)[0]["data"]["events"]
    np.testing.assert_allclose(events["sample"], BASE.samples[BASE.samples < 2500], atol=1)
    assert events["verdict"][0] in ("source 0, confidence 0.999", "source 0, confidence 1.000")
    assert (chapter.facts["Doubtful"], chapter.episodes) == ("0", [])


def test_episodes_are_listed_and_each_can_be_looked_at(browser, tmp_path):
    chapter = chapter_of(troubled(), chunk=777)
    assert chapter.event_rate == pytest.approx(70, abs=1)
    tab = open_report(browser, tmp_path / "report.html", [chapter])
    tab.shows("#episodes summary", re.compile("1 pause .*1 unreadable stretch"))
    assert tab.page.locator("#episodes .state").all_inner_texts() == ["Pause", "Unreadable"]
    tab.page.click("#episodes button")
    tab.shows("header .state", "Pause")
    wait_until(lambda: tab.column("input", "episodes", "name") == ["Pause"])
    (start,) = tab.column("input", "episodes", "left")
    assert 1002 < start < 1003
    assert max(tab.column("input", "events", "x")) == pytest.approx(start, abs=0.01)
    assert max(tab.column("input", "trace", "y")) > 0.5
    assert tab.complaints == []


def test_a_report_needs_nothing_but_itself(browser, tmp_path):
    chapters = [chapter_of(BASE.signal, NAME, units=["mV"]), chapter_of(np.empty(0), "empty")]
    tab = open_report(browser, tmp_path / "report.html", chapters)
    for kind in ("input", "filtered", "signal"):
        assert_markers_sit_on_peaks(tab, kind)
    assert tab.page.inner_text("h1") == NAME

    tab.page.fill("#excerpt", "3")
    wait_until(lambda: tab.column("input", "trace", "x")[0] == 30)
    tab.page.select_option("#recording", "empty")
    tab.shows("#notice", "too short")
    assert tab.complaints == []
    assert tab.hosts == {None}


def test_a_decomposition_gets_the_same_pictures(browser, tmp_path):
    signal = BASE.signal + 100
    signal[5000:5100] = np.nan
    chapter = decomposition_chapter("ecg", decompose(signal, BASE.rate), BASE.rate)
    tab = open_report(browser, tmp_path / "report.html", [chapter])
    for kind in ("filtered", "signal"):
        assert_markers_sit_on_peaks(tab, kind)
    scores = tab.column("input", "events", "score")
    assert max(tab.column("filtered", "trace", "y")) == pytest.approx(max(scores), rel=0.2)
    assert tab.complaints == []


def test_a_decomposition_of_noise_has_no_components(browser, tmp_path):
    noise = np.random.default_rng(0).standard_normal(5000)
    chapter = decomposition_chapter("noise", decompose(noise, BASE.rate), BASE.rate)
    tab = open_report(browser, tmp_path / "report.html", [chapter])
    wait_until(lambda: tab.column("rate", "lines", "ys"))
    assert tab.page.locator(".component").count() == 0
    assert tab.complaints == []
