import json
import re
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from streamhosd.keys import create_keys
from streamhosd_services.cli import main
from tests.live import COMMAND, serving, wait_until
from tests.services.dashboard.showing import showing


def get(address, path, **headers):
    with closing(HTTPConnection(urlsplit(address).netloc, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


@pytest.fixture(scope="module")
def address():
    with serving() as service, showing(service.publish) as opened:
        yield opened


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/", 200),
        ("/static/bokeh.min.js", 200),
        ("/api/stream?name=unknown", 200),
        ("/static/../server.py", 404),
        ("/api/stream?name=a&span=1e9", 400),
        ("/api/stream?name=a&channel=-1", 400),
        ("/api/stream?name=a&channel=first", 400),
        ("/api/stream?name=%ff", 400),
    ],
)
def test_a_request_is_answered_or_refused(address, path, status):
    assert get(address, path)[0] == status


def test_on_loopback_only_names_of_this_machine_are_served(address):
    assert get(address, "/api/streams", Host="localhost:8000")[0] == 200
    assert get(address, "/api/streams", Host="rebound.example")[0] == 403


def test_listening_beyond_loopback_needs_the_flag(capsys):
    assert main(["dashboard", "--host", "0.0.0.0", "--port", "0"]) == 2
    assert "--insecure" in capsys.readouterr().err


def test_a_port_in_use_is_named(address, capsys):
    port = str(urlsplit(address).port)
    assert main(["dashboard", "--port", port]) == 2
    assert f"127.0.0.1:{port}: Address already in use" in capsys.readouterr().err


def test_the_command_reads_a_service_behind_keys_and_ends_on_sigterm(tmp_path):
    server_public, server_secret = create_keys(tmp_path / "service")
    public, secret = create_keys(tmp_path / "dashboard")
    with serving(key=server_secret, allow=[public]) as service, showing(service.publish) as keyless:
        flags = ["--from", service.publish, "--key", secret, "--server-key", server_public]
        command = [*COMMAND, "dashboard", "--port", "0", *flags]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                address = re.search(r"http://\S+", process.stderr.readline())[0]
                wait_until(lambda: json.loads(get(address, "/api/streams")[1])["online"])
            finally:
                process.terminate()
        assert process.returncode == 0
        assert "keys" in json.loads(get(keyless, "/api/streams")[1])["detail"]
