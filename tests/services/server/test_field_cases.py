"""Faults of time and transport, from the input socket to a subscriber.

The cases that only LSL has are in sources/test_lsl.py.
"""

import signal
import socket
import time
from itertools import compress

import numpy as np
import pytest
import zmq

from streamhosd import Detector, simulate, wire
from streamhosd.sockets import Sockets
from streamhosd_services.sinks import publisher
from tests.live import BASE, PULL, assert_good, detected, messages, serving, serving_apart
from tests.lsl_streams import outlet, unique_name

TRUTH = BASE.samples / BASE.rate
ORIGIN = 5000.0


@pytest.fixture(params=["zmq", "lsl"])
def replay(request):
    """Sends packets of (rows, stamps), and returns the listener and the last status.

    With `ends`, a ZeroMQ sender says that it has finished, which saves the wait for its silence.
    """

    def run(packets, rate=BASE.rate, expected=None, ends=True):
        name = unique_name()
        expected = expected or sum(len(rows) for rows, _ in packets)
        with serving(
            inputs=[PULL if request.param == "zmq" else f"lsl:name={name},as=ecg"]
        ) as service:
            listener = service.listen()
            if request.param == "zmq":
                service.send(
                    wire.encode("samples", "ecg", seq, {"rate": rate, "samples": rows, "t0": at[0]})
                    for seq, (rows, at) in enumerate(packets)
                )
                if ends:
                    service.end()
                return listener, listener.end_of(expected)
            source = outlet(name, rate)
            assert source.wait_for_consumers(60)
            for rows, stamps in packets:
                source.push_chunk(rows, stamps.tolist())
            return listener, listener.end_of(expected)

    return run


def packets_of(samples, stamps, size=12):
    return [(samples[i : i + size], stamps[i : i + size]) for i in range(0, len(samples), size)]


def even_stamps(count=None, rate=BASE.rate):
    return ORIGIN + np.arange(count or len(BASE.signal)) / rate


def times(listener):
    return np.array(listener.events("time")) - ORIGIN


def diagnostics(caplog):
    return [
        r.message for r in caplog.records if r.levelname == "WARNING" and "lost:" not in r.message
    ]


def test_declared_256_hz_really_200(caplog):
    truth = simulate.ecg(rate=200)
    sent = messages(truth.signal, 256, size=20, t0=lambda nominal: nominal * 256 / 200)
    with serving() as service:
        listener = service.listen()
        service.send(sent[:150])
        assert "256 Hz, but the stamps show 200 Hz" in listener.status(samples=3000)["notice"]
        service.send(sent[150:])
        status = listener.status(samples=len(truth.signal))
    assert status["event_rate"] == pytest.approx(
        200 / np.diff(truth.samples[-70:]).mean(), rel=0.01
    )
    assert len(diagnostics(caplog)) == 1


def test_a_wrong_rate_leaves_event_times_right(replay):
    truth = simulate.ecg(rate=200)
    listener, status = replay(packets_of(truth.signal, even_stamps(len(truth.signal), 200)), 256)
    assert_good(times(listener), truth.samples / 200)
    assert status["measured_rate"] == pytest.approx(200)


def test_a_device_clock_100_ppm_fast_for_an_hour(replay):
    true_rate = 250 * 1.0001
    truth = simulate.ecg(3600, true_rate)
    stamps = even_stamps(len(truth.signal), true_rate)
    listener, status = replay(packets_of(truth.signal, stamps, 250))
    assert np.abs(times(listener)[-3000:] - truth.samples[-3000:] / true_rate).max() < 0.010
    assert status["gaps"] == 0


def test_bursts_of_12_stamped_on_arrival(replay):
    packets = packets_of(BASE.signal, even_stamps())
    delays = np.random.default_rng(0).uniform(0, 0.03, len(packets))
    listener, status = replay(
        [
            (rows, np.full(12, at[-1] + delay))
            for (rows, at), delay in zip(packets, delays, strict=True)
        ]
    )
    assert (status["gaps"], status["jumps"], status["duplicates"]) == (0, 0, 0)
    assert listener.events() == detected(BASE.signal)
    assert np.abs(np.diff(times(listener)[-100:]) - np.diff(TRUTH[-100:])).max() < 0.010


def test_5_percent_of_packets_lost_and_a_hole_of_2_s(replay):
    packets = packets_of(BASE.signal, even_stamps())
    kept = np.random.default_rng(0).random(len(packets)) > 0.05
    kept[1200:1242], kept[[0, -1]] = False, True
    listener, status = replay([packet for packet, keep in zip(packets, kept, strict=True) if keep])
    assert status["lost_samples"] == 12 * np.count_nonzero(~kept)
    assert status["bad_samples"] == 0
    near = [np.repeat(kept, 12)[sample - 12 : sample + 12].all() for sample in BASE.samples]
    errors = np.abs(times(listener)[:, None] - TRUTH[near & (TRUTH > 62)]).min(axis=0)
    assert np.mean(errors < 0.010) > 0.95
    assert np.array(listener.events()) / BASE.rate == pytest.approx(times(listener), abs=1e-6)


@pytest.mark.parametrize("jitter", [0, 0.03], ids=["exact", "on arrival"])
def test_35_percent_of_packets_lost(replay, jitter):
    packets = packets_of(BASE.signal, even_stamps())
    rng = np.random.default_rng(0)
    kept = rng.random(len(packets)) > 0.35
    kept[[0, -1]] = True
    sent = [(rows, at + rng.uniform(0, jitter)) for rows, at in compress(packets, kept)]
    listener, status = replay(sent, ends=False)
    assert status["lost_samples"] == pytest.approx(12 * np.count_nonzero(~kept), rel=0.01)
    assert len(times(listener)) > 30
    assert np.median(np.abs(times(listener)[:, None] - TRUTH).min(axis=1)) < 0.010
    live = [body for body in listener.bodies("status") if body["state"] != "lost"]
    assert live[-1]["event_rate"] == pytest.approx(70 / 60, rel=0.1)


def test_stamps_jump_back_10_s(replay, caplog):
    stamps = even_stamps()
    stamps[15_000:] -= 10
    listener, status = replay(packets_of(BASE.signal, stamps))
    assert diagnostics(caplog) == ["ecg: the stamps jumped back by 10.000 s"]
    assert listener.events() == detected(BASE.signal)
    assert listener.events("time") == pytest.approx(stamps[listener.events()], abs=1e-6)
    assert listener.events("seq") == list(range(status["events"]))


def test_each_chunk_sent_twice_for_10_s(replay):
    once = packets_of(BASE.signal, even_stamps(), 25)
    twice = [packet for index, packet in enumerate(once) for _ in range(1 + (500 <= index < 600))]
    listener, status = replay(twice, expected=len(BASE.signal))
    assert listener.events() == detected(BASE.signal)
    assert status["duplicates"] == 100


@pytest.mark.parametrize(("epoch", "per_second"), [(1.8e9, 1), (0, 1000)])
def test_stamps_in_unix_time_or_milliseconds(replay, caplog, epoch, per_second):
    listener, _ = replay(packets_of(BASE.signal, (even_stamps() + epoch) * per_second))
    assert_good(times(listener) - epoch, TRUTH)
    assert len(diagnostics(caplog)) == 1
    assert all(0 <= status["lag"] < 30 for status in listener.bodies("status"))


@pytest.mark.parametrize("pause", [True, False])
def test_a_producer_comes_back_at_another_rate(pause):
    second = simulate.ecg(40, 360)
    with serving() as service:
        listener = service.listen()
        service.send(messages(BASE.signal[:10_000]))
        if pause:
            listener.end_of(10_000)
        service.send(messages(second.signal, 360, t0=lambda seconds: 100 + seconds))
        service.end()
        status = listener.end_of(10_000 + len(second.signal))
    assert (status["rate"], status["refused_messages"]) == (360, 0)
    assert_good(listener.events("time"), 100 + second.samples / 360, after=120)
    assert listener.events("seq") == list(range(status["events"]))
    assert (np.diff(listener.events()) > 0).all()


@pytest.mark.parametrize("pause", [True, False])
def test_a_label_is_followed_when_the_channels_change_places(pause):
    rows = np.outer(BASE.signal[:10_000], [1, 0])
    with serving(defaults={"channels": ["II"]}) as service:
        listener = service.listen()
        service.send(messages(rows, labels=["II", "off"], end=pause, size=len(rows)))
        service.send(messages(rows[:, ::-1], labels=["off", "II"], t0=lambda t: 100 + t))
        service.end()
        status = listener.end_of(2 * len(rows))
    assert "now 0 'off', 1 'II'" in status["notice"]
    assert_good(listener.events("time"), 100 + TRUTH[TRUTH < 40], after=120)


@pytest.mark.slow
def test_sigterm_with_a_silent_source_and_while_resolving(tmp_path):
    inputs = [PULL, f"lsl:name={unique_name()}"]
    with serving_apart(tmp_path, "--state", tmp_path / "state", inputs=inputs) as service:
        listener = service.listen()
        service.send(messages(BASE.signal))
        listener.end_of(len(BASE.signal))
        service.process.terminate()
        assert service.process.wait(20) == 0
    (checkpoint,) = (tmp_path / "state").iterdir()
    assert Detector.load(checkpoint).model()[0].active
    for endpoint in (service.publish, *service.inputs):
        socket.create_server(("127.0.0.1", int(endpoint.rpartition(":")[2]))).close()


@pytest.mark.slow
def test_a_stalled_service_shows_its_lag_and_catches_up(tmp_path):
    """The stall is 3 s here, which is already longer than it takes for a source to be lost."""
    sent = messages(BASE.signal)
    with serving_apart(tmp_path) as service:
        listener = service.listen()
        service.send(sent[:300])
        listener.status(samples=7500)
        service.process.send_signal(signal.SIGSTOP)
        for frames in sent[300:330]:
            time.sleep(0.1)
            service.send([frames])
        service.process.send_signal(signal.SIGCONT)
        listener.status(condition=lambda status: status["lag"] > 2.5)
        service.send(sent[330:])
        listener.status(condition=lambda status: status["lag"] < 0.5)
        assert listener.end_of(len(BASE.signal))["lost_samples"] == 0
    assert listener.events() == pytest.approx(detected(BASE.signal), abs=10)


def test_a_stalled_subscriber_delays_nobody_and_only_a_bounded_queue_is_kept(monkeypatch):
    monkeypatch.setattr(publisher, "_QUEUE_LENGTH", 200)
    sent = messages(simulate.ecg(4800).signal, size=12_000)
    with serving(defaults={"components": 4}) as service, Sockets() as sockets:
        stalled = sockets.connect(zmq.SUB, service.publish, rcvhwm=1, rcvbuf=4096)
        stalled.subscribe(b"")
        assert stalled.poll(30_000)
        listener = service.listen()
        for count, frames in enumerate(sent, 1):
            service.send([frames])
            listener.until(lambda m, n=count: m.kind == "event" and m.body["time"] > 48 * n - 3)
        kept = 0
        while stalled.poll(300):
            kept += stalled.recv_multipart()[0].startswith(b"event/")
    assert not any(message.missed for message in listener.messages)
    assert len(listener.events()) > 5500
    assert kept < 1500
