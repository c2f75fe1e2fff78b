"""A real record through `play` and `serve`, each in a process of its own, against `detect`."""

import csv
import subprocess
from contextlib import closing

import msgpack
import pytest
import zmq

from streamhosd_services.cli import main
from tests.live import COMMAND, PULL, serving_apart
from tests.lsl_streams import unique_name


def bodies(socket):
    """A subscriber that knows only pyzmq and msgpack."""
    while True:
        topic, body = socket.recv_multipart()
        yield topic, msgpack.unpackb(body)


@pytest.mark.parametrize("transport", ["lsl", "zmq"])
def test_record_101_gives_the_beats_of_detect(data, tmp_path, capsys, transport):
    record, choices = str(data / "mitdb" / "101.hea"), ["--channels", "MLII", "--preset", "ecg"]
    expected = {}
    for kind, flags in (("event", ["--prompt"]), ("settled", [])):
        assert main(["detect", record, *choices, *flags]) == 0
        rows = csv.DictReader(capsys.readouterr().out.splitlines())
        expected[kind] = [(int(row["sample"]), int(row["label"])) for row in rows]

    source = f"lsl:name={unique_name()},type=ECG" if transport == "lsl" else PULL
    with (
        serving_apart(tmp_path, *choices, inputs=[source]) as service,
        zmq.Context() as context,
        closing(context.socket(zmq.SUB)) as socket,
    ):
        socket.rcvtimeo, socket.linger = 60_000, 0
        socket.connect(service.publish)
        socket.subscribe(b"event/")
        socket.subscribe(b"settled/")
        socket.subscribe(b"status/")
        heard, found = bodies(socket), {kind: [] for kind in expected}
        next(heard)
        target = source if transport == "lsl" else f"zmq-pull:{service.inputs[0]}"
        subprocess.run([*COMMAND, "play", record, "--to", target, "--speed", "max"], check=True)
        for topic, body in heard:
            if (kind := topic.decode().partition("/")[0]) in found:
                found[kind].append((body["sample"], body["label"]))
            elif body["state"] == "lost" and body["samples"] == 650_000:
                break
    assert len(expected["settled"]) > 1800
    assert found == expected
