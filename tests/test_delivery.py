import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from streamhosd import client, wire
from streamhosd.client import Producer
from streamhosd.sockets import Sockets, bound_endpoint
from streamhosd_services.cli import main
from tests.live import ANY_PORT, PATIENCE, wait_until

SAMPLES = np.random.default_rng(0).normal(size=(40_000, 64))
ROWS = 200
SMALL_QUEUE = {"rcvhwm": 4, "rcvbuf": 2**16, "rcvtimeo": int(1000 * PATIENCE)}


@pytest.fixture
def sockets():
    with Sockets() as opened:
        yield opened


@pytest.fixture
def pool():
    with ThreadPoolExecutor(1) as threads:
        yield threads


@pytest.fixture
def short_absence(monkeypatch):
    monkeypatch.setattr(client, "_ABSENCE_SECONDS", 0.3, raising=False)


@pytest.fixture
def file(tmp_path):
    np.save(tmp_path / "wide.npy", SAMPLES)
    return str(tmp_path / "wide.npy")


def produce(endpoint, samples=SAMPLES, **options):
    with Producer(endpoint, "wide", 250, **options) as producer:
        assert producer.wait_for_service(PATIENCE)
        for start in range(0, len(samples), ROWS):
            producer.send(samples[start : start + ROWS])


def play(file, target):
    return main(["play", file, "--rate", "250", "--to", target, "--speed", "max"])


def read_to_end(reader, pause=0.0):
    parts = []
    while not (message := wire.decode_samples(reader.recv_multipart())).end:
        parts.append(message.samples)
        time.sleep(pause)
    return np.concatenate(parts)


def test_the_timeout_is_no_deadline_for_the_whole_queue(sockets, pool):
    reader = sockets.bind(zmq.PULL, ANY_PORT, **SMALL_QUEUE)
    sending = pool.submit(produce, bound_endpoint(reader), timeout=3)
    assert np.array_equal(read_to_end(reader, pause=0.03), SAMPLES)
    sending.result(PATIENCE)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_reader_that_stands_still_is_waited_for(
    sockets, pool, short_absence, file, tmp_path, transport
):
    endpoint = ANY_PORT if transport == "tcp" else f"ipc://{tmp_path}/s"
    reader = sockets.bind(zmq.PULL, endpoint, **SMALL_QUEUE)
    playing = pool.submit(play, file, f"zmq-pull:{bound_endpoint(reader)}")
    assert reader.poll(1000 * PATIENCE)
    with pytest.raises(TimeoutError):
        playing.result(1.0)
    assert np.array_equal(read_to_end(reader), SAMPLES)
    assert playing.result(PATIENCE) == 0


def test_a_replay_at_full_speed_waits_for_a_subscriber(sockets, pool, tmp_path):
    samples = SAMPLES.reshape(-1, 4)  # More messages than ZeroMQ queues.
    np.save(tmp_path / "long.npy", samples)
    reader = sockets.connect(zmq.SUB, f"ipc://{tmp_path}/s", **SMALL_QUEUE)
    reader.subscribe(b"")
    playing = pool.submit(play, str(tmp_path / "long.npy"), f"zmq-sub:ipc://{tmp_path}/s")
    assert reader.poll(1000 * PATIENCE)
    with pytest.raises(TimeoutError):
        playing.result(1.0)
    assert np.array_equal(read_to_end(reader), samples)
    assert playing.result(PATIENCE) == 0


def test_a_reader_that_goes_away_fails_the_replay_with_a_count(
    sockets, pool, short_absence, file, capsys
):
    reader = sockets.bind(zmq.PULL, ANY_PORT, **SMALL_QUEUE)
    playing = pool.submit(play, file, f"zmq-pull:{bound_endpoint(reader)}")
    read = sum(len(wire.decode_samples(reader.recv_multipart()).samples) for _ in range(20))
    reader.close(0)
    assert playing.result(PATIENCE) == 1
    count, words = capsys.readouterr().err.rpartition(": ")[2].split(maxsplit=1)
    assert words.strip() == f"of {len(SAMPLES)} samples were not delivered"
    unread = len(SAMPLES) - read - int(count)  # In the reader's own queue.
    assert 0 <= unread <= (3000 if sys.platform == "linux" else len(SAMPLES))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what a connection holds")
def test_samples_lost_with_a_connection_are_reported_though_another_reader_came(sockets, pool):
    first = sockets.bind(zmq.PULL, ANY_PORT, **SMALL_QUEUE)
    endpoint = bound_endpoint(first)
    with Producer(endpoint, "wide", 250) as producer:
        for part in np.split(SAMPLES, 200):
            producer.send(part)
        first.recv_multipart()
        first.close(0)
        second = sockets.prepare(zmq.PULL, endpoint, rcvtimeo=SMALL_QUEUE["rcvtimeo"])
        wait_until(lambda: binds(second, endpoint))
        reading = pool.submit(read_to_end, second)
        with pytest.raises(TimeoutError, match="went away") as failure:
            producer.close()
    rest = reading.result(PATIENCE)
    assert np.array_equal(rest, SAMPLES[-len(rest) :])
    error = pickle.loads(pickle.dumps(failure.value))
    assert error.total - len(rest) - 3000 <= error.undelivered <= error.total - len(rest)


def binds(socket, endpoint):
    try:
        return socket.bind(endpoint)
    except zmq.ZMQError:  # The port is not free yet.
        return None


def test_a_timeout_that_is_given_holds_for_a_connected_reader_too(sockets):
    reader = sockets.bind(zmq.PULL, ANY_PORT, **SMALL_QUEUE)
    with pytest.raises(TimeoutError, match=r"\d+ of 40000 samples were not delivered"):
        produce(bound_endpoint(reader), timeout=0.5)


@pytest.mark.parametrize("round_", range(10))
def test_a_reader_may_leave_as_soon_as_it_has_all(sockets, pool, round_):
    reader = sockets.bind(zmq.PULL, ANY_PORT, **SMALL_QUEUE)
    sending = pool.submit(produce, bound_endpoint(reader), SAMPLES[: 10 * ROWS])
    read_to_end(reader)
    reader.close(0)
    assert sending.exception(PATIENCE) is None
