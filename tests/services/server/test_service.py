"""Samples in, messages out."""

import numpy as np
import pytest

from streamhosd import Detector, simulate, wire
from streamhosd.client import Producer
from streamhosd_services.server import hub
from tests.live import BASE, PULL, detected, messages, serving, wait_until

SHORT = BASE.signal[: BASE.samples[40] + 25]
"""Ends so soon after a beat that only a flush can find it."""


def leads(count, seconds=30):
    return np.stack([simulate.ecg(seconds, seed=seed).signal for seed in range(count)], axis=1)


@pytest.mark.parametrize("size", [7, 250, len(SHORT)])
def test_a_replay_gives_the_beats_of_the_library_and_the_last_one_at_once(size):
    with serving() as service:
        listener = service.listen()
        with Producer(service.inputs[0], "ecg", BASE.rate) as producer:
            for start in range(0, len(SHORT), size):
                producer.send(SHORT[start : start + size], t0=1000 + start / BASE.rate)
        status = listener.end_of(len(SHORT))
    assert listener.events() == detected(SHORT)
    assert listener.events()[-1] == pytest.approx(BASE.samples[40], abs=2)
    assert listener.events("time") == pytest.approx(
        1000 + np.array(listener.events()) / BASE.rate, abs=1e-6
    )
    assert listener.events("seq") == list(range(status["events"]))


def test_nothing_is_lost_when_the_producer_is_gone_before_the_service_reads():
    with serving() as service:
        listener = service.listen()
        with Producer(service.inputs[0], "ecg", BASE.rate) as producer:
            for pair in BASE.signal.reshape(-1, 2):
                producer.send(pair)
        assert listener.end_of(len(BASE.signal))["lost_messages"] == 0


def test_a_pause_brings_out_the_last_beat_and_changes_nothing_after_it():
    sent = messages(BASE.signal[:15000], size=5, t0=lambda _: None)
    cut = len(SHORT) // 5
    with serving() as service:
        listener = service.listen(["event", "signal", "status"])
        service.send(sent[:cut])
        listener.end_of(5 * cut)
        assert listener.events() == detected(BASE.signal[: 5 * cut])
        service.send(sent[cut:])
        service.end()
        listener.end_of(15000)
    assert listener.events() == pytest.approx(detected(BASE.signal[:15000]), abs=2)
    assert sum(len(body["input"]) for body in listener.bodies("signal")) == 15000


def test_signal_messages_join_up_to_the_library_s_arrays():
    signal = leads(2)
    with serving(defaults={"components": 2}) as service:
        listener = service.listen(["signal", "status"])
        service.send(messages(signal, labels=["I", "II"], units=["mV"], t0=lambda t: t + 5))
        service.end()
        listener.end_of(len(signal))
    bodies = listener.bodies("signal")
    detector = Detector(BASE.rate, 2, components=2)
    outputs = detector.process(signal), detector.flush()
    names = {
        "input": "conditioned",
        "filtered": "filtered",
        "components": "components",
        "residual": "residual",
    }
    for key, name in names.items():
        expected = np.concatenate([getattr(output, name) for output in outputs])
        assert np.array_equal(np.concatenate([b[key] for b in bodies]), expected.astype("f4"))
    starts = np.cumsum([0, *(len(body["input"]) for body in bodies[:-1])])
    assert [body["start"] for body in bodies] == starts.tolist()
    assert [body["t0"] for body in bodies] == pytest.approx(5 + starts / BASE.rate)
    assert (bodies[0]["labels"], bodies[0]["units"]) == (["I", "II"], ["mV", ""])


def test_a_new_subscriber_gets_model_and_status_and_no_old_events():
    with serving() as service:
        first = service.listen()
        service.send(messages(SHORT))
        service.end()
        first.end_of(len(SHORT))
        late = service.listen(["event", "model", "status"])
        late.status("ecg")
        if not late.bodies("model"):  # A lost stream sends none by itself.
            late.until(lambda message: message.kind == "model")
        first.status("ecg")
    assert late.bodies("model")[0]["components"][0]["active"]
    assert not late.events()
    assert not any(message.missed for message in first.messages)


def test_a_topic_without_subscribers_is_not_encoded(monkeypatch):
    packed = []
    monkeypatch.setattr(wire, "packer", lambda: lambda body: packed.append(body) or wire.pack(body))
    with serving() as service:
        listener = service.listen(["status"])
        listener.subscriber.subscribe("event", "other")
        service.send(messages(SHORT))
        service.end()
        assert listener.end_of(len(SHORT))["events"] > 20
    assert {"state" in body for body in packed} == {True}


def test_streams_keep_apart_and_have_their_own_settings():
    signal = leads(2)
    streams = {"bed-*": {"channels": ["II"]}, "bed-2": {"channels": [0], "refractory": 1.2}}
    names = ["bed-1", "bed-2", "hall"]
    with serving(streams=streams) as service:
        listener = service.listen()
        sent = [messages(signal, stream=name, labels=["I", "II"]) for name in names]
        service.send(frames for each in zip(*sent, strict=True) for frames in each)
        for name in names:
            service.end(name)
            listener.end_of(len(signal), name)
    assert listener.events(stream="bed-1") == detected(signal[:, 1])
    assert listener.events(stream="bed-2") == detected(signal[:, 0], refractory=1.2)
    assert listener.events(stream="hall") == detected(signal)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_channel_gives_the_same_events_on_any_number_of_threads(threads):
    signal = leads(6)
    with serving(defaults={"each_channel": True}, threads=threads) as service:
        listener = service.listen()
        service.send(messages(signal, size=1500, labels=list("abcdef")))
        service.end()
        listener.end_of(len(signal), "ecg:f")
    for column, label in zip(signal.T, "abcdef", strict=True):
        assert listener.events(stream=f"ecg:{label}") == detected(column)


@pytest.mark.parametrize("dtype", [">i2", "<f4", "<c8"])
def test_any_number_type_is_taken(dtype):
    signal = (1000 * SHORT).astype(dtype)
    with serving() as service:
        listener = service.listen(["event", "signal", "model", "status"])
        with Producer(service.inputs[0], "ecg", BASE.rate) as producer:
            producer.send(signal)
        listener.end_of(len(signal))
    assert listener.events() == detected(signal)


def test_a_bound_producer_reaches_a_sub_input():
    with (
        Producer("tcp://127.0.0.1:*", "ecg", BASE.rate, bind=True) as producer,
        serving(inputs=[f"zmq-sub:{producer.endpoint}"]) as service,
    ):
        listener = service.listen()
        assert producer.wait_for_service(30)
        for chunk in np.array_split(SHORT, 50):
            producer.send(chunk)
        listener.end_of(len(SHORT))
    assert listener.events() == detected(SHORT)


def test_nan_is_counted_and_reported_as_one_gap_with_no_interval_across_it():
    signal = BASE.signal[:17500].copy()
    signal[10000:12500] = np.nan
    with serving() as service:
        listener = service.listen()
        service.send(messages(signal))
        status = listener.status(samples=len(signal))
    assert (status["gaps"], status["bad_samples"], status["lost_samples"]) == (1, 2500, 0)
    assert status["event_rate"] == pytest.approx(70 / 60, rel=0.03)
    assert not [sample for sample in listener.events() if 10000 <= sample < 12500]


def test_an_idle_stream_is_retired_and_makes_room():
    with serving(retire_after=0.5, max_streams=1) as service:
        listener = service.listen()
        service.send(messages(SHORT[:100], size=100) + messages(SHORT[:100], size=100, stream="b"))
        assert "limit of 1 streams" in listener.status(wire.SERVICE, refused_messages=1)["notice"]
        listener.status("ecg", retired=True)
        listener.status(wire.SERVICE, streams=0, state="waiting")
        service.send(messages(SHORT[:100], stream="b"))
        listener.status("b", samples=100)


@pytest.mark.parametrize("remembered", [True, False])
def test_a_retired_stream_returns_with_its_numbers_while_it_is_remembered(remembered, monkeypatch):
    monkeypatch.setattr(hub, "MOST_RETIRED", int(remembered))
    with serving(retire_after=0.1) as service:
        listener = service.listen()
        for _ in range(2):
            service.send(messages(SHORT, size=len(SHORT), end=True))
            listener.status(retired=True)
    once = np.array(detected(SHORT))
    numbers = np.arange(len(once))
    assert listener.events() == [*once, *(once + remembered * len(SHORT))]
    assert listener.events("seq") == [*numbers, *(numbers + remembered * len(once))]


def test_a_second_input_cannot_take_the_name_of_a_live_stream():
    with serving(inputs=[PULL, PULL]) as service:
        listener = service.listen()
        first, second = (Producer(endpoint, "ecg", BASE.rate) for endpoint in service.inputs)
        chunks = iter(np.array_split(BASE.signal, 1000))

        def is_refused():
            for producer in (first, second):
                producer.send(next(chunks))
            return "in use" in listener.status()["notice"]

        with first, second:
            wait_until(is_refused)
