import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamhosd.recordings import contents, open_recording
from tests.recordings.writers import (
    RATE,
    SIGNAL,
    write_edf,
    write_npy,
    write_wav,
    write_wfdb,
    write_xdf,
)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(contents, "_VALUES_PER_BLOCK", 251)


WRITERS = {
    "wfdb 212": write_wfdb,
    "wfdb 16": lambda folder: write_wfdb(folder, fmt="16"),
    "edf": write_edf,
    "bdf": lambda folder: write_edf(folder, ".bdf"),
    "wav 16": write_wav,
    "wav 24": lambda folder: write_wav(folder, "PCM_24"),
    "wav float": lambda folder: write_wav(folder, "FLOAT"),
    "npy": write_npy,
    "npy by columns": lambda folder: write_npy(folder, np.asfortranarray(SIGNAL, ">f4")),
    "xdf": write_xdf,
}


def times_of(recording):
    return np.concatenate([block.times for block in recording.blocks()])


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_back_what_was_written_in_blocks(tmp_path, kind):
    path = WRITERS[kind](tmp_path)
    recording = open_recording(path, rate=RATE if "npy" in kind else None, warn=pytest.fail)
    assert (recording.name, recording.rate, recording.length) == ("record", RATE, len(SIGNAL))
    assert len(list(recording.blocks())) > 3
    np.testing.assert_allclose(recording.read(), SIGNAL, atol=1e-3)
    np.testing.assert_allclose(times_of(recording), np.arange(len(SIGNAL)) / RATE)
    swapped = open_recording(path, recording.indices[::-1], rate=RATE)
    np.testing.assert_array_equal(swapped.read(), recording.read()[:, ::-1])


@pytest.mark.parametrize("kind", ["wfdb 212", "edf", "bdf", "wav 16", "npy", "xdf"])
def test_a_damaged_file_is_read_or_refused(tmp_path, kind):
    path = WRITERS[kind](tmp_path)
    whole = path.read_bytes()

    @settings(max_examples=40)
    @given(st.integers(0, min(len(whole), 1300)), st.binary(max_size=4), st.booleans())
    def check(place, insertion, cut):
        rest = b"" if cut else whole[place + len(insertion) :]
        path.write_bytes(whole[:place] + insertion + rest)
        with contextlib.suppress(ValueError, FileNotFoundError):
            recording = open_recording(path, rate=RATE, warn=lambda _: None)
            assert recording.read().shape[1] == len(recording.labels)

    check()


@pytest.mark.parametrize("name", ["record", "record.hea", "record.dat"])
def test_a_wfdb_record_goes_by_any_of_its_names(tmp_path, name):
    write_wfdb(tmp_path)
    recording = open_recording(tmp_path / name)
    assert (recording.name, recording.labels, recording.units[0]) == ("record", ("I", "II"), "mV")


def test_a_wfdb_record_in_segments(tmp_path):
    write_wfdb(tmp_path, "a", signal=SIGNAL[:700])
    write_wfdb(tmp_path, "b", signal=SIGNAL[900:])
    (tmp_path / "layout.hea").write_text(
        "layout 2 100 0\n~ 0 1/mV 12 0 0 0 0 I\n~ 0 1/mV 12 0 0 0 0 II\n"
    )
    (tmp_path / "whole.hea").write_text("whole/4 2 100 2000\nlayout 0\na 700\n~ 200\nb 1100\n")
    expected = SIGNAL.copy()
    expected[700:900] = np.nan
    np.testing.assert_allclose(open_recording(tmp_path / "whole").read(), expected, atol=1e-3)


def test_a_slower_channel_alone_keeps_its_own_rate(tmp_path):
    path = write_edf(tmp_path)
    slow = open_recording(path, ["belt"])
    assert slow.rate == RATE / 10
    np.testing.assert_allclose(slow.read(), SIGNAL[::10, :1], atol=1e-3)
    assert open_recording(path).left_out == {0: "another rate"}


def test_an_edf_file_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path):
    path = write_edf(tmp_path)
    path.write_bytes(path.read_bytes()[:-10])
    warnings = []
    samples = open_recording(path, warn=warnings.append).read()
    np.testing.assert_allclose(samples, SIGNAL[:-RATE], atol=1e-3)
    assert "promises 20 records, the file has 19" in warnings[0]


def test_an_interrupted_edf_file_keeps_its_times(tmp_path):
    path = write_edf(tmp_path)
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(10, 20):
        data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 60))
    path.write_bytes(data)
    warnings = []
    times = times_of(open_recording(path, warn=warnings.append))
    np.testing.assert_allclose(times, np.r_[0:1000, 7000:8000] / RATE)
    assert "missing at 10.000 s (60.000 s)" in warnings[0]


@pytest.mark.parametrize("choice", ["EEG", "2", "type 2"])
def test_an_xdf_stream_is_chosen_by_name_id_or_type(tmp_path, choice):
    recording = open_recording(write_xdf(tmp_path, ["ECG", "EEG"]), stream=choice)
    np.testing.assert_array_equal(recording.read(), 2 * SIGNAL)
    assert recording.labels == ("I", "")


@pytest.mark.parametrize(("choice", "cause"), [(None, "--stream"), ("EMG", "no stream 'EMG'")])
def test_an_open_choice_of_xdf_stream_lists_them(tmp_path, choice, cause):
    with pytest.raises(ValueError, match=f"{cause}.*'ECG'.*'EEG'"):
        open_recording(write_xdf(tmp_path, ["ECG", "EEG"]), stream=choice)


def test_stamps_count_before_a_declared_rate_and_the_user_before_both(tmp_path):
    path = write_xdf(tmp_path, stamps=np.arange(len(SIGNAL)) / 80)
    warnings = []
    assert open_recording(path, warn=warnings.append).rate == 80
    told = open_recording(path, rate=50, warn=warnings.append)
    assert times_of(told)[-1] == (len(SIGNAL) - 1) / 50
    assert "100 Hz is declared, but the stamps show 80 Hz" in warnings[0]
    assert "50 Hz as asked; the file shows 80 Hz" in warnings[1]


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (SIGNAL[:, 0], SIGNAL[:, :1]),
        (SIGNAL.T, SIGNAL),
        (SIGNAL * 1j, SIGNAL * 1j),
        (np.column_stack([np.arange(len(SIGNAL)) / RATE, SIGNAL]), SIGNAL),
    ],
    ids=["vector", "channels first", "complex", "beside a time column"],
)
def test_arrays_of_other_shapes(tmp_path, array, expected):
    recording = open_recording(write_npy(tmp_path, array), rate=RATE)
    np.testing.assert_array_equal(recording.read(), expected)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (SIGNAL, "--rate"),
        (np.zeros((9, 9, 9)), "shape"),
        (np.zeros((0, 2)), "shape"),
        (np.array(["a"]), "not numbers"),
        (np.array([{}]), "NPY file of numbers"),
    ],
)
def test_arrays_that_are_no_recording(tmp_path, array, cause):
    with pytest.raises(ValueError, match=cause):
        open_recording(write_npy(tmp_path, array))


def test_a_file_without_a_suffix_is_known_by_its_first_bytes(tmp_path):
    assert open_recording(write_edf(tmp_path).rename(tmp_path / "night")).labels == ("I", "II")
