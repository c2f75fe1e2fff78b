import subprocess
import sys

import numpy as np
import pytest
import zmq

from streamhosd import wire
from streamhosd.client import Producer, Subscriber, control
from streamhosd.sockets import Sockets, bound_endpoint
from tests.live import ANY_PORT


@pytest.fixture
def sockets():
    with Sockets() as opened:
        yield opened


def test_the_client_does_not_load_numba():
    code = "import sys, streamhosd.client; assert not {'numba', 'pylsl'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_gaps_in_seq_and_changes_of_run_are_reported(sockets):
    service = sockets.bind(zmq.XPUB, ANY_PORT, rcvtimeo=30_000)
    with Subscriber(bound_endpoint(service), "event", "ecg") as subscriber:
        assert service.recv() == b"\x01event/ecg/"
        service.send_multipart(wire.encode("event", "ecg2", 0, {"run": "a"}))
        for run, seq in [("a", 5), ("a", 6), ("a", 9), ("b", 0), ("b", 1)]:
            service.send_multipart(wire.encode("event", "ecg", seq, {"run": run}))
        heard = [subscriber.receive(30) for _ in range(5)]
        assert subscriber.receive(0) is None
    assert [message.missed for message in heard] == [0, 0, 2, 0, 0]
    assert [message.restarted for message in heard] == [False, False, False, True, False]


def test_a_chunk_above_the_limit_is_sent_in_parts(sockets):
    service = sockets.bind(zmq.PULL, ANY_PORT, rcvtimeo=30_000)
    samples = np.arange(2_500_000.0)
    with Producer(bound_endpoint(service), "ecg", 1000) as producer:
        producer.send(samples, t0=10)
    *parts, last = (wire.decode_samples(service.recv_multipart()) for _ in range(4))
    assert np.array_equal(np.concatenate([part.samples[:, 0] for part in parts]), samples)
    assert [part.t0 for part in parts] == [10 + part.samples[0, 0] / 1000 for part in parts]
    assert (last.seq, last.end) == (3, True)


def test_labels_may_be_one_text_or_an_array(sockets):
    service = sockets.bind(zmq.PULL, ANY_PORT, rcvtimeo=30_000)
    for labels, expected in [("II", ["II"]), (np.array(["I", "II"]), ["I", "II"])]:
        with Producer(bound_endpoint(service), "ecg", 250, labels=labels) as producer:
            producer.send(np.zeros((1, len(expected))))
        first, _ = (wire.decode_samples(service.recv_multipart()) for _ in range(2))
        assert first.labels == expected


def test_without_a_service_the_client_gives_up_and_says_so(tmp_path):
    nobody = f"ipc://{tmp_path}/s"
    with Producer(nobody, "ecg", 250, timeout=0.05) as producer:
        assert not producer.wait_for_service(0.05)
        with pytest.raises(TimeoutError, match="no service"):
            producer.send([1.0])
    with pytest.raises(TimeoutError, match="--control"):
        control("status", nobody, timeout=0.05)
