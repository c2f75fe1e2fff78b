"""With keys, a client that has none, or one that is not listed, gets nowhere."""

import pytest

from streamhosd import wire
from streamhosd.client import Keys, Producer, Subscriber, control
from streamhosd_services.cli import main
from streamhosd_services.server import metrics
from tests.live import ANY_PORT, BASE, serving

strangers = pytest.mark.parametrize("stranger", [None, "unlisted"])


@pytest.fixture
def keys(tmp_path):
    assert (
        main(["keys", *(str(tmp_path / name) for name in ("service", "friend", "unlisted"))]) == 0
    )

    def load(name, server="service", allow=()):
        return name and Keys.load(
            tmp_path / f"{name}.key_secret", tmp_path / f"{server}.key", allow
        )

    return load


@pytest.fixture
def service(tmp_path, keys):
    with serving(key=tmp_path / "service.key_secret", allow=[tmp_path / "friend.key"]) as running:
        yield running


@strangers
def test_a_stranger_cannot_read(service, keys, stranger):
    with Subscriber(service.publish, keys=keys(stranger)) as outside:
        inside = service.listen(keys=keys("friend"))
        for _ in range(2):
            inside.status(wire.SERVICE)
        assert outside.receive(0) is None


@strangers
def test_a_stranger_cannot_send_samples(service, keys, stranger):
    listener = service.listen(keys=keys("friend"))
    outside = Producer(service.inputs[0], "bad", 250, keys=keys(stranger), timeout=0.5)
    with outside, pytest.raises(TimeoutError):
        outside.send(BASE.signal[:100])
    with Producer(service.inputs[0], "ecg", 250, keys=keys("friend")) as inside:
        inside.send(BASE.signal[:100])
    listener.end_of(100)
    assert listener.status(wire.SERVICE)["received_messages"] == 2


@strangers
def test_a_stranger_cannot_control(service, keys, stranger):
    listener = service.listen(keys=keys("friend"))
    with Producer(service.inputs[0], "ecg", 250, keys=keys("friend")) as producer:
        producer.send(BASE.signal[:100])
    listener.end_of(100)
    with pytest.raises(TimeoutError):
        control("freeze", service.control, keys=keys(stranger), timeout=0.5)
    (status,) = control("status", service.control, keys=keys("friend"))["streams"]
    assert not status["frozen"]


@pytest.mark.parametrize("allowed", ["service", "unlisted"])
def test_a_sub_input_proves_its_key_to_the_producer(tmp_path, keys, allowed):
    own = keys("friend", allow=[tmp_path / f"{allowed}.key"])
    files = {"key": "service.key_secret", "server_key": "friend.key", "allow": "friend.key"}
    with (
        Producer(ANY_PORT, "ecg", 250, bind=True, keys=own) as producer,
        serving(
            inputs=[f"zmq-sub:{producer.endpoint}"], **{k: tmp_path / f for k, f in files.items()}
        ) as service,
    ):
        listener = service.listen(keys=keys("friend"))
        if allowed == "service":
            assert producer.wait_for_service(30)
            producer.send(BASE.signal[:100])
            listener.end_of(100)
        else:
            listener.status(wire.SERVICE, lambda status: "check the keys" in status["notice"])
            assert not producer.wait_for_service(0)


def test_metrics_beyond_loopback_need_consent(monkeypatch):
    monkeypatch.setattr(metrics, "is_loopback", lambda host: False)
    with pytest.raises(ValueError, match="--insecure"), serving(metrics=0):
        pass
    with serving(metrics=0, insecure=True) as service:
        assert service.metrics.startswith("http://127.0.0.1:")
