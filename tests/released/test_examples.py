"""The examples of the released manual run unchanged.

Left out are those that install (pip, and the test command), and those for systemd, Docker and
Kubernetes.
"""

import csv
import shutil
import subprocess
import sys

import edfio
import numpy as np
import pytest

from streamhosd import Detector, simulate
from streamhosd.scoring import score
from tests.released.pages import MANUAL, blocks, commands
from tests.released.terminals import Terminals

RECORDING = simulate.ecg(duration=14, noise=0.05)
"""Short, since the manual plays it in real time."""
TABLE = simulate.ecg(duration=120, rate=250, noise=0.1)
"""What the manual writes to ecg.csv."""
COLUMNS = ["sample", "time", "component", "label", "score", "amplitude"]


@pytest.fixture
def shell(tmp_path):
    if sys.platform == "win32":
        pytest.skip("the examples are for a Unix shell")
    lead = edfio.EdfSignal(RECORDING.signal, RECORDING.rate, label="II", physical_dimension="mV")
    edfio.Edf([lead]).write(tmp_path / "recording.edf")
    with Terminals(tmp_path) as terminals:
        yield terminals


@pytest.fixture
def network(shell):
    shell.isolate()
    return shell


def make_table(shell):
    shell.run(commands("recordings", "A first run")[0])


def assert_beats(samples, truth):
    counts = score(samples, truth.samples, 0.05 * truth.rate)
    assert counts.false_alarms == 0
    assert counts.misses <= 8  # As many as the release needed to learn.


def take_beats(path, truth):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    path.unlink()
    assert_beats([int(row["sample"]) for row in rows], truth)
    return list(rows[0])


def take_report(path):
    assert "<html" in path.read_text("utf-8")
    path.unlink()


def test_python_of_the_readme(capsys):
    (example,) = blocks("README", "python")
    exec(example, {})
    times = [float(line.split()[0]) for line in capsys.readouterr().out.splitlines()]
    assert_beats(250 * np.array(times), simulate.ecg(duration=30))


def test_python_api(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("python-api", "python")), names)
    assert_beats([event.sample for event in names["events"]], names["truth"])
    assert names["counts"].f1 > 0.99
    printed = capsys.readouterr().out
    assert printed.startswith("tracking")
    assert float(printed.split("first event at ")[1].split()[0]) < 2
    assert names["align"](names["records"]).delays == pytest.approx([-20, -5, 0, 8, 17], abs=1)


def test_python_of_the_settings():
    names = {}
    exec("\n".join(blocks("settings", "python")), names)
    assert names["plain"].process(simulate.ecg(30, 360).signal).events


def test_python_of_the_recordings(shell, monkeypatch, capsys):
    make_table(shell)
    monkeypatch.chdir(shell.folder)
    exec("\n".join(blocks("recordings", "python")), {})
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert sum(int(words[0]) for words in lines) >= len(TABLE.samples) - 8
    assert float(lines[-1][-2]) == pytest.approx(120, abs=0.01)


@pytest.mark.slow
def test_a_first_run(shell):
    make, detect, decompose, learn, reuse = commands("recordings", "A first run")
    shell.run(make)
    for line in (detect, decompose, learn, reuse):
        shell.run(line)
        assert take_beats(shell.folder / "events.csv", TABLE) == COLUMNS
    take_report(shell.folder / "report.html")
    with np.load(shell.folder / "parts.npz") as parts:
        assert {"rate", "labels", "residual", "waveform_0", "filter_0", "signal_0"} <= {*parts}


@pytest.mark.slow
def test_reports(shell):
    for line in {commands("README", "Use")[0], *commands("dashboard", "Reports")}:
        shell.run(line)
        assert take_beats(shell.folder / "events.csv", RECORDING) == COLUMNS
        take_report(shell.folder / "report.html")


@pytest.mark.slow
def test_many_files(network):
    copy, detect, scheduler, worker, distribute = commands("recordings", "Many files")
    make_table(network)
    network.run(copy)
    network.start(scheduler, until="Scheduler at")
    network.start(worker).wait_for("Registered to", times=2)
    for line in (detect, distribute):
        network.run(line)
        for name in ("night1", "night2"):
            assert take_beats(network.folder / "found" / f"{name}.events.csv", TABLE) == COLUMNS


def test_configurations(shell):
    shutil.copytree(MANUAL / "deploy", shell.folder / "deploy")
    (shell.folder / "service.toml").write_text(blocks("operation", "toml")[0])
    (check,) = commands("deployment", "Example configurations")
    assert "zmq-pull:" in shell.run(check)
    assert "lsl:type=EEG" in shell.run("streamhosd serve --config service.toml --check")


@pytest.mark.slow
def test_running_the_service(network):
    serve, play, watch = commands("operation", "Running the service")
    status, change = commands("operation", "Control")
    metrics, health = commands("operation", "Metrics and health")
    (dashboard,) = commands("dashboard", "The dashboard")
    service = network.start(serve, until="ready")
    watcher = network.start(watch)
    network.start(dashboard, until="http://127.0.0.1:5580/")
    network.run(play)
    watcher.wait_for("recording")
    assert "<html" in network.run("curl --fail --location http://127.0.0.1:5580/")
    assert "recording" in network.run(status)
    network.run(change)
    assert 'streamhosd_events_total{stream="recording"}' in network.run(metrics)
    network.run(f"{health} --fail")
    service.interrupt()
    take_beats(network.folder / "log.csv", RECORDING)
    (checkpoint,) = (network.folder / "state").iterdir()
    settings = Detector.load(checkpoint).settings
    assert (settings.threshold, settings.refractory) == (6, 0.25)


def python_subscriber(folder):
    (folder / "subscriber.py").write_text(blocks("protocol", "python")[0])
    return "python subscriber.py"


def javascript_subscriber(folder):
    if not (npm := shutil.which("npm")):
        pytest.skip("needs Node.js and npm")
    flags = ["--prefix", folder, "--no-package-lock", "--no-audit", "--no-fund", "--prefer-offline"]
    subprocess.run([npm, "install", *flags, "zeromq", "@msgpack/msgpack"], check=True)
    (folder / "subscriber.mjs").write_text(blocks("protocol", "js")[0])
    return "node subscriber.mjs"


@pytest.mark.slow
@pytest.mark.parametrize("subscriber", [python_subscriber, javascript_subscriber])
def test_replaying_to_a_subscriber(network, subscriber):
    serve, play = commands("recordings", "Replaying a recording")
    make_table(network)
    listener = network.start(subscriber(network.folder))
    network.start(serve, until="ready")
    network.run(play)
    listener.wait_for("ecg ", times=100)
    samples = [int(line.split()[1]) for line in listener.printed.splitlines()[:100]]
    assert score(samples, TABLE.samples, 0.05 * TABLE.rate).hits == 100


@pytest.mark.slow
def test_the_python_client(network):
    network.start("streamhosd serve --input zmq-pull:tcp://127.0.0.1:5557", until="ready")
    (network.folder / "client.py").write_text(blocks("protocol", "python")[1])
    times = np.array(network.run("python client.py").split(), float)
    assert_beats(250 * times, simulate.ecg(duration=30))


@pytest.mark.slow
def test_keys(network):
    keys, serve, watch = commands("operation", "Access")
    network.run(keys)
    network.start(serve, until="ready")
    watcher = network.start(watch)
    flags = watch.removeprefix("streamhosd watch")
    network.run(f"streamhosd play recording.edf --to zmq-pull:tcp://127.0.0.1:5557 {flags}")
    watcher.wait_for("recording")


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README", "lsl"])
def test_lsl(network, page):
    streams, serve, play = commands("lsl", "LSL rigs")
    _, plain_serve, watch, dashboard = commands("README", "Use")
    assert [dashboard] == commands("dashboard", "The dashboard")  # It has run above.
    player = network.start(play)
    watcher = network.start(watch)
    assert any("ECG" in network.run(streams) for _ in range(20))
    service = network.start(serve if page == "lsl" else plain_serve, until="ready")
    watcher.wait_for("tracking")
    outlets = network.run(streams)
    assert ("ECG-events" in outlets and "ECG-components" in outlets) == (page == "lsl")
    player.finish()
    service.interrupt()


@pytest.mark.slow
def test_demos(network):
    simulated, recorded = commands("dashboard", "The demo")
    assert "http://127.0.0.1:" in network.run(recorded)
    demo = network.start(simulated, until="tracking")
    assert "beats" in demo.interrupt()
