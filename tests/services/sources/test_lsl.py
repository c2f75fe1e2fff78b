"""LSL as an input, over the real liblsl."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from streamhosd import simulate, wire
from streamhosd_services.cli import main
from streamhosd_services.lsl import parse_query
from streamhosd_services.server.chores import STATUS_SECONDS
from streamhosd_services.sources import lsl as lsl_source
from streamhosd_services.sources.base import Chunk
from tests.live import (
    ANY_PORT,
    BASE,
    COMMAND,
    PULL,
    assert_good,
    detected,
    messages,
    serving,
    serving_apart,
)
from tests.lsl_streams import inlet, outlet, unique_name

SIGNAL = BASE.signal[:7500]
DEVICE = """
import sys, pylsl
from streamhosd import simulate
from tests.lsl_streams import outlet
rate = float(sys.argv[2])
device, signal = outlet(sys.argv[1], rate), simulate.ecg(40, rate).signal
device.wait_for_consumers(60)
device.push_chunk(signal, [float(sys.argv[3]) + index / rate for index in range(len(signal))])
sys.stdin.read()
"""


def push(source, rows):
    assert source.wait_for_consumers(60)
    source.push_chunk(rows, (1000 + np.arange(len(rows)) / BASE.rate).tolist())


def refusal(capsys, query, *words):
    assert main(["serve", "--input", f"lsl:{query}", "--publish", ANY_PORT, *words]) == 2
    return capsys.readouterr().err.splitlines()[-1]


def test_tests_and_their_children_are_confined():
    session = f"streamhosd-{os.getpid()}"
    assert outlet(unique_name()).get_info().session_id() == session
    code = "from tests.lsl_streams import outlet; print(outlet('child').get_info().session_id())"
    child = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert child.stdout.strip() == session


def test_a_value_in_a_query_may_hold_commas_and_equals_signs():
    assert parse_query("name=a,b, type=x=y") == {"name": "a,b", "type": "x=y"}


@pytest.mark.slow
def test_a_source_is_killed_and_comes_back_at_another_rate():
    name = f"Bob's {unique_name()}"
    with serving(inputs=[f"lsl:source_id={name}"]) as service:
        listener = service.listen()
        for rate, start, total in [(250, 1000, 10_000), (500, 2000, 30_000)]:
            words = [sys.executable, "-c", DEVICE, name, str(rate), str(start)]
            with subprocess.Popen(words, stdin=subprocess.PIPE) as device:
                try:
                    last_sample = listener.status(name, rate=rate, samples=total)
                finally:
                    device.kill()
            # Time is counted in statuses, which a busy machine makes fewer and not more.
            assert listener.end_of(total, name)["seq"] - last_sample["seq"] <= 3 / STATUS_SECONDS
    assert_good(listener.events("time", name), 2000 + simulate.ecg(40, 500).samples / 500, 2020)


@pytest.mark.slow
def test_a_source_that_hangs_is_given_up_for_its_successor():
    name = unique_name()
    words = [sys.executable, "-c", DEVICE, name, "250", "0.5"]
    with (
        serving(inputs=[f"lsl:name={name}"]) as service,
        subprocess.Popen(words, stdin=subprocess.PIPE) as device,
    ):
        try:
            listener = service.listen()
            listener.end_of(10_000, name)
            device.send_signal(signal.SIGSTOP)
            successor = outlet(name)
            push(successor, SIGNAL)
            listener.end_of(10_000 + len(SIGNAL), name)
        finally:
            device.kill()


def test_two_matching_streams_are_both_listed(capsys):
    name = unique_name()
    twins = [outlet(name, source_id=f"{name}-{side}") for side in ("left", "right")]
    line = refusal(capsys, f"name={name}")
    assert "2 streams match" in line
    assert all(f"source_id={twin.get_info().source_id()}" in line for twin in twins)


def test_a_service_with_other_inputs_reports_a_refusal_and_goes_on():
    name = unique_name()
    twins = [outlet(name, source_id=f"{name}-{side}") for side in ("left", "right")]
    with serving(inputs=[PULL, f"lsl:name={name}"]) as service:
        listener = service.listen()
        listener.status(wire.SERVICE, lambda status: "2 streams match" in status["notice"])
        del twins[1]
        push(twins[0], SIGNAL)
        listener.end_of(len(SIGNAL), name)


def test_the_service_s_own_outlets_never_match():
    name = unique_name()
    inputs = [PULL, f"lsl:name={name}-components,as=found"]
    with serving(inputs=inputs, lsl_out=True) as service:
        listener = service.listen()
        service.send(messages(SIGNAL, stream=name))
        inlet(f"{name}-components")
        namesake = outlet(f"{name}-components")
        push(namesake, SIGNAL[:500])
        listener.end_of(500, "found")
        assert listener.status(wire.SERVICE)["refused_messages"] == 0


@pytest.mark.parametrize("labels", [[], ["a", "b", "c"]])
def test_indices_work_where_labels_are_missing(labels, capsys):
    name = unique_name()
    source = outlet(name, channels=4, labels=labels)
    with serving(inputs=[f"lsl:name={name}"], defaults={"channels": ["3"]}) as service:
        listener = service.listen()
        push(source, np.outer(SIGNAL, [0, 0, 0, 1]))
        assert listener.end_of(len(SIGNAL), name)["labels"] == ["3"]
    assert listener.events(stream=name) == detected(SIGNAL)
    assert not capsys.readouterr().out


def test_an_unknown_label_gets_the_choices():
    name = unique_name()
    source = outlet(name, channels=4, labels=["a", "b", "c"])
    words = ["serve", "--input", f"lsl:name={name}", "--publish", ANY_PORT, "--channels", "d"]
    with subprocess.Popen([*COMMAND, *words], stderr=subprocess.PIPE, text=True) as service:
        try:
            assert source.wait_for_consumers(400)
            push(source, np.zeros((10, 4)))
            errors = service.communicate(timeout=60)[1]
        finally:
            service.kill()
    assert service.returncode == 2
    assert "no channel 'd'; the channels are 0 'a', 1 'b', 2 'c', 3" in errors


@pytest.mark.parametrize(
    ("kind", "words"),
    [({"channel_format": "string"}, "string stream"), ({"rate": 0}, "irregular rate")],
)
def test_a_stream_that_is_no_signal_is_refused_with_the_reason(capsys, kind, words):
    name = unique_name()
    source = outlet(name, **kind)
    assert words in refusal(capsys, f"name={name}")
    assert not source.have_consumers()


@pytest.mark.slow
def test_without_liblsl_all_else_works_and_lsl_says_what_to_install(tmp_path):
    (tmp_path / "pylsl.py").write_text(
        "raise RuntimeError('LSL binary library file was not found.')"
    )
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    with serving_apart(tmp_path, env=env) as service:
        listener = service.listen()
        service.send(messages(SIGNAL))
        service.end()
        assert listener.end_of(len(SIGNAL))["events"] > 20
    for words in (["serve", "--input", "lsl:name=ECG", "--publish", ANY_PORT], ["streams"]):
        ended = subprocess.run([*COMMAND, *words], env=env, capture_output=True, text=True)
        (line,) = ended.stderr.splitlines()
        assert ended.returncode == 2
        assert "Install liblsl" in line


def test_streams_lists_what_an_input_can_choose_by(capsys):
    name = unique_name()
    source = outlet(name, 360, channels=2, labels=["I", "II"], channel_format="int16")
    assert main(["streams", "--json", "--wait", "3"]) == 0
    (found,) = (
        s for s in map(json.loads, capsys.readouterr().out.splitlines()) if s["name"] == name
    )
    assert (found["rate"], found["format"], found["labels"]) == (360, "int16", ["I", "II"])
    assert main(["streams", "--wait", "3"]) == 0
    (row,) = (row for row in capsys.readouterr().out.splitlines() if name in row)
    assert row.split() == [
        name,
        "ECG",
        name,
        source.get_info().hostname(),
        "2",
        "360",
        "int16",
        "I,II",
    ]


def test_a_full_backlog_sheds_its_oldest_chunks(monkeypatch):
    monkeypatch.setattr(lsl_source, "_BACKLOG_BYTES", 5 * 17_000)
    backlog = lsl_source._Backlog()
    for seq in range(20):
        backlog.put(Chunk("s", seq, 250, np.zeros((1000, 1))))
    assert [chunk.seq for chunk in backlog.take()] == [15, 16, 17, 18, 19]
    backlog.close()
