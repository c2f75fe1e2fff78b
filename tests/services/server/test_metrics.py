import shutil
from contextlib import closing
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamhosd import wire
from streamhosd.client import control
from streamhosd_services.server import service as service_module
from tests.live import BASE, messages, serving


def get(service, route):
    with closing(HTTPConnection(service.metrics.removeprefix("http://"), timeout=30)) as connection:
        connection.request("GET", route)
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_metrics_agree_with_status_and_keep_a_name_as_text():
    name = 'a"} 1 \\'
    with serving(metrics=0) as service:
        listener = service.listen()
        sent = messages(BASE.signal[:10_000], stream=name)
        service.send([*sent[:100], [b"nonsense"], *sent[101:]])
        service.end(name)
        status = listener.end_of(9975, name)
        listener.status(wire.SERVICE, refused_messages=1)
        families = text_string_to_metric_families(get(service, "/metrics")[1])
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert values["streamhosd_events_total", name] == status["events"] > 0
    assert values["streamhosd_lost_samples_total", name] == 25
    assert values["streamhosd_state", "lost", name] == 1
    assert values[("streamhosd_service_refused_messages_total",)] == 1


def test_health_fails_when_the_loop_hangs(monkeypatch):
    with serving(metrics=0) as service:
        assert get(service, "/health") == (200, "ok\n")
        assert get(service, "/")[0] == 404
        monkeypatch.setattr(service_module, "_HUNG_SECONDS", -1)
        assert get(service, "/health")[0] == 503


def test_health_fails_while_checkpoints_cannot_be_written(tmp_path):
    state = tmp_path / "state"
    with serving(metrics=0, state=state) as service:
        listener = service.listen()
        service.send(messages(BASE.signal[:100]))
        listener.status(samples=100)
        shutil.rmtree(state)
        with pytest.raises(ValueError, match="cannot write a checkpoint"):
            control("save", service.control)
        assert get(service, "/health") == (503, "checkpoints cannot be written\n")
        state.mkdir()
        control("save", service.control)
        assert get(service, "/health")[0] == 200
