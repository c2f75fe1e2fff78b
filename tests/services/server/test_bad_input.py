"""A bad message is refused, counted and explained, and disturbs nothing."""

import resource

import msgpack
import numpy as np
import psutil
import pytest
import zmq

from streamhosd import wire
from streamhosd.sockets import Sockets, bound_endpoint
from tests.live import ANY_PORT, BASE, detected, messages, serving, serving_apart

SIGNAL = BASE.signal[:10_000]


def spoil(frames, rng):
    """A message that is nearly the stream's next one."""
    topic, body = frames
    fields = msgpack.unpackb(body)
    array = fields["samples"]
    changes = [
        {"v": 2},
        {"seq": -1},
        {"rate": "fast"},
        {"rate": 360},
        {"rate": float("nan")},
        {"t0": float("inf")},
        {"stream": 5},
        {"samples": None},
        {"samples": array | {"dtype": "|O"}},
        {"samples": array | {"shape": [2**20, 1]}},
        {"samples": array | {"shape": [5, 5]}},
    ]
    broken = [[topic], [topic, body, body], [b"event/ecg/", body], [topic, b"\xc1" + rng.bytes(40)]]
    broken += [[topic, body[: rng.integers(len(body))]], [topic, b"\x91" * 3000]]
    choice = rng.integers(len(changes) + len(broken)) - len(broken)
    return broken[choice] if choice < 0 else [topic, msgpack.packb(fields | changes[choice])]


def test_ten_thousand_malformed_messages_change_no_event_and_flood_no_log(caplog):
    rng = np.random.default_rng(0)
    good = messages(SIGNAL)
    mixed = good[:1]
    for frames in good[1:]:
        mixed += [*(spoil(frames, rng) for _ in range(26)), frames]
    with serving() as service:
        listener = service.listen()
        service.send(mixed)
        service.end()
        status = listener.end_of(len(SIGNAL))
        totals = listener.status(wire.SERVICE, received_messages=len(mixed) + 1)
    assert listener.events() == detected(SIGNAL)
    assert totals["refused_messages"] == len(mixed) - len(good) > 10_000
    assert (status["gaps"], status["jumps"], status["duplicates"]) == (0, 0, 0)
    assert len(caplog.messages) < 50


def test_refused_messages_that_used_up_numbers_are_no_loss_of_samples():
    sent = [
        [topic, msgpack.packb(msgpack.unpackb(body) | {"seq": 3 * seq})]
        for seq, (topic, body) in enumerate(messages(SIGNAL))
    ]
    with serving() as service:
        listener = service.listen()
        service.send(sent)
        assert listener.end_of(len(SIGNAL))["lost_samples"] == 0
    assert listener.events() == detected(SIGNAL)


@pytest.mark.parametrize(
    ("defaults", "fields", "words"),
    [
        ({"channels": ["V5"]}, {"labels": ["II"]}, "no channel 'V5'; the channels are 0 'II'"),
        ({}, {"rate": 0.5}, "Hz"),
        ({}, {"samples": np.zeros((1, 1000))}, "--each-channel"),
    ],
)
def test_a_stream_that_cannot_be_served_is_told_why(defaults, fields, words):
    with serving(streams={"odd": defaults}) as service:
        listener = service.listen()
        service.send([wire.encode("samples", "odd", 0, {"rate": 250, "samples": SIGNAL} | fields)])
        service.send(messages(SIGNAL))
        service.end()
        listener.end_of(len(SIGNAL))
        assert words in listener.status(wire.SERVICE, refused_messages=1, streams=1)["notice"]


@pytest.mark.parametrize("scale", [1e308, 1e-320])
def test_extreme_values_disturb_no_other_stream(scale):
    with serving(lsl_out=True) as service:
        listener = service.listen(["event", "signal", "model", "status"])
        service.send(messages(np.append(SIGNAL, scale * SIGNAL), size=500, stream="wild"))
        service.end("wild")
        service.send(messages(SIGNAL))
        service.end()
        listener.end_of(len(SIGNAL))
    assert listener.events() == detected(SIGNAL)


def test_oversized_messages_are_refused_under_a_memory_cap(tmp_path):
    with serving_apart(tmp_path, "--threads", 1) as service, Sockets() as sockets:
        listener = service.listen()
        service.send(messages(SIGNAL)[:200])
        listener.status(samples=5000)
        process = psutil.Process(service.process.pid)
        cap = process.memory_info().vms + 150 * 2**20
        process.rlimit(resource.RLIMIT_AS, (cap, cap))
        flooder = sockets.connect(zmq.PUSH, service.inputs[0])
        flooder.send_multipart([b"samples/big/", bytes(wire.MAX_MESSAGE_BYTES + 1)])
        assert "above the limit" in listener.status(wire.SERVICE, refused_messages=1)["notice"]
        with flooder.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hang_ups:
            flooder.send_multipart([b"samples/big/", bytes(300 * 2**20)], copy=False)
            assert hang_ups.poll(60_000)
            flooder.disable_monitor()
        service.send(messages(SIGNAL)[200:])
        service.end()
        listener.end_of(len(SIGNAL))
    assert listener.events() == pytest.approx(detected(SIGNAL), abs=10)


def test_a_sub_input_comes_back_after_a_frame_that_made_libzmq_hang_up():
    with Sockets() as sockets:
        producer = sockets.bind(zmq.XPUB, ANY_PORT, rcvtimeo=60_000, xpub_verbose=True)
        with serving(inputs=[f"zmq-sub:{bound_endpoint(producer)}"]) as service:
            listener = service.listen()
            producer.recv()
            producer.send_multipart([b"samples/ecg/", bytes(3 * wire.MAX_MESSAGE_BYTES)])
            assert "cut off" in listener.status(wire.SERVICE, refused_messages=1)["notice"]
            while not producer.recv().startswith(b"\x01"):
                pass
            producer.send_multipart(messages(SIGNAL, size=len(SIGNAL))[0])
            listener.end_of(len(SIGNAL))


@pytest.mark.parametrize("name", ["../../up", "=1+1", '<b a="1">x</b>', "%s {0} \\", "心" * 200])
def test_names_stay_text(tmp_path, name):
    state = tmp_path / "a" / "b" / "state"
    with serving(state=state) as service:
        listener = service.listen()
        service.send(messages(SIGNAL, size=500, stream=name, labels=["a\nb"]))
        service.end(name)
        assert listener.end_of(len(SIGNAL), name)["labels"] == ["a b"]
    (checkpoint,) = (path for path in tmp_path.rglob("*") if path.is_file())
    assert checkpoint.parent == state
    assert listener.events(stream=name) == detected(SIGNAL)
