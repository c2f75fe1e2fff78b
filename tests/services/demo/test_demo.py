import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

from streamhosd import Detector
from streamhosd_services.cli import main
from streamhosd_services.dashboard.stream import Stream
from streamhosd_services.demo.heart import STANDSTILL, noisy_heart
from streamhosd_services.demo.terminal import live_view
from tests.live import BASE, COMMAND, messages, serving, wait_until

QUICK = ["demo", "--speed", "100", "--no-browser"]


def numbers(pattern, text):
    return [int(number) for number in re.search(pattern, text).groups()]


@pytest.mark.slow
def test_the_demo_finds_the_beats_from_the_first_and_the_pause():
    run = subprocess.run([*COMMAND, *QUICK], capture_output=True, text=True, check=True)
    found, beats, false = numbers(r"Found (\d+) of (\d+) beats. False alarms: (\d+)", run.stdout)
    early, recovered = numbers(r"(\d+) beats went by. Looking back, it recovered (\d+)", run.stdout)
    heart, detector = noisy_heart(120), Detector(250, preset="ecg")
    assert beats == len(heart.samples)
    assert found + false == len(detector.process(heart.signal).settled + detector.flush().settled)
    assert 0 < early == recovered < 30
    assert found >= 0.98 * beats
    length, start = numbers(r"Reported 1 pause \((\d+)\S* s from (\d+)", run.stdout)
    assert (start, start + length) == pytest.approx(STANDSTILL, abs=1)
    assert false <= 2
    usual_classes = re.findall(r"beats: \d+ of \d+ \(class (\d+)", run.stdout)
    assert len(set(usual_classes)) == 2
    assert "Dashboard: http://127.0.0.1:" in run.stdout
    assert "\x1b" not in run.stdout


def test_the_terminal_names_a_pause_and_gives_no_rate(capsys):
    with serving() as service:
        listener = service.listen()
        service.send(messages(noisy_heart(66).signal))
        listener.status(condition=lambda status: status["episodes"])
    stream = Stream("", listener.messages[-1], 0.0)
    stream.take(listener.messages[-1], 0.0)
    with live_view() as draw:
        draw(stream)
    assert re.fullmatch(r" +6\d s  pause +\d+ events  Pause for \d s\n", capsys.readouterr().out)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script and SIGINT")
@pytest.mark.slow
def test_the_demo_opens_the_browser_draws_and_counts_after_ctrl_c(tmp_path):
    browser, opened, screen = tmp_path / "browser", tmp_path / "opened", tmp_path / "screen"
    browser.write_text(f'#!/bin/sh\necho "$1" > "{opened}"\n')
    browser.chmod(0o700)
    terminal = {"TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1", "TERM": "xterm", "PYTHONUTF8": "1"}
    environment = {**os.environ, **terminal, "BROWSER": str(browser)}
    command = [*COMMAND, "demo", "--speed", "10", "--duration", "900"]
    with screen.open("w") as out, subprocess.Popen(command, stdout=out, env=environment) as process:
        try:
            wait_until(
                lambda: b"tracking" in screen.read_bytes() or process.poll() is not None, 400
            )
        finally:
            process.send_signal(signal.SIGINT)
    text = screen.read_text("utf-8")
    assert process.returncode == 0
    assert f"Dashboard: {opened.read_text()}" in text
    assert re.search("[\u2801-\u28ff]{20}", text)
    found, beats = numbers(r"Found (\d+) of (\d+) beats", text)
    assert 0 < found <= beats < 1000


def test_a_recording_is_played_without_the_dashboard_extra(tmp_path, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "streamhosd_services.dashboard.server", raising=False)
    monkeypatch.setitem(sys.modules, "tornado.web", None)
    np.save(tmp_path / "own.npy", BASE.signal)
    assert main([*QUICK, str(tmp_path / "own.npy"), "--rate", "250"]) == 0
    text = capsys.readouterr().out
    assert 'pip install ".[dashboard]"' in text
    assert f"Found {len(BASE.samples)} events in 120 s." in text


def test_duration_cuts_a_recording_short(tmp_path, capsys):
    np.save(tmp_path / "own.npy", np.tile(BASE.signal, 50))
    assert main([*QUICK, str(tmp_path / "own.npy"), "--rate", "250", "--duration", "30"]) == 0
    assert "events in 30 s." in capsys.readouterr().out


def test_too_short_a_demo_says_so(capsys):
    assert main([*QUICK, "--duration", "1"]) == 0
    assert "had not yet learned" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["missing.csv"], "missing.csv"),
        (["--rate", "100"], "--rate needs a FILE"),
        (["--duration", "1e12"], "--duration must be"),
        (["--speed", "1000"], "--speed can be at most"),
        (["--preset", "spikes"], "250 Hz"),
    ],
)
def test_a_mistake_is_named(words, cause, capsys):
    assert main([*QUICK, *words]) == 2
    assert cause in capsys.readouterr().err
