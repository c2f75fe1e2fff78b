"""Settled events, episodes, quality and settings, as the service publishes them."""

import json
import shlex

import numpy as np
import pytest

from streamhosd import Detector, simulate
from streamhosd.client import control
from streamhosd_services.cli import main
from tests.live import BASE, messages, serving

KINDS = ["event", "settled", "episode", "status"]
RATE = BASE.rate
SIGNAL = BASE.signal[:15_000]


def settled_by_the_library(signal, **settings):
    detector = Detector(RATE, **settings)
    return detector.process(signal).settled + detector.flush().settled


def replay(sent, count, **config):
    with serving(**config) as service:
        listener = service.listen(KINDS)
        service.send(sent)
        service.end()
        return listener, listener.end_of(count)


def spans(listener, kind):
    return [(e["start"], e["end"]) for e in listener.bodies("episode") if e["kind"] == kind]


@pytest.mark.parametrize("length", [2500, len(SIGNAL)], ids=["a strip", "a minute"])
def test_settled_events_are_those_of_the_library_on_the_clock_of_the_source(length):
    listener, status = replay(messages(SIGNAL[:length], t0=lambda t: 1000 + t), length)
    expected, bodies = settled_by_the_library(SIGNAL[:length]), listener.bodies("settled")
    assert len(bodies) == status["settled"] == np.count_nonzero(BASE.samples < length - 10)
    for body, event in zip(bodies, expected, strict=True):
        wanted = event._replace(time=1000 + event.time)._asdict()
        assert {key: body[key] for key in wanted} == pytest.approx(wanted, abs=1e-6, nan_ok=True)
    assert len(listener.events()) == status["events"] < status["settled"]
    assert all(e["source"] == 0 and 0 < e["confidence"] <= 1 for e in listener.bodies("event"))
    assert not listener.bodies("episode")


def test_intervals_follow_a_clock_that_runs_slow():
    listener, _ = replay(messages(SIGNAL, t0=lambda t: 1.01 * t), len(SIGNAL))
    times, intervals = np.transpose(
        [(e["time"], e["interval"]) for e in listener.bodies("settled")]
    )
    assert intervals[-20:] == pytest.approx(np.diff(times)[-20:], abs=1e-3)


def test_a_long_gap_is_unreadable_and_no_interval_spans_it():
    sent = messages(SIGNAL)
    listener, _ = replay(sent[:200] + sent[400:], len(SIGNAL) - 5000)
    closed = [span for span in spans(listener, "unreadable") if span[1]]
    assert any(abs(start - 20) < 1 and abs(end - 40) < 1 for start, end in closed)
    assert not spans(listener, "pause")
    first, *later = (body for body in listener.bodies("settled") if body["time"] > 40)
    assert np.isnan(first["interval"])
    beats = BASE.samples[BASE.samples < len(SIGNAL)][-len(later) :]
    assert [body["sample"] for body in later] == pytest.approx(beats, abs=2)


@pytest.mark.parametrize("lost", [0, 100])
def test_a_silence_is_one_unreadable_episode_and_no_beat_is_settled_twice(lost):
    sent = messages(SIGNAL)
    with serving() as service:
        listener = service.listen(KINDS)
        service.send(sent[:300])
        healthy, silent = listener.status(samples=7500), listener.end_of(7500)
        assert healthy["quality"] > 0.9
        assert healthy["sources"] == [{"source": 0, "rate": healthy["event_rate"]}]
        assert (silent["quality"], silent["event_rate"], silent["sources"][0]["rate"]) == (0, 0, 0)
        assert [(e["kind"], e["start"]) for e in silent["episodes"]] == [("unreadable", 30)]
        assert len(listener.bodies("settled")) == np.count_nonzero(BASE.samples < 7500)
        service.send(sent[300 + lost :])
        service.end()
        assert listener.end_of(len(SIGNAL) - 25 * lost)["episodes"] == []
    outages = [(e["start"], e["end"]) for e in listener.bodies("episode") if e["source"] is None]
    assert outages == [(30, None), (30, pytest.approx(30 + lost / 10, abs=0.6))]
    samples = [body["sample"] for body in listener.bodies("settled")]
    assert np.diff(samples).min() > 0.5 * RATE
    assert lost or len(samples) == np.count_nonzero(BASE.samples < len(SIGNAL))


@pytest.mark.parametrize(("setting", "is_told"), [("pause=2", True), ("pause=off", False)])
def test_a_pause_is_open_in_the_status_with_no_rate_unless_it_is_turned_off(setting, is_told):
    signal = simulate.ecg(60, noise=0.0).signal
    signal[7500:12_500] = 0
    sent = messages(signal + 0.02 * np.random.default_rng(0).normal(size=len(signal)))
    with serving() as service:
        listener = service.listen(KINDS)
        service.send(sent[:250])
        listener.status(samples=6250)
        assert main(["control", "set", setting, "--to", service.control]) == 0
        service.send(sent[250:345])
        status = listener.status(samples=8625)
        service.send(sent[345:])
        service.end()
        listener.end_of(len(signal))
    assert [episode["kind"] for episode in status["episodes"]] == ["pause"] * is_told
    assert (status["event_rate"] == 0) == is_told
    start = pytest.approx(29.5, abs=0.6)
    assert (
        spans(listener, "pause") == [(start, None), (start, pytest.approx(50.5, abs=0.6))] * is_told
    )


@pytest.mark.parametrize("preset", ["ecg", "auto"])
def test_the_flags_in_the_status_give_the_settings_in_use(preset, tmp_path, capsys, caplog):
    caplog.set_level("INFO", "streamhosd_services")
    config = {"defaults": {"preset": preset, "gate": False}, "state": tmp_path}
    listener, status = replay(messages(SIGNAL, size=250), len(SIGNAL), **config)
    assert (f"auto chose {status['flags']}" in caplog.text) == (preset == "auto")
    times = [body["time"] for body in listener.bodies("settled")]
    assert times == pytest.approx(
        [e.time for e in settled_by_the_library(SIGNAL, **config["defaults"])]
    )
    assert main(["serve", "--input=lsl:name=x", "--check", *shlex.split(status["flags"])]) == 0
    pasted = Detector(RATE, **json.loads(capsys.readouterr().out)["defaults"]).settings
    assert json.loads(pasted.model_dump_json()) | {"preset": preset} == status["settings"]
    with serving(**config) as service:
        listener = service.listen()
        service.send(messages(SIGNAL[:750]))
        assert listener.status(samples=750)["state"] == "tracking"
        assert control("status", service.control)["streams"][0]["flags"] == status["flags"]


def test_a_model_has_the_weights_of_its_channels():
    with serving() as service:
        listener = service.listen(["model", "status"])
        service.send(messages(np.outer(SIGNAL[:5000], [1, -2, 0.5])))
        listener.status(samples=5000)
        service.listen(["model", "status"])
        model = listener.until(lambda message: message.kind == "model")
    assert model["components"][0]["weights"] == pytest.approx([-0.5, 1, -0.25], abs=0.01)
