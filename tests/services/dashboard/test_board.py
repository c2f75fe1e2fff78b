"""The board against a real service or a bare socket, on a clock that the test moves."""

import json
from contextlib import ExitStack

import numpy as np
import pytest
import zmq

from streamhosd import wire
from streamhosd.client import Subscriber
from streamhosd.sockets import Sockets, bound_endpoint
from streamhosd_services.dashboard.board import KINDS, LEASE, RETIREMENT, SILENCE, Board
from tests.live import ANY_PORT, BASE, messages, serving, wait_until


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture(scope="module")
def status():
    """What the real service says of a healthy stream."""
    with serving() as service:
        listener = service.listen()
        service.send(messages(BASE.signal))
        return listener.status(state="tracking")


class Rig:
    """A board that listens to two bare sockets, which speak for services."""

    def __init__(self, stack, status):
        sockets = stack.enter_context(Sockets())
        self.sockets = [sockets.bind(zmq.XPUB, ANY_PORT, rcvtimeo=60_000) for _ in range(2)]
        subscribers = {
            endpoint: stack.enter_context(Subscriber(endpoint, KINDS))
            for endpoint in map(bound_endpoint, self.sockets)
        }
        self.clock, self._status, self._subscribers = Clock(), status, list(subscribers.values())
        self.board = Board(subscribers, self.clock)
        for socket in self.sockets:
            assert [socket.recv() for _ in KINDS] == [f"\x01{kind}/".encode() for kind in KINDS]

    def send(self, frames, service=0):
        """Return once the board has read the message."""
        self.sockets[service].send_multipart(frames)
        assert self._subscribers[service]._socket.poll(60_000)
        self.board.update()

    def report(self, stream, service=0, **changes):
        fields = {**self._status, "stream": stream, **changes}
        self.send(wire.encode("status", stream, 0, fields), service)

    def states(self):
        return {tile["name"]: tile["state"] for tile in self.board.overview()["streams"]}


@pytest.fixture
def rig(status):
    with ExitStack() as stack:
        yield Rig(stack, status)


def test_signal_and_model_are_asked_for_only_while_a_page_is_open(rig):
    socket = rig.sockets[0]
    rig.report("a")
    rig.report("b")
    rig.board.overview()
    rig.board.page("no such stream", 0, 10)
    rig.board.page("b", 0, 10)
    rig.board.page("b", 0, 10)
    assert [socket.recv(), socket.recv()] == [b"\x01signal/b/", b"\x01model/b/"]
    rig.clock.now += LEASE + 1
    rig.board.update()
    assert [socket.recv(), socket.recv()] == [b"\x00signal/b/", b"\x00model/b/"]


def test_streams_of_all_services_are_listed_in_natural_order(rig):
    for service, name in [(0, "bed 10"), (1, "Bed 2"), (0, "bed 1"), (1, wire.SERVICE)]:
        rig.report(name, service)
    assert list(rig.states()) == ["bed 1", "Bed 2", "bed 10"]


def test_a_silent_service_takes_only_its_own_streams_offline(rig):
    rig.report("a", service=0)
    rig.clock.now += SILENCE + 1
    rig.report("b", service=1)
    assert rig.states() == {"a": "offline", "b": "tracking"}
    overview = rig.board.overview()
    assert bound_endpoint(rig.sockets[0]) in overview["detail"]
    assert overview["streams"][0]["event_rate"] is None


def test_a_stream_that_a_restarted_service_lacks_is_lost_and_at_last_forgotten(rig):
    rig.report("a")
    rig.clock.now += SILENCE + 1
    rig.report(wire.SERVICE, run="second")
    assert rig.states() == {"a": "lost"}
    rig.clock.now += RETIREMENT
    rig.report(wire.SERVICE, run="second")
    assert rig.states() == {}


def test_a_retired_stream_goes(rig):
    rig.report("a")
    rig.report("a", retired=True)
    assert rig.states() == {}


def test_of_two_streams_with_one_name_the_live_one_is_shown(rig):
    rig.report("a", service=0)
    rig.report("a", service=1, run="other", state="learning")
    assert rig.states() == {"a": "tracking"}
    rig.report("a", service=0, state="lost")
    rig.report("a", service=1, run="other", state="learning")
    assert rig.states() == {"a": "learning"}


def episode(kind, start, end=None, channel=None, source=None):
    return {"kind": kind, "start": start, "end": end, "channel": channel, "source": source}


@pytest.mark.parametrize(
    ("opened", "name", "rates"),
    [
        (episode("pause", 74.0, source=0), "Pause", [None, 120]),
        (episode("pause", 74.0, source=1), "Pause of source 1", [60, None]),
        (episode("unreadable", 74.0), "Unreadable", [None, None]),
        (episode("bad-channel", 74.0, channel=1), "Bad channel: V5", [60, 120]),
    ],
)
def test_an_open_episode_comes_first_and_hides_the_rates_it_concerns(rig, opened, name, rates):
    sources = [{"source": 0, "rate": 1.0}, {"source": 1, "rate": 2.0}]
    layout = {"labels": ["II", "V5"], "units": ["", ""], "time": 100.0}
    rig.report("a", **layout, event_rate=1.0, sources=sources, episodes=[opened])
    for view in (rig.board.overview()["streams"][0], rig.board.page("a", 0, 10)):
        assert (view["state"], view["condition"]) == ("tracking", opened["kind"])
        assert view["episodes"] == [{"kind": opened["kind"], "name": name, "length": "26 s"}]
        assert (view["quality"] is None) == (opened["kind"] == "unreadable")
        assert (view["event_rate"], view["sources"]) == (rates[0], [*enumerate(rates)])


def test_an_episode_shows_before_the_next_status_and_ends_even_if_its_end_is_missed(rig, status):
    rig.report("a", event_rate=1.0)
    opened = {"run": status["run"], **episode("pause", status["time"], source=0)}
    rig.send(wire.encode("episode", "a", 0, opened))
    page = rig.board.page("a", 0, 10)
    assert (page["condition"], page["event_rate"]) == ("pause", None)
    rig.report("a", event_rate=1.0)
    page = rig.board.page("a", 0, 10)
    assert (page["condition"], page["event_rate"]) == ("tracking", 60)


@pytest.mark.parametrize("state", ["tracking", "no-pattern", "learning"])
def test_a_rate_that_the_service_does_not_know_is_not_shown_as_zero(rig, state):
    rig.report("a", state=state, event_rate=0.0)
    assert rig.board.overview()["streams"][0]["event_rate"] is None


def markers(rig):
    events = rig.board.page("a", 0, 10)["frame"]["pictures"]["input"]["data"]["events"]
    return dict(zip(events["sample"], events["fill"], strict=True))


def test_a_settled_event_replaces_its_prompt_one(rig, status):
    rig.report("a", samples=5000)
    event = {"run": status["run"], "label": 0, "score": 9.0, "source": 0, "confidence": 1.0}
    for seq, sample in enumerate((4000, 4200, 4800)):
        rig.send(wire.encode("event", "a", seq, event | {"sample": sample}))
    assert markers(rig) == {4000: 0, 4200: 0, 4800: 0}
    rig.send(wire.encode("settled", "a", 0, event | {"sample": 4199}))
    assert markers(rig) == {4199: 1, 4800: 0}


def test_a_service_of_the_first_release_is_still_shown(rig, status):
    later = ("settled", "quality", "episodes", "sources", "remov", "settings", "flags")
    fields = {key: value for key, value in status.items() if not key.startswith(later)}
    rig.send(wire.encode("status", "a", 0, fields | {"stream": "a", "samples": 5000}))
    event = {"run": status["run"], "sample": 3000, "label": 0, "score": 9.0}
    rig.send(wire.encode("event", "a", 0, event))
    assert markers(rig) == {3000: 1}


def test_faults_are_put_in_words(rig, status):
    rig.report("a", labels=["I", "II"], units=["", ""], bad_channels=[1], lag=12.0, gaps=3)
    event = {"run": status["run"], "sample": 1, "label": 0, "score": 9.0}
    for seq in (0, 5):
        rig.send(wire.encode("settled", "a", seq, event))
    assert rig.board.overview()["streams"][0]["note"].split(" · ") == [
        "Flat or pinned: II",
        "The service is 12 s behind",
        "Events that did not reach the dashboard: 4",
        "Gaps: 3",
    ]


@pytest.mark.parametrize(
    "frames",
    [
        [b"status/x/", b"not msgpack"],
        [b"status/x/"],
        wire.encode("status", "x", 0, {"run": "1", "state": "tracking"}),
    ],
)
def test_an_unreadable_message_is_logged_and_disturbs_nothing(rig, caplog, frames):
    rig.report("a")
    rig.send(frames)
    assert "unreadable" in caplog.text
    assert rig.states() == {"a": "tracking"}


@pytest.mark.parametrize(
    "signal",
    [
        BASE.signal * 1e-12,
        BASE.signal * (1 + 1j),
        np.where(np.arange(len(BASE.signal)) % 2000 < 300, np.nan, BASE.signal),
        np.tile(BASE.signal[:, None], 3),
    ],
    ids=["tiny", "complex", "holes", "three channels"],
)
def test_every_kind_of_signal_gives_a_page_in_strict_json(signal):
    with serving() as service, Subscriber(service.publish, KINDS) as subscriber:
        board = Board({service.publish: subscriber})
        batches = iter(np.split(np.arange(1200), 120))
        all_frames = messages(signal)

        def page_with_events():
            service.send(all_frames[i] for i in next(batches, ()))
            board.update()
            frame = json.loads(json.dumps(board.page("ecg", 99, 10), allow_nan=False))["frame"]
            data = frame and frame["components"] and frame["pictures"]["input"]["data"]
            return data and data["events"]["x"] and data["trace"]["y"]["shape"][0] and frame

        picture = wait_until(page_with_events)["pictures"]["input"]
        scale = {"a.u.": 1, "10⁻¹² a.u.": 1e-12, "10⁻¹⁵ a.u.": 1e-15}[picture["y_label"]]
        assert 0.5 < scale * np.ptp(picture["y"]) / np.nanmax(signal.real) < 3
