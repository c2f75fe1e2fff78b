import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import wfdb

from streamhosd import Detector, simulate
from streamhosd.recordings import contents
from streamhosd.scoring import score

HEADER = "sample,time,component,label,score,amplitude"


def library_events(signal, answer="settled", **settings):
    detector = Detector(250.0, **settings)
    return getattr(detector.process(signal), answer) + getattr(detector.flush(), answer)


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("", {}),
        ("--preset ecg --band 1,30", {"preset": "ecg", "band": (1, 30)}),
        ("--all-columns", {}),
        ("--prompt", {"answer": "events"}),
        ("--prompt --all-columns", {"answer": "provisional"}),
    ],
)
def test_the_events_are_those_of_the_library(run, write_ecg, monkeypatch, flags, settings):
    monkeypatch.setattr(contents, "_VALUES_PER_BLOCK", 3000)
    (truth,) = write_ecg()
    outcome = run(f"detect ecg.csv {flags}")
    expected = library_events(truth.signal, **settings)
    header = HEADER + ",source,confidence,interval" * ("--all-columns" in flags)
    assert (outcome.status, outcome.out.splitlines()[0]) == (0, header)
    assert len(expected) > 20
    printed = np.column_stack([outcome.column(name) for name in header.split(",")])
    np.testing.assert_allclose(printed, np.array(expected)[:, : printed.shape[1]], rtol=1e-5)
    assert f"{len(expected)} events in 0:00:40 of lead0 at 250 Hz" in outcome.err


@pytest.mark.parametrize("command", ["detect", "decompose"])
def test_after_a_gap_time_follows_the_clock_and_sample_the_rows(run, write_ecg, command):
    (truth,) = write_ecg(duration=80, lost=slice(30 * 250, 50 * 250))
    outcome = run(f"{command} ecg.csv")
    late = outcome.column("time") > 52
    beats = truth.samples[truth.samples > 52 * 250]
    np.testing.assert_allclose(outcome.column("time")[late], beats / 250, atol=0.01)
    np.testing.assert_allclose(outcome.column("sample")[late], beats - 20 * 250, atol=2)
    assert "missing at 30.000 s (20.000 s)" in outcome.err


def test_a_strip_of_ten_seconds_gets_all_its_beats(run, write_ecg):
    (truth,) = write_ecg(duration=10)
    np.testing.assert_allclose(run("detect ecg.csv").column("sample"), truth.samples, atol=1)


def test_intervals_agree_with_the_times_and_none_spans_a_gap(run, write_ecg):
    write_ecg(duration=80, lost=slice(30 * 250, 50 * 250))
    outcome = run("detect ecg.csv --all-columns")
    steps, intervals = np.diff(outcome.column("time"), prepend=-100), outcome.column("interval")
    np.testing.assert_allclose(intervals, np.where(steps > 20, np.nan, steps), atol=1e-5)
    assert np.std(outcome.column("time") * 250 % 1) > 0.2


def test_events_that_are_recovered_late_keep_their_place_and_time(run, monkeypatch):
    monkeypatch.setattr(contents, "_VALUES_PER_BLOCK", 1000)
    hearts = [simulate.ecg(100, beats_per_minute=pace, seed=1) for pace in (70, 12)]
    np.save("two.npy", np.column_stack([heart.signal for heart in hearts]))
    outcome = run("detect two.npy --rate 250 --each-channel")
    assert (np.diff(outcome.column("sample")) >= 0).all()
    slow = outcome.column("time")[outcome.column("channel") == 1]
    np.testing.assert_allclose(slow, hearts[1].samples / 250, atol=0.01)


def test_the_choice_of_auto_is_logged_as_flags_that_give_the_same_events(run):
    mouse = simulate.ecg(60)
    np.save("mouse.npy", mouse.signal)
    outcome = run("detect mouse.npy --rate 2000 --preset auto --report report.html")
    assert score(outcome.column("sample"), mouse.samples, tolerance=2).sensitivity == 1
    (flags,) = re.findall("mouse.npy: chose (.*)", outcome.err)
    assert run(f"detect mouse.npy --rate 2000 {flags}").out == outcome.out
    assert flags in Path("report.html").read_text()


def test_auto_says_when_it_finds_nothing(run):
    np.save("noise.npy", np.random.default_rng(0).standard_normal(3000))
    outcome = run("detect noise.npy --rate 250 --preset auto")
    assert (outcome.rows, "chose" in outcome.err) == ([], False)
    assert "nothing was found to recur" in outcome.err


def test_no_events_is_explained(run):
    np.save("flat.npy", np.zeros(10_000))
    outcome = run("detect flat.npy --rate 250")
    assert (outcome.status, outcome.out) == (0, f"{HEADER}\n")
    assert "flat or missing" in outcome.err


def test_each_channel_has_its_own_detector_whatever_the_threads(run, write_ecg):
    truths = write_ecg(seeds=range(4), duration=130)
    outcome = run("detect ecg.csv --channels 1-3 --each-channel --threads 3")
    assert outcome.out == run("detect ecg.csv --channels 1-3 --each-channel --threads 1").out
    assert (np.diff(outcome.column("sample")) >= 0).all()
    for index in (1, 2, 3):
        found = [int(row["sample"]) for row in outcome.rows if row["channel"] == f"lead{index}"]
        assert found == [event.sample for event in library_events(truths[index].signal)]


@pytest.fixture
def archive(run, write_ecg):
    """Two good files around one that breaks halfway; the rows that the good ones give."""
    for seed, name in enumerate(["a.csv", "broken.csv", "b.csv"]):
        write_ecg(name, [seed], duration=200 if name == "broken.csv" else 40)
    with Path("broken.csv").open("a") as file:
        file.write("200.0,oops\n200.004,0.1\n")
    return [
        row | {"file": name} for name in ("a.csv", "b.csv") for row in run(f"detect {name}").rows
    ]


def assert_only_the_bad_files_failed(outcome, archive):
    assert (outcome.status, outcome.rows) == (2, archive)
    assert "broken.csv: line 50002 has 'oops'" in outcome.err
    assert "absent.csv: No such file" in outcome.err
    assert "2 of 4 recordings failed" in outcome.err


def test_a_bad_file_spoils_no_other(run, archive):
    assert_only_the_bad_files_failed(run("detect a.csv broken.csv absent.csv b.csv"), archive)


@pytest.fixture
def scheduler(tmp_path_factory):
    """A Dask cluster in processes of its own, which start in another folder."""
    program = (
        "import sys; from distributed import LocalCluster\n"
        "with LocalCluster(n_workers=1, threads_per_worker=2, host='127.0.0.1',"
        " dashboard_address='127.0.0.1:0') as cluster:\n"
        "    print(cluster.scheduler_address, flush=True); sys.stdin.read()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=tmp_path_factory.mktemp("cluster"),
    ) as cluster:
        yield cluster.stdout.readline().strip()


@pytest.mark.slow
def test_a_cluster_gives_the_same(run, archive, scheduler):
    flags = f"--scheduler {scheduler} --save-model models --report report.html --episodes ."
    outcome = run(f"detect a.csv broken.csv absent.csv b.csv {flags}")
    assert_only_the_bad_files_failed(outcome, archive)
    assert {path.name for path in Path("models").iterdir()} == {"a.model.npz", "b.model.npz"}
    assert Path("report.html").exists()
    assert {path.name for path in Path().glob("*.episodes.csv")} == {
        f"{stem}.episodes.csv" for stem in "ab"
    }


def test_a_folder_gets_a_file_for_each_recording_even_of_one_name(run, write_ecg):
    for seed, name in enumerate(["one/x.csv", "two/x.csv", "two/x.txt", "y.csv"]):
        write_ecg(name, [seed])
    assert run("detect one/x.csv two/x.csv two/x.txt y.csv ./y.csv --out found").status == 0
    written = {str(path.relative_to("found")): path for path in Path("found").rglob("*.csv")}
    assert set(written) == {
        f"{stem}.events.csv" for stem in ["one/x", "two/x.csv", "two/x.txt", "y"]
    }
    assert written["two/x.txt.events.csv"].read_text() == run("detect two/x.txt").out


def test_bids_and_wfdb_hold_the_same_events(run, write_ecg):
    write_ecg("sub-01_task-rest_eeg.csv")
    times, samples = map(run("detect sub-01_task-rest_eeg.csv").column, ("time", "sample"))
    run("detect sub-01_task-rest_eeg.csv --out . --format bids")
    run("detect sub-01_task-rest_eeg.csv --out beats.qrs")
    table = np.loadtxt("sub-01_task-rest_events.tsv", skiprows=1, usecols=(0, 2))
    np.testing.assert_allclose(table, np.column_stack([times, samples]))
    np.testing.assert_array_equal(wfdb.rdann("beats", "qrs").sample, samples)


@pytest.mark.parametrize(
    "line",
    [
        "detect ecg.csv --out ecg.csv",
        "detect ecg.csv --out link.csv",
        "detect ecg.csv --report ./ecg.csv",
        "detect ecg.csv --episodes ecg.csv",
        "detect record ecg.csv --out ecg.csv",
        "detect record --save-model record.hea",
        "detect record --out record.dat",
        "detect record.dat --out record.atr",
        "decompose ecg.csv --out ecg.csv",
        "decompose record --save-components record.dat",
    ],
)
def test_an_input_is_never_overwritten(run, write_ecg, line):
    (truth,) = write_ecg()
    wfdb.wrsamp("record", 250, ["mV"], ["II"], truth.signal.reshape(-1, 1), fmt=["16"])
    wfdb.wrann("record", "atr", truth.samples, ["N"] * len(truth.samples))
    os.link("ecg.csv", "link.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run(line).assert_refused("will not be overwritten")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("files", ["broken.csv", "broken.csv absent.csv"])
def test_a_failure_leaves_the_earlier_output(run, archive, files):
    Path("events.csv").write_text("earlier")
    before = set(Path().iterdir())
    assert run(f"detect {files} --out events.csv").status == 2
    assert (Path("events.csv").read_text(), set(Path().iterdir())) == ("earlier", before)


def test_a_saved_model_finds_the_first_beats_of_another_recording_and_stays_as_it_is(
    run, write_ecg
):
    write_ecg("first.csv", duration=60)
    (truth,) = write_ecg("second.csv", [1])
    run("detect first.csv --save-model learned.npz")
    outcome = run("detect second.csv --model learned.npz --save-model after.npz")
    found = outcome.column("sample")
    np.testing.assert_allclose(found[found > 500], truth.samples[truth.samples > 500], atol=1)
    before, after = (Detector.load(name).model()[0] for name in ("learned.npz", "after.npz"))
    np.testing.assert_array_equal(before.waveform, after.waveform)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--channels V5", "the channels are 0 'lead0', 1 'lead1'"),
        ("--model model.npz", "learned on 1 channel(s) at 250 Hz, not 2"),
        ("--model model.npz --window 2", "window"),
        ("--model ecg.csv", "ecg.csv"),
        ("--each-channel --save-model m.npz", "--channels"),
        ("--out same --report same", "written twice"),
        ("--out same --episodes same", "written twice"),
        ("--episodes -", "standard output"),
        ("--out beats.qrs --all-columns", "no room"),
        ("model.npz --episodes all.tsv", "--episodes a folder"),
        ("--format wfdb", "--out"),
        ("model.npz --format bids", "folder"),
        ("--scheduler nonsense://", "no Dask scheduler"),
    ],
)
def test_a_mistake_gets_one_line(run, write_ecg, flags, cause):
    write_ecg(seeds=(0, 1), duration=5)
    Detector(250.0).save("model.npz")
    run(f"detect ecg.csv {flags}").assert_refused(cause)


def test_a_report_changes_no_event(run, write_ecg):
    write_ecg(seeds=(0, 1))
    outcome = run("detect ecg.csv --each-channel --report report.html")
    assert outcome.out == run("detect ecg.csv --each-channel").out
    assert "ecg: lead1" in Path("report.html").read_text()


@pytest.mark.parametrize("line", ["detect a.csv b.csv", "decompose a.csv"])
def test_a_terminal_sees_a_progress_bar(run, archive, line):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "streamhosd_services", *line.split(), "--out", "events.csv"]
    shown = b""
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        with suppress(OSError):  # How Linux says that the other end has closed.
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert b"100%" in shown
