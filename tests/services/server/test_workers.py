"""`serve --workers`."""

import urllib.request

import numpy as np
import psutil
import pytest

from streamhosd import simulate, wire
from streamhosd.client import control
from streamhosd_services.server.routing import Router
from streamhosd_services.sources.base import Refusal
from tests.kills import kill_a_worker_repeatedly
from tests.live import ANY_PORT, BASE, detected, messages, serving, serving_apart, wait_until

N = 15_000
NAMES = ["a", "b/1", "c"]
SIGNALS = {name: simulate.ecg(60, seed=seed).signal for seed, name in enumerate(NAMES)}


def rounds(names, **options):
    return list(zip(*(messages(SIGNALS[n], stream=n, **options) for n in names), strict=True))


def send(service, some_rounds):
    service.send(frames for each in some_rounds for frames in each)


def wait_for_all(listener, names, **values):
    def has(name):
        return any(values.items() <= body.items() for body in listener.bodies("status", name))

    for name in names:
        if not has(name):
            listener.status(name, **values)


@pytest.mark.slow
def test_two_workers_look_like_one_service_and_their_checkpoints_serve_any_number(tmp_path):
    state, log = tmp_path / "state", tmp_path / "log.csv"
    with serving(workers=2, metrics=0, state=state, event_log=log, max_streams=3) as service:
        listener = service.listen()
        send(service, rounds(NAMES))
        service.send([[b"nonsense"], *messages(BASE.signal[:25], stream="one too many")])
        for name in NAMES:
            service.end(name)
        wait_for_all(listener, NAMES, state="lost", samples=N)
        reply = control("set", service.control, settings={"pause": 2})
        with pytest.raises(ValueError, match="cannot change"):
            control("set", service.control, settings={"window": 2})
        with pytest.raises(ValueError, match="no stream 'x'; the service has '"):
            control("reset", service.control, stream="x")
        frozen = control("freeze", service.control, stream="b/1")["streams"]
        metrics = urllib.request.urlopen(f"{service.metrics}/metrics").read().decode()
    for name in NAMES:
        assert listener.events(stream=name) == detected(SIGNALS[name])
        assert f'streamhosd_samples_total{{stream="{name}"}} {N}' in metrics
    assert {s["stream"]: s["settings"]["pause"] for s in reply["streams"]} == dict.fromkeys(
        NAMES, 2
    )
    assert [(status["stream"], status["frozen"]) for status in frozen] == [("b/1", True)]
    totals = reply["service"]
    assert (totals["streams"], totals["refused_messages"], len(totals["workers"])) == (3, 2, 2)
    assert "limit of 3 streams" in totals["notice"]
    assert not any(map(psutil.pid_exists, totals["workers"]))
    events = [message for message in listener.messages if message.kind == "event"]
    assert len(log.read_text().splitlines()) == 1 + len(events)
    with serving(state=state) as service:
        listener = service.listen()
        send(service, rounds(NAMES)[:30])
        wait_for_all(listener, NAMES, state="tracking", samples=750)


@pytest.mark.parametrize(
    "t0",
    [lambda t: 500 + t, lambda _: None],
    ids=["stamped", "unstamped"],
)
@pytest.mark.slow
def test_a_killed_worker_s_streams_go_on_after_a_reported_gap(tmp_path, t0):
    sent, names = rounds(NAMES[:2], t0=t0), NAMES[:2]
    with serving(workers=2, state=tmp_path, defaults={"clean": True}) as service:
        listener = service.listen(["event", "settled", "episode", "cleaned", "status"])
        send(service, sent[:300])
        wait_for_all(listener, names, samples=7500)
        victim = psutil.Process(control("save", service.control)["service"]["workers"][0])
        control("set", service.control, settings={"pause": 9})
        victim.suspend()
        send(service, sent[300:350])  # It takes these with it.
        listener.status("b/1", samples=8750)
        victim.kill()
        assert "is being replaced" in listener.status("a", state="lost", quality=0)["notice"]
        assert len(control("status", service.control)["streams"]) == 2
        send(service, sent[350:])
        for name in names:
            service.end(name)
        wait_for_all(listener, ["b/1"], state="lost", samples=N)
        wait_for_all(listener, ["a"], state="lost", samples=N - 1250, episodes=[])
        reply = control("status", service.control, stream="a")
    (status,), totals = reply["streams"], reply["service"]
    assert (status["gaps"], status["lost_samples"], status["lost_messages"]) == (1, 1250, 50)
    assert (status["settings"]["pause"], totals["worker_restarts"]) == (9, 1)
    assert listener.events(stream="b/1") == detected(SIGNALS["b/1"])
    assert not any(message.missed or message.restarted for message in listener.messages)
    expected = [sample for sample in detected(SIGNALS["a"]) if sample > 9000]
    assert [s for s in listener.events(stream="a") if s > 9000] == pytest.approx(expected, abs=2)
    assert listener.events("time", "a")[-1] == pytest.approx(
        (t0(0) or 0) + expected[-1] / 250, abs=0.01
    )
    episodes = [e for e in listener.bodies("episode", "a") if e["end"] and e["source"] is None]
    assert [(e["start"] - (t0(0) or 0) <= 30, e["end"] - (t0(0) or 0) >= 35) for e in episodes] == [
        (True, True)
    ]
    starts = [body["start"] for body in listener.bodies("cleaned", "a")]
    assert np.diff(starts).min() > 0


@pytest.mark.slow
@pytest.mark.parametrize(("how", "status"), [("terminate", 0), ("kill", -9)])
def test_workers_save_and_leave_with_the_service(tmp_path, how, status):
    flags = ["--workers=2", "--state", tmp_path, "--control", ANY_PORT]
    with serving_apart(tmp_path, *flags) as service:
        listener = service.listen()
        send(service, rounds(NAMES)[:100])
        wait_for_all(listener, NAMES, samples=2500)
        workers = [*map(psutil.Process, listener.status(wire.SERVICE)["workers"])]
        wait_until(lambda: "c: 1 channels at 250 Hz" in service.log())
        getattr(service.process, how)()
        assert service.process.wait() == status
        wait_until(lambda: all(map(has_ended, workers)))
    assert len(list(tmp_path.glob("*.npz"))) == 3
    assert "error" not in service.log()


@pytest.mark.slow
def test_kills_at_random_moments_lose_nothing_in_silence(tmp_path):
    found = kill_a_worker_repeatedly(tmp_path, kills=2)
    assert found.is_harmless(2), found
    assert found.events_of_the_other_worker > 0


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_new_stream_goes_to_the_least_loaded_worker_and_a_former_one_goes_home():
    router = Router(2, max_streams=100)

    def place_of(name):
        shares = router.share([list(messages(BASE.signal[:25], stream=name)[0])])
        assert not any(isinstance(each, Refusal) for share in shares for each in share)
        return [*map(bool, shares)].index(True)

    assert place_of("wide") == 0
    router.hold("wide", 3)
    assert [place_of(name) for name in "abcda"] == [1, 1, 1, 0, 1]
    router.release("d")
    router.hold("wide", 50)
    assert (place_of("d"), router.tracks) == (0, 54)
