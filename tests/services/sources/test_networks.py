import json
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest

from streamhosd import wire
from streamhosd.client import Producer
from streamhosd_services.sources import lookup
from tests.live import ANY_PORT, PATIENCE, serving

UNSHARE = ["unshare", "--map-root-user", "--net", "--mount"]


def in_a_namespace(*words):
    tools = all(map(shutil.which, ["unshare", "ip", "mount"]))
    if not tools or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("needs network namespaces, and iproute2")
    command = [*UNSHARE, sys.executable, "-m", "tests.services.sources.networks", *words]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


@pytest.mark.slow
def test_streams_come_back_after_an_outage_that_the_sender_gave_up_on():
    back_after = in_a_namespace("outage", "6", "2")
    assert None not in back_after.values(), back_after


def test_slow_dns_is_reported_and_delays_no_other_stream():
    seen = in_a_namespace("dns")
    assert seen["asked"]
    assert seen["heard"]
    assert seen["refusals"] == ["the host name 'bed.invalid' gets no answer from DNS"]


def test_a_name_is_reported_until_it_resolves_and_is_followed_to_a_new_address(monkeypatch):
    addresses = []

    def resolve(host, *_):
        if not addresses:
            raise socket.gaierror(socket.EAI_NONAME, "not known")
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (each, 0)) for each in addresses]

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    monkeypatch.setattr(lookup, "_RETRY_SECONDS", 0.1)
    with Producer(ANY_PORT, "ecg", 250, bind=True) as producer:
        named = producer.endpoint.replace("127.0.0.1", "localhost")
        with serving(inputs=[f"zmq-sub:{named}"]) as service:
            listener = service.listen()
            cause = "the host name 'localhost' does not resolve: not known"
            listener.status(wire.SERVICE, lambda status: cause in status["notice"])
            addresses += ["127.0.0.2", "127.0.0.1"]
            assert producer.wait_for_service(PATIENCE)
            producer.send(np.zeros(10))
            listener.end_of(10)


@pytest.mark.parametrize(
    ("endpoint", "name"),
    [
        ("tcp://bed-4.ward:5555", "bed-4.ward"),
        ("tcp://4th-bed:5555", "4th-bed"),
        ("tcp://127.0.0.1:0;bed:5555", "bed"),
        ("tcp://127.0.0.1:5555", None),
        ("tcp://[::1]:5555", None),
        ("ipc://bed:5555", None),
    ],
)
def test_only_names_are_looked_up(endpoint, name):
    assert lookup.host_name(endpoint) == name
