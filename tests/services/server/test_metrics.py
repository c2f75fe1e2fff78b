import shutil
import subprocess
from contextlib import closing
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamhosd import wire
from streamhosd.client import control
from streamhosd_services.server import service as service_module
from tests.live import BASE, messages, serving, wait_until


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


def test_a_silent_stream_does_not_look_healthy():
    def scrape():
        families = text_string_to_metric_families(get(service, "/metrics")[1])
        samples = (sample for family in families for sample in family.samples)
        return {(s.name.removeprefix("streamhosd_"), *s.labels.values()): s.value for s in samples}

    keys = [("quality", "ecg"), ("source_rate_hertz", "0", "ecg")]
    keys += [("open_episodes", "unreadable", "ecg"), ("open_episodes", "pause", "ecg")]
    with serving(metrics=0) as service:
        listener = service.listen()
        service.send(messages(BASE.signal[:7500]))
        status = listener.end_of(7500)
        values = scrape()
    assert [values[key] for key in keys] == [0, 0, 1, 0]
    assert values["settled_total", "ecg"] == status["settled"] > 30


@pytest.mark.parametrize("route", ["/live", "/ready", "/health"])
def test_every_probe_fails_when_the_loop_hangs(monkeypatch, route):
    with serving(metrics=0) as service:
        assert get(service, route) == (200, "ok\n")
        assert get(service, "/")[0] == 404
        monkeypatch.setattr(service_module, "_HUNG_SECONDS", -1)
        assert get(service, route)[0] == 503


def test_while_checkpoints_cannot_be_written_the_service_is_live_and_not_ready(tmp_path):
    state = tmp_path / "state"
    with serving(metrics=0, state=state) as service:
        listener = service.listen()
        service.send(messages(BASE.signal[:100]))
        listener.status(samples=100)
        shutil.rmtree(state)
        state.touch()
        with pytest.raises(ValueError, match="cannot write a checkpoint"):
            control("save", service.control)
        for route in ("/ready", "/health"):
            assert get(service, route) == (503, "checkpoints cannot be written\n")
        assert get(service, "/live") == (200, "ok\n")
        state.unlink()
        control("save", service.control)
        assert get(service, "/health")[0] == 200


def test_a_service_starts_on_a_full_volume_and_logs_every_event_once_there_is_room(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m,nr_inodes=8", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    try:
        ballast = [tmp_path / str(number) for number in range(7)]
        for file in ballast:
            file.touch()
        with serving(metrics=0, state=tmp_path / "state", event_log=tmp_path / "log") as service:
            listener = service.listen()
            service.send(messages(BASE.signal[:7500]))
            service.end()
            listener.end_of(7500)
            assert get(service, "/ready") == (503, "the event log cannot be written\n")
            assert get(service, "/live")[0] == 200
            for file in ballast:
                file.unlink()
            wait_until(lambda: get(service, "/ready")[0] == 200)
        assert len((tmp_path / "log").read_text().splitlines()) == len(listener.events()) > 0
        assert len(list(tmp_path.glob("state/*.npz"))) == 1
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)
