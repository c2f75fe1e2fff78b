"""A real Prometheus, with the configuration of the Compose example, reads a real service."""

import json
import subprocess
from contextlib import closing, suppress
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest

from tests.deploy.programs import DEPLOY, free_ports, needs, running
from tests.live import BASE, messages, serving, wait_until

CONFIG = DEPLOY / "docker/prometheus.yml"
NAME = 'bed "7" \\ é'


def get(address, route):
    with closing(HTTPConnection(address, timeout=30)) as connection:
        connection.request("GET", route)
        return connection.getresponse().read()


@pytest.fixture(scope="module")
def service():
    """One that has seen a stream to its end."""
    with serving(metrics=0) as service:
        listener = service.listen()
        service.send(messages(BASE.signal[:7500], stream=NAME))
        service.end(NAME)
        service.status = listener.end_of(7500, NAME)
        service.address = service.metrics.removeprefix("http://")
        yield service


@needs("promtool")
def test_promtool_finds_no_fault_in_the_metrics_or_the_configuration(service):
    metrics = get(service.address, "/metrics")
    assert b"streamhosd_events_total{" in metrics
    subprocess.run(["promtool", "check", "metrics"], input=metrics, check=True)
    subprocess.run(["promtool", "check", "config", CONFIG], check=True)


@needs("prometheus")
def test_prometheus_scrapes_the_service(service, tmp_path):
    config = CONFIG.read_text().replace("127.0.0.1:9556", service.address).replace("15s", "1s")
    (tmp_path / CONFIG.name).write_text(config)
    address = f"127.0.0.1:{free_ports(1)[0]}"
    flags = {
        "config.file": tmp_path / CONFIG.name,
        "storage.tsdb.path": tmp_path / "data",
        "web.listen-address": address,
    }

    def ask(query):
        with suppress(ConnectionError, json.JSONDecodeError):  # While it starts.
            reply = json.loads(get(address, f"/api/v1/query?{urlencode({'query': query})}"))
            series = reply["data"]["result"]
            return {each["metric"].get("stream"): float(each["value"][1]) for each in series}

    with running("prometheus", flags):
        wait_until(lambda: ask('up{job="streamhosd"} == 1'))
        assert service.status["events"] > 0
        assert ask("streamhosd_events_total") == {NAME: service.status["events"]}
        assert ask('streamhosd_state{state="lost"}') == {NAME: 1}
