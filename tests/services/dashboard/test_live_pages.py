"""The real service, the real dashboard and a real browser."""

import itertools
import re
import threading
from contextlib import contextmanager
from urllib.parse import urlencode

import numpy as np
import pytest

from streamhosd import simulate
from streamhosd.client import Producer, control
from tests.browser import Tab
from tests.live import serving, wait_until
from tests.services.dashboard.showing import showing

HOSTILE = '<img src="x" onerror="document.title=1"> & </script>/%?#'
NO_RATE = "\N{EN DASH}"
HEART = simulate.ecg(240, ectopic=0.2)


@contextmanager
def feeding(service, name, signal=HEART.signal, **texts):
    """Send `signal` round and round at ten times real time."""
    stop = threading.Event()

    def feed():
        with Producer(service.inputs[0], name, HEART.rate, **texts) as producer:
            for chunk in itertools.cycle(np.split(signal, len(signal) // 250)):
                producer.send(chunk)
                if stop.wait(0.1):
                    return

    thread = threading.Thread(target=feed)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def stream_page(address, name):
    return f"{address}stream?{urlencode({'name': name})}"


def wait_for_traces_to_advance(tab):
    """The same event lies further back in a later frame, and the samples have changed."""

    def markers():
        return dict(zip(*tab.columns("input", "events", "sample", "x"), strict=True))

    earliest = {}

    def an_event_has_moved():
        return any(x < earliest.setdefault(sample, x) for sample, x in markers().items())

    wait_until(an_event_has_moved)
    trace = tab.column("input", "trace", "y")
    wait_until(lambda: tab.column("input", "trace", "y") != trace)


@pytest.mark.slow
def test_a_stream_is_drawn_gets_lost_and_returns(browser):
    with serving() as service, showing(service.publish) as address:
        tab = Tab(browser, address)
        tab.shows("#notice", "no stream has arrived yet")
        with feeding(service, HOSTILE, labels=["<b>II</b>"], units=["<i>mV"]):
            tab.shows(".tile .state", "Tracking")
            assert tab.page.inner_text(".tile h2") == HOSTILE
            assert tab.page.locator("img").count() == 0
            tab.shows(".tile .reading b", re.compile("^[67][0-9]$"))

            tab.page.click(".tile")
            tab.shows("#channel-name", "<b>II</b>")
            assert tab.page.inner_text("h1") == HOSTILE
            wait_for_traces_to_advance(tab)
            wait_until(lambda: len(set(tab.column("input", "events", "colour"))) > 1)
            for kind in ("filtered", "signal", "residual", "waveform"):
                wait_until(lambda kind=kind: len(set(tab.column(kind, "trace", "y"))) > 20)
            assert tab.column("filtered", "threshold", "y")[0] > 0
            assert tab.column("bicoherence", "cells", "image")
            assert tab.column("rate", "lines", "ys")

        tab.shows("header .state", "Lost")
        tab.shows("#notice", "The source has stopped sending")
        with feeding(service, HOSTILE, labels=["<b>II</b>"], units=["<i>mV"]):
            tab.shows("header .state", "Tracking")
            wait_for_traces_to_advance(tab)
        assert tab.page.locator("img").count() == 0
        assert tab.page.title().endswith(f"{HOSTILE} · streamhosd")
        assert tab.complaints == []
        assert tab.hosts == {"127.0.0.1"}


@pytest.mark.slow
def test_a_standstill_is_the_first_thing_on_both_pages_and_has_no_rate(browser):
    beats = HEART.samples[HEART.samples < 30 * HEART.rate] / HEART.rate
    noise = 0.02 * np.random.default_rng(0).standard_normal((1200 * 250, 2))
    still = simulate.render(simulate.NORMAL_BEAT, beats, 1200, HEART.rate)[:, None] * [1, -0.5]
    with (
        serving() as service,
        showing(service.publish) as address,
        feeding(service, "bed 1"),
        feeding(service, "bed 2", still + noise, labels=["II", "V1"]),
    ):
        tab = Tab(browser, address, width=820)
        tab.shows(".tile:first-child .episode", "Pause for")
        tab.shows(".tile:last-child .others", re.compile("Quality (9.|100)%"))
        assert tab.page.locator(".tile h2").all_inner_texts() == ["bed 2", "bed 1"]
        assert tab.page.inner_text(".tile .reading b") == NO_RATE

        tab.page.click(".tile")
        tab.shows("main > :first-child", "Pause")
        wait_until(lambda: tab.column("input", "episodes", "name") == ["Pause"])
        tab.shows(".weights .note", re.compile(r"II 1.00, V1 -0.(49|5[01])"))
        assert tab.page.inner_text("header .state") == "Pause"
        assert tab.page.inner_text("#rate .reading b") == NO_RATE
        assert tab.page.title().startswith("Pause · bed 2")
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= 820
        assert tab.complaints == []


def test_a_component_says_whether_it_is_cleaned_away(browser):
    with (
        serving(defaults={"clean": True}) as service,
        showing(service.publish) as address,
        feeding(service, "ecg"),
    ):
        tab = Tab(browser, stream_page(address, "ecg"))
        tab.shows(".component .state", re.compile("^Removed$"))
        control("set", service.control, settings={"remove": []})
        tab.shows(".component .state", "Kept")


@pytest.mark.slow
def test_the_page_survives_a_restart_of_the_service(browser):
    with serving() as placeholder:
        endpoint = placeholder.publish
    with showing(endpoint) as address:
        tab = Tab(browser, stream_page(address, "ecg"))
        tab.shows("#notice", "No word from the service")
        with serving(publish=endpoint, defaults={"components": 8}) as first, feeding(first, "ecg"):
            wait_for_traces_to_advance(tab)
            tab.shows("#silent", "7")
        tab.shows("header .state", "Offline")

        two_leads = np.stack([HEART.signal, 100 * HEART.signal], axis=1)
        with (
            serving(publish=endpoint) as second,
            feeding(second, "ecg", two_leads, labels=["small", "large"]),
        ):
            tab.page.select_option("#channel", "large")
            wait_until(lambda: max(tab.column("input", "trace", "y"), default=0) > 50)
            wait_for_traces_to_advance(tab)
            wait_until(lambda: max(tab.column("waveform", "trace", "y"), default=0) > 50)
        assert tab.complaints == []


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        (np.zeros(250), "Check the sensor"),
        (np.random.default_rng(0).standard_normal(60_000), "Nothing recurs"),
    ],
    ids=["flat", "noise"],
)
@pytest.mark.slow
def test_the_page_says_why_there_are_no_events(browser, signal, words):
    with serving() as service, showing(service.publish) as address:
        tab = Tab(browser, stream_page(address, "ecg"), width=820)
        with feeding(service, "ecg", signal):
            tab.shows("#notice", words)
            wait_until(lambda: tab.column("residual", "trace", "y"))
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= 820
        assert tab.complaints == []


@pytest.mark.slow
def test_hold_stops_the_pictures_but_not_the_state(browser):
    with serving() as service, showing(service.publish) as address:
        tab = Tab(browser, stream_page(address, "ecg"))
        with feeding(service, "ecg"):
            wait_for_traces_to_advance(tab)
            tab.page.click("#pause")
            tab.shows("#notice", "held")
            held, facts = tab.column("input", "trace", "y"), tab.page.inner_text("#facts")
            wait_until(lambda: tab.page.inner_text("#facts") != facts)
        tab.shows("header .state", "Lost")
        assert tab.column("input", "trace", "y") == held


def test_the_page_says_when_the_dashboard_is_gone(browser):
    with serving() as service, feeding(service, "ecg"):
        with showing(service.publish) as address:
            tab = Tab(browser, address)
            tab.shows(".tile .state", "Tracking")
        tab.shows("#notice", "The dashboard does not answer")
        tab.shows(".tile .state", "Offline")
