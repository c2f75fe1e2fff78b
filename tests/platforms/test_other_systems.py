"""What Windows and macOS do differently, imitated. `.ci/wine` runs the real Windows build."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement

from streamhosd import simulate
from streamhosd.keys import create_keys
from streamhosd_services.cli import main

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))


@pytest.fixture
def on_windows(tmp_path, monkeypatch, capsys):
    """Runs a command line as a shell of Windows passes it on, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "ward [a]").mkdir()
    for name in ("night2.npy", "night1.npy", "ward [a]/night3.npy"):
        np.save(name, simulate.ecg(duration=20).signal)
    assert main(["detect", "night1.npy", "--rate", "250"]) == 0  # Imports are made as on Linux.
    capsys.readouterr()

    def run(*words):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", "win32")
            patch.setattr(sys, "argv", ["streamhosd", *words])
            main()
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("pattern", "files"),
    [
        ("night*.npy", ["night1.npy", "night2.npy"]),
        ("ward [a]/night?.npy", ["night3.npy"]),
        ("~/**/night*", ["night1.npy", "night2.npy", "night3.npy"]),
    ],
)
def test_wildcards_are_expanded_on_windows(on_windows, pattern, files):
    log = on_windows("detect", pattern, "--rate", "250").err
    done = [
        Path(line.rpartition(".npy: ")[0]).name for line in log.splitlines() if "events in" in line
    ]
    assert [f"{name.split()[-1]}.npy" for name in done] == files


def test_a_pattern_that_fits_no_file_stays(on_windows):
    assert "day*.npy: No such file" in on_windows("detect", "day*.npy").err
    source = "zmq-pull:tcp://127.0.0.1:*"
    assert source in on_windows("serve", "--input", source, "--check").out


def test_keys_need_no_event_loop(tmp_path):
    """That of Windows cannot watch a socket, unless tornado happens to be installed."""
    public, secret = create_keys(tmp_path / "own")
    program = f"""
import sys; sys.modules["asyncio"] = None
import zmq
from streamhosd.keys import Keys
from streamhosd.sockets import Sockets, bound_endpoint
with Sockets(Keys.load("{secret}", "{public}", ["{public}"])) as sockets:
    receiver = sockets.bind(zmq.PULL, "tcp://127.0.0.1:*", rcvtimeo=60_000)
    sockets.connect(zmq.PUSH, bound_endpoint(receiver)).send(b"let in")
    print(receiver.recv().decode())
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "let in\n"


def test_a_letter_that_the_code_page_lacks_ends_no_command(tmp_path):
    command = [sys.executable, "-m", "streamhosd_services", "keys", tmp_path / "心"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert rb"\u5fc3.key" in printed


@pytest.mark.parametrize(
    ("system", "machine", "allowed"),
    [("darwin", "x86_64", ["0.62.1"]), ("darwin", "arm64", ["0.62.1", "0.63.0"])],
)
def test_intel_macs_get_a_numba_that_has_wheels(system, machine, allowed):
    versions = ["0.62.1", "0.63.0"]
    platform = {"sys_platform": system, "platform_machine": machine}
    for wanted in map(Requirement, PROJECT["project"]["dependencies"]):
        if wanted.name == "numba" and (not wanted.marker or wanted.marker.evaluate(platform)):
            versions = list(wanted.specifier.filter(versions))
    assert versions == allowed
