import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

from streamhosd_services.cli import main
from streamhosd_services.demo.heart import noisy_heart
from tests.live import BASE, COMMAND, detected, wait_until

QUICK = ["demo", "--speed", "100", "--no-browser"]


def numbers(pattern, text):
    return [int(number) for number in re.search(pattern, text).groups()]


def test_the_demo_finds_the_beats_and_owns_up_to_the_learning_period():
    run = subprocess.run([*COMMAND, *QUICK], capture_output=True, text=True, check=True)
    found, beats, false = numbers(r"Found (\d+) of (\d+) beats. False alarms: (\d+)", run.stdout)
    missed, due = numbers(
        r"in which (\d+) beats went by. After that it found \d+ of (\d+)", run.stdout
    )
    heart = noisy_heart(120)
    assert beats == missed + due == len(heart.samples)
    assert found + false == len(detected(heart.signal, heart.rate, preset="ecg"))
    assert 0 < missed < 30
    assert found >= 0.97 * due
    assert false <= 2
    usual_classes = re.findall(r"beats: \d+ of \d+ \(class (\d+)", run.stdout)
    assert len(set(usual_classes)) == 2
    assert "Dashboard: http://127.0.0.1:" in run.stdout
    assert "\x1b" not in run.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script and SIGINT")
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
    assert found < beats < 1000


def test_a_recording_is_played_without_the_dashboard_extra(tmp_path, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "streamhosd_services.dashboard.server", raising=False)
    monkeypatch.setitem(sys.modules, "tornado.web", None)
    np.save(tmp_path / "own.npy", BASE.signal)
    assert main([*QUICK, str(tmp_path / "own.npy"), "--rate", "250"]) == 0
    text = capsys.readouterr().out
    assert 'pip install ".[dashboard]"' in text
    assert f"Found {len(detected(BASE.signal))} events in 120 s." in text


def test_duration_cuts_a_recording_short(tmp_path, capsys):
    np.save(tmp_path / "own.npy", np.tile(BASE.signal, 50))
    assert main([*QUICK, str(tmp_path / "own.npy"), "--rate", "250", "--duration", "30"]) == 0
    assert "events in 30 s." in capsys.readouterr().out


def test_too_short_a_demo_says_so(capsys):
    assert main([*QUICK, "--duration", "2"]) == 0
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
