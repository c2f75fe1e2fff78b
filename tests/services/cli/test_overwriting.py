"""No output replaces a file that streamhosd did not write, unless the user named that very file."""

from pathlib import Path

import numpy as np
import pytest
import wfdb

RECORDING = "sub-01_task-x_eeg.csv"
STIMULI = "onset\tduration\ttrial_type\n1.5\t0.2\tface\n"
CSV, BIDS = "sub-01_task-x_eeg.events.csv", "sub-01_task-x_events.tsv"
WFDB, MODEL = "sub-01_task-x_eeg.hosd", "sub-01_task-x_eeg.model.npz"
EPISODES = "sub-01_task-x_eeg.episodes.csv"
BIDS_HEADER = "onset\tduration\tsample\ttrial_type\tcomponent\tlabel\tscore\tamplitude"


@pytest.fixture(autouse=True)
def _recording(write_ecg):
    write_ecg(RECORDING, duration=20)


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().iterdir()}


def text(content):
    return lambda path: path.write_text(content)


def annotations(path):
    wfdb.wrann("other", "hosd", np.array([100, 300]), ["N", "N"], fs=250)
    Path("other.hosd").rename(path)


@pytest.mark.parametrize(
    ("line", "name", "make"),
    [
        ("detect --format bids --out .", BIDS, text(STIMULI)),
        ("decompose --format bids --out .", BIDS, text(STIMULI)),
        ("detect --format bids --out .", BIDS, text(f"{BIDS_HEADER}\tverdict\n")),
        ("detect --format bids --out .", BIDS, lambda path: path.symlink_to("not-fetched")),
        ("detect --out .", CSV, text("sample,time\n1,2\n")),
        ("detect --episodes .", EPISODES, text("kind,start,end,channel,source,verdict\n")),
        ("detect --format wfdb --out .", WFDB, annotations),
        ("detect --save-model .", MODEL, lambda path: np.savez(path, weights=np.ones(3))),
    ],
)
def test_a_file_of_somebody_else_in_the_folder_stays(run, line, name, make):
    make(Path(name))
    before = contents()
    run(f"{line} {RECORDING}").assert_refused(f"{name} is not as streamhosd writes it")
    assert contents() == before


def test_a_file_that_the_user_names_is_replaced(run):
    Path(BIDS).write_text(STIMULI)
    assert run(f"detect {RECORDING} --out {BIDS}").status == 0
    assert Path(BIDS).read_text().startswith(BIDS_HEADER)


@pytest.mark.parametrize(
    "flags",
    [
        "--out . --save-model .",
        "--out . --each-channel",
        "--out . --format bids --each-channel",
        "--out . --format wfdb",
        "--out . --all-columns --each-channel --episodes .",
        "--out . --all-columns --format bids --episodes .",
    ],
)
def test_a_second_run_replaces_the_outputs_of_the_first(run, flags):
    assert [run(f"detect {RECORDING} {flags}").status for _ in range(2)] == [0, 0]


# As the first release wrote them: the annotations have no event, an early one, and a late one.
NOTE = b"\x00\x58\x17\xfc## time resolution: 250\x00"
FIELDS = b"\x00\xf4\x00\xf8\x01\xf0\x00\x00"


@pytest.mark.parametrize(
    ("flags", "name", "content"),
    [
        ("--out .", CSV, b"sample,time,component,label,score,amplitude,channel\n"),
        ("--out . --format bids", BIDS, f"{BIDS_HEADER}\n".encode()),
        ("--out . --format wfdb", WFDB, NOTE + b"\x00\x00"),
        ("--out . --format wfdb", WFDB, NOTE + b"\x0a\x05" + FIELDS),
        ("--out . --format wfdb", WFDB, NOTE + b"\x00\xec\x00\x00\x0a\x08\x00\x04" + FIELDS),
        ("--save-model .", MODEL, (Path(__file__).parents[2] / "online/format-1.npz").read_bytes()),
    ],
    ids=["csv", "bids", "wfdb-none", "wfdb-early", "wfdb-late", "model"],
)
def test_a_file_of_the_first_release_counts_as_ours(run, flags, name, content):
    Path(name).write_bytes(content)
    assert run(f"detect {RECORDING} {flags}").status == 0
    assert Path(name).read_bytes() != content
