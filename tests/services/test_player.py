import math
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from streamhosd import wire
from streamhosd.recordings import open_recording
from streamhosd_services.cli import main
from streamhosd_services.lsl import channel_texts, load_pylsl
from streamhosd_services.player import play

RATE = 100
PATIENCE = 60
# Four seconds with a hole from 1.5 s to 2.5 s.
TIMES = np.delete(np.arange(4 * RATE), np.s_[150:250]) / RATE
SAMPLES = np.random.default_rng(0).standard_normal((len(TIMES), 2))


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "bed 4.csv"
    header = "time,I [mV],II [mV]"
    np.savetxt(path, np.column_stack([TIMES, SAMPLES]), "%.17g", ",", header=header, comments="")
    return open_recording(path)


@pytest.fixture
def start_playing(recording):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:

        def start(target, **options):
            return pool.submit(play, recording, target, stop=stop, **options)

        start.stop = stop
        yield start
        stop.set()


@pytest.fixture
def socket():
    context = zmq.Context()
    made = []

    def make(kind):
        made.append(context.socket(kind))
        made[-1].rcvtimeo = PATIENCE * 1000
        return made[-1]

    yield make
    context.destroy(linger=0)


def pull_socket(socket):
    pull = socket(zmq.PULL)
    pull.bind("tcp://127.0.0.1:*")
    return pull, pull.last_endpoint.decode()


def receive(socket, rows=math.inf):
    """Return the messages up to the end of the stream, their samples and each sample's time."""
    bodies = []
    while sum(len(body["samples"]) for body in bodies) < rows:
        body = wire.decode(socket.recv_multipart())[1]
        if body.get("end"):
            break
        bodies.append(body)
    times = [body["t0"] + np.arange(len(body["samples"])) / RATE for body in bodies]
    return bodies, np.concatenate([body["samples"] for body in bodies]), np.concatenate(times)


@pytest.mark.parametrize("spelling", ["zmq-pull", "zmq-push"])
def test_the_command_pushes_every_sample_with_its_time(recording, socket, spelling):
    pull, endpoint = pull_socket(socket)
    arguments = ["play", str(recording.path), "--to", f"{spelling}:{endpoint}", "--speed", "max"]
    assert main(arguments) == 0
    bodies, samples, times = receive(pull)
    np.testing.assert_array_equal(samples, SAMPLES)
    np.testing.assert_allclose(times, TIMES)
    first = bodies[0]
    assert (first["stream"], first["rate"]) == ("bed 4", RATE)
    assert (list(first["labels"]), list(first["units"])) == (["I", "II"], ["mV", "mV"])


def test_a_late_subscriber_misses_nothing(start_playing, socket, tmp_path):
    endpoint = f"ipc://{tmp_path}/s"
    playing = start_playing(f"zmq-sub:{endpoint}", speed=math.inf)
    with pytest.raises(TimeoutError):
        playing.result(0.3)
    subscriber = socket(zmq.SUB)
    subscriber.subscribe(b"")
    subscriber.connect(endpoint)
    np.testing.assert_array_equal(receive(subscriber)[1], SAMPLES)
    playing.result(PATIENCE)


def test_no_sample_is_sent_before_its_time(start_playing, socket):
    pull, endpoint = pull_socket(socket)
    start = time.monotonic()
    start_playing(f"zmq-pull:{endpoint}", speed=10)
    bodies, _, _ = receive(pull)
    assert time.monotonic() - start >= TIMES[-1] / 10
    assert max(len(body["samples"]) for body in bodies) == 0.2 * RATE


def test_a_loop_runs_on_in_time_until_it_is_stopped(start_playing, socket):
    pull, endpoint = pull_socket(socket)
    playing = start_playing(f"zmq-pull:{endpoint}", speed=50, loop=True, name="again")
    bodies, samples, times = receive(pull, 2 * len(TIMES))
    start_playing.stop.set()
    playing.result(PATIENCE)
    assert bodies[0]["stream"] == "again"
    np.testing.assert_array_equal(samples, np.vstack([SAMPLES, SAMPLES]))
    np.testing.assert_allclose(times, np.concatenate([TIMES, TIMES + 4]))


def test_a_duration_ends_even_a_loop(start_playing, socket):
    pull, endpoint = pull_socket(socket)
    start_playing(f"zmq-pull:{endpoint}", speed=math.inf, loop=True, duration=5)
    assert receive(pull)[2][-1] == pytest.approx(4.99)


def test_an_lsl_inlet_gets_every_sample_with_its_stamp(start_playing):
    pylsl = load_pylsl()
    name = uuid.uuid4().hex
    playing = start_playing(f"lsl:name={name},type=ECG", speed=math.inf, linger=PATIENCE)
    (found,) = pylsl.resolve_byprop("name", name, timeout=PATIENCE)
    inlet = pylsl.StreamInlet(found, recover=False)
    info = inlet.info(PATIENCE)
    samples, stamps = inlet.pull_chunk(PATIENCE, len(TIMES))
    assert not playing.done()
    start_playing.stop.set()
    playing.result(PATIENCE)
    assert (info.type(), info.nominal_srate()) == ("ECG", RATE)
    assert channel_texts(info, "label") == ["I", "II"]
    np.testing.assert_array_equal(samples, SAMPLES)
    np.testing.assert_allclose(np.subtract(stamps, stamps[0]), TIMES, atol=1e-6)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--to", "tcp://127.0.0.1:5557"], "zmq-pull:ENDPOINT"),
        (["--to", "zmq-pull:"], "zmq-pull:ENDPOINT"),
        (["--to", "lsl:colour=red"], "name="),
        (["--to", "lsl:", "--speed", "0"], "above 0"),
    ],
)
def test_a_mistake_gets_one_line(recording, capsys, flags, cause):
    assert main(["play", str(recording.path), *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
