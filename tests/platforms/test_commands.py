"""The installed command, from end to end, on any system and with no extra.

CI repeats these tests with the lowest versions of all dependencies, and `.ci/wine` on Windows.
"""

import csv
import re
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from streamhosd import simulate
from streamhosd.client import Keys, Producer, control
from streamhosd_services.cli.signals import stop_on_signal
from streamhosd_services.lsl import load_pylsl
from tests.live import ANY_PORT, COMMAND, PATIENCE, PULL, Listener, assert_good, wait_until

ECG = simulate.ecg(duration=60)
BEATS = ECG.samples / ECG.rate
IS_WINDOWS = sys.platform == "win32"

# Windows sends Ctrl-C to all processes of a console. This joins the console of one of them.
CTRL_C = """
import ctypes, signal, sys
signal.signal(signal.SIGINT, lambda *_: None)
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
assert kernel.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shell(line):
    """Run `streamhosd LINE` in the system's shell."""
    command = f"{subprocess.list2cmdline(COMMAND)} {line}"
    done = subprocess.run(command, shell=True, input="", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def times_in(name):
    return [float(row["time"]) for row in csv.DictReader(Path(name).read_text().splitlines())]


def press_ctrl_c(process):
    if IS_WINDOWS:
        command = [sys.executable, "-c", CTRL_C, str(process.pid)]
        subprocess.run(command, input=b"", capture_output=True, check=True)
    else:
        process.send_signal(signal.SIGINT)


@contextmanager
def started(line, ready):
    """A command in a console of its own, once it has logged `ready`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    flags = subprocess.CREATE_NO_WINDOW if IS_WINDOWS else 0
    with ExitStack() as stack:
        process = stack.enter_context(
            subprocess.Popen([*COMMAND, *line.split()], text=True, creationflags=flags, **pipes)
        )
        lines = []
        reader = threading.Thread(target=lambda: lines.extend(process.stdout))
        reader.start()
        stack.callback(reader.join)
        stack.callback(process.kill)
        process.log = lambda: "".join(lines)
        wait_until(lambda: ready in process.log() or not reader.is_alive(), 1800)
        assert ready in process.log(), process.log()
        yield process
    assert "Traceback" not in process.log(), process.log()


@contextmanager
def serve(flags, keys=None):
    """A service that must stop in good order at the end."""
    with started(f"serve --preset ecg --publish {ANY_PORT} {flags}", "ready:") as process:
        addresses = dict(re.findall(r"(\w+)(?: on |:)(\w+://[^,\s]+)", process.log()))
        listener = Listener(addresses["publishing"], keys=keys)
        with listener.subscriber:
            yield SimpleNamespace(listener=listener, log=process.log, **addresses)
        press_ctrl_c(process)
        assert process.wait(PATIENCE) == 0, process.log()


def send(service, samples, keys=None):
    with Producer(service.pull, "ecg", ECG.rate, keys=keys) as producer:
        producer.send(samples)
    service.listener.end_of(len(samples))
    return service.listener.events("time")


@pytest.mark.slow
def test_detect_takes_a_wildcard():
    for name in ("night1.csv", "night2.csv"):
        np.savetxt(name, ECG.signal)
    for _ in range(2):  # The second run replaces the outputs of the first.
        shell(f"detect night*.csv --rate {ECG.rate} --preset ecg --out found --save-model found")
    for name in ("night1", "night2"):
        assert_good(times_in(f"found/{name}.events.csv"), BEATS)


@pytest.mark.slow
def test_keys_admit_a_friend_and_no_stranger():
    shell("keys service friend stranger")
    friend, stranger = (Keys.load(f"{n}.key_secret", "service.key") for n in ("friend", "stranger"))
    flags = f"--input {PULL} --control {ANY_PORT} --key service.key_secret --allow friend.key"
    with serve(flags, friend) as service:
        assert_good(send(service, ECG.signal, friend), BEATS)
        with pytest.raises(TimeoutError):
            control("freeze", service.control, keys=stranger, timeout=2)
        (status,) = control("status", service.control, keys=friend)["streams"]
        assert not status["frozen"]


@pytest.mark.slow
def test_ctrl_c_saves_a_checkpoint_from_which_the_next_start_tracks_at_once():
    flags = f"--input {PULL} --state state --checkpoint-every 1000 --event-log log.csv"
    with serve(flags) as service:
        first = send(service, ECG.signal)
        assert not list(Path("state").iterdir())
    with serve(flags) as service:
        second = send(service, ECG.signal)
    assert "resumed from" in service.log()
    assert_good(second, BEATS, after=1)
    assert times_in("log.csv") == first + second


@pytest.mark.skipif(not IS_WINDOWS, reason="needs Windows")
def test_ctrl_break_asks_for_a_stop():
    """Raised from within, since Wine cannot send this key to a console."""
    asked = threading.Event()
    with stop_on_signal(asked.set):
        signal.raise_signal(signal.SIGBREAK)
    assert asked.is_set()


@pytest.mark.slow
def test_the_metrics_port_serves_one_service_only():
    with serve(f"--input {PULL} --metrics 0") as service:
        address = service.metrics.removeprefix("http://")
        connection = HTTPConnection(address, timeout=PATIENCE)
        connection.request("GET", "/metrics")
        assert b"streamhosd_streams 0" in connection.getresponse().read()
        connection.close()
        line = f"serve --input {PULL} --publish {ANY_PORT} --metrics {address}"
        with started(line, "cannot serve metrics") as second:
            assert second.wait(PATIENCE) == 2


@pytest.mark.slow
def test_lsl_carries_samples_in_and_markers_out():
    np.save("ecg.npy", ECG.signal)
    play = f"play ecg.npy --rate {ECG.rate} --to lsl:name=ecg --speed 5 --loop"
    with serve("--input lsl:name=ecg --lsl-out") as service, started(play, "playing"):
        pylsl = load_pylsl()
        (markers,) = pylsl.resolve_byprop("name", "ecg-events", timeout=PATIENCE)
        inlet = pylsl.StreamInlet(markers)
        stamps = [inlet.pull_sample(timeout=PATIENCE)[1] for _ in range(10)]
        inlet.close_stream()
        service.listener.status(condition=lambda status: status["samples"] > len(ECG.signal))
    assert "Configuration loaded from" in service.log()  # That which confines it to loopback.
    assert np.all(np.diff(stamps) > 0)
    found = np.array(service.listener.events("sample")) / ECG.rate
    assert_good(found[found < 59], BEATS[BEATS < 59])
