"""The formats of EEG and physiology labs, frames, and what all recordings tell beside samples."""

import pickle
import sys
from datetime import datetime, timedelta
from typing import NamedTuple

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb

from streamhosd import Detector, simulate
from streamhosd.events import Event
from streamhosd.frames import to_frame
from streamhosd.recordings import contents, is_recording, open_recording
from streamhosd.recordings.formats import files_of
from streamhosd.scoring import score
from tests.recordings import writers
from tests.recordings.writers import NOTE, RATE, SIGNAL

TIMES = np.arange(len(SIGNAL)) / RATE
LEADS = {"I": SIGNAL[:, 0], "II": SIGNAL[:, 1]}
ROWS = [["time", "I", "II"], *np.column_stack([TIMES, SIGNAL]).tolist()]
START = datetime(2024, 1, 5, 23, 59, 55)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(contents, "_VALUES_PER_BLOCK", 2501)


def npz(folder, **arrays):
    np.savez(folder / "record.npz", **arrays)
    return folder / "record.npz"


def new_matlab(folder):
    names = np.array([[ord(letter) for letter in name] for name in ("I ", "II")], np.uint16).T
    datasets = {"ecg": SIGNAL.T, "Fs": [[float(RATE)]], "labels": names}
    classes = {"labels": {"MATLAB_class": np.bytes_("char")}}
    return writers.write_hdf5(folder, datasets, classes, "record.mat")


def dated_workbook(folder):
    rows = [[START + timedelta(seconds=time), *rest] for time, *rest in ROWS[1:]]
    return writers.write_xlsx(folder, notes=[["Bed"], [4]], data=[ROWS[0], *rows])


SOURCES = {
    "brainvision": writers.write_brainvision,
    "brainvision by its samples": lambda f: writers.write_brainvision(f).with_suffix(".eeg"),
    "fif": writers.write_fif,
    "fif packed": lambda f: writers.write_fif(f, "record.fif.gz"),
    "eeglab": writers.write_eeglab,
    "gdf": writers.write_gdf,
    "acq": writers.write_acq,
    "matlab vectors": lambda f: writers.write_matlab(
        f, **LEADS, t=TIMES, peaks=np.arange(0, 999, 9)
    ),
    "matlab structure": lambda f: writers.write_matlab(
        f, data={"trial": SIGNAL.T, "fsample": RATE, "label": np.array([*LEADS], object)}
    ),
    "matlab interval": lambda f: writers.write_matlab(
        f, data=SIGNAL, isi=10, isi_units="ms", labels=["I ", "II"]
    ),
    "matlab 7.3": new_matlab,
    "hdf5 attributes": lambda f: writers.write_hdf5(
        f,
        {"run/data": SIGNAL},
        {"run": {"sampling rate": RATE}, "run/data": {"channels": [*LEADS]}},
    ),
    "hdf5 stamps": lambda f: writers.write_hdf5(
        f, {"a/data": SIGNAL, "a/timestamps": TIMES + 7, "labels": [*LEADS]}
    ),
    "npz": lambda f: npz(f, signal=SIGNAL, rate=RATE, labels=[*LEADS], beats=np.arange(0, 999, 9)),
    "xlsx": lambda f: writers.write_xlsx(f, data=ROWS),
    "xlsx with dates and notes": dated_workbook,
    "xls": lambda f: writers.write_xls(f, ROWS),
    "raw": lambda _: writers.as_raw(),
    "frame with a time column": lambda _: pd.DataFrame({"time": TIMES, **LEADS, "who": "a"}),
    "frame by seconds": lambda _: pd.DataFrame(LEADS, TIMES),
    "frame by durations": lambda _: pd.DataFrame(LEADS, pd.to_timedelta(TIMES, "s")),
    "frame by dates": lambda _: pd.DataFrame(
        LEADS, pd.date_range(START, periods=len(TIMES), freq="10ms", tz="UTC")
    ),
    "frame with dates as text": lambda _: pd.DataFrame(
        {"when": [str(START + timedelta(seconds=time)) for time in TIMES], **LEADS}
    ),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_each_source_gives_back_its_samples_rate_and_labels(tmp_path, capfd, kind):
    source = SOURCES[kind](tmp_path)
    capfd.readouterr()
    recording = open_recording(source, warn=pytest.fail)
    assert is_recording(source)
    assert (recording.rate, recording.labels) == (RATE, ("I", "II"))
    np.testing.assert_allclose(recording.read(), SIGNAL, atol=1e-4)
    np.testing.assert_array_equal(
        open_recording(source, ["II", "I"]).read(), recording.read()[:, ::-1]
    )
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", ["brainvision", "fif", "gdf", "matlab 7.3", "hdf5 stamps"])
def test_a_long_file_comes_in_blocks(tmp_path, kind):
    assert len(list(open_recording(SOURCES[kind](tmp_path)).blocks())) > 3


def test_the_sweeps_of_an_abf_file_follow_each_other(tmp_path):
    recording = open_recording(writers.write_abf(tmp_path), warn=pytest.fail)
    assert (recording.format, recording.rate, recording.units) == ("ABF", RATE, ("mV",))
    np.testing.assert_allclose(recording.read()[:, 0], np.tile(SIGNAL[:, 0], 2), atol=1e-3)


def annotated_wfdb(folder):
    sample = np.array([round(NOTE[0] * RATE)])
    wfdb.wrann("record", "atr", sample, ['"'], aux_note=[NOTE[2]], write_dir=str(folder))
    return writers.write_wfdb(folder)


def annotated_text(folder, mark):
    lines = [",".join(map(str, row)) for row in ROWS]
    lines[0] += ",note" * (mark == ",")
    lines[1 + round(NOTE[0] * RATE)] += mark + NOTE[2]
    (folder / "record.csv").write_text("\n".join(lines))
    return folder / "record.csv"


ANNOTATED = {
    **{kind: SOURCES[kind] for kind in ("brainvision", "fif", "eeglab", "acq", "raw")},
    "edf": writers.write_edf,
    "bdf": lambda f: writers.write_edf(f, ".bdf"),
    "xdf": writers.write_xdf,
    "wfdb": annotated_wfdb,
    "a comment": lambda f: annotated_text(f, " # "),
    "a column of notes": lambda f: annotated_text(f, ","),
}


@pytest.mark.parametrize("kind", ANNOTATED)
def test_annotations_are_on_the_time_axis_of_the_samples(tmp_path, kind):
    source = ANNOTATED[kind](tmp_path)
    ((onset, duration, text),) = open_recording(source).annotations
    assert (onset, duration) == pytest.approx(NOTE[:2], abs=1e-4)
    assert text.endswith(NOTE[2])
    assert open_recording(source, rate=RATE / 2).annotations[0].onset == pytest.approx(2 * onset)


def test_a_raw_gives_its_types_and_units_and_its_bad_channels_are_passed_over():
    raw = writers.as_raw(np.tile(SIGNAL, 2), labels="abcd", types=["eeg", "ecg", "stim", "eeg"])
    raw.info["bads"] = ["d"]
    recording = open_recording(raw)
    assert (recording.kinds, recording.units) == (("eeg", "ecg"), ("V", "V"))
    assert recording.left_out == {2: "trigger", 3: "marked bad"}


@pytest.mark.parametrize("slow_rate", [25, 40, 99])
def test_channels_of_different_rates_are_read_at_the_fastest(tmp_path, slow_rate):
    def wave(rate):
        return 50 + np.sin(2 * np.pi * 0.35 * slow_rate * np.arange(20 * rate) / rate)

    slow = edfio.EdfSignal(wave(slow_rate), slow_rate, label="slow")
    edfio.Edf([slow, edfio.EdfSignal(SIGNAL[:, 0], RATE, label="fast")]).write(tmp_path / "a.edf")
    both = open_recording(tmp_path / "a.edf", ["slow", "fast"])
    assert (both.rate, both.length) == (RATE, len(SIGNAL))
    np.testing.assert_array_equal(both.read()[:, 1:], open_recording(both.path, ["fast"]).read())
    np.testing.assert_allclose(both.read()[50:-50, 0], wave(RATE)[50:-50], atol=0.005)


def test_mixed_rates_do_not_depend_on_the_size_of_blocks(tmp_path, monkeypatch):
    slow = edfio.EdfSignal(SIGNAL[: 20 * 30, 1], 30, label="slow")
    edfio.Edf([slow, edfio.EdfSignal(SIGNAL[:, 0], RATE, label="fast")]).write(tmp_path / "a.edf")
    both = open_recording(tmp_path / "a.edf", ["fast", "slow"])
    whole = both.read()
    monkeypatch.setattr("streamhosd.recordings.contents._VALUES_PER_BLOCK", 200)
    assert len(list(both.blocks())) > 20
    np.testing.assert_array_equal(both.read(), whole)


def test_a_heart_is_found_in_two_leads_of_different_rates(tmp_path):
    hearts = [simulate.ecg(30, rate, noise=0.1) for rate in (100, 250)]
    signals = [edfio.EdfSignal(each.signal, each.rate) for each in hearts]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    both = open_recording(tmp_path / "a.edf", [0, 1])
    detector = Detector(both.rate, 2)
    events = detector.process(both.read()).settled + detector.flush().settled
    assert score([event.sample for event in events], hearts[1].samples, 2).f1 > 0.95


def test_the_slower_channel_of_an_acq_file_keeps_its_own_samples(tmp_path):
    samples = open_recording(writers.write_acq(tmp_path), ["Belt", "I"]).read()
    np.testing.assert_allclose(samples[::4, 0], SIGNAL[::4, 0], atol=1e-4)


@pytest.mark.parametrize(
    "write",
    [
        lambda f: writers.write_matlab(f, rest=SIGNAL, task=SIGNAL[:1500] * 2, fs=RATE),
        lambda f: writers.write_hdf5(
            f, {"rest/data": SIGNAL, "rest/fs": RATE, "task/data": SIGNAL * 2, "task/fs": 5}
        ),
        lambda f: writers.write_xlsx(f, task=ROWS[:99], rest=ROWS),
    ],
    ids=["variables", "groups", "sheets"],
)
def test_stream_settles_a_choice_of_arrays_or_sheets(tmp_path, write):
    path = write(tmp_path)
    with pytest.raises(ValueError, match=r"--stream.*'rest"):
        open_recording(path)
    with pytest.raises(ValueError, match=r"no \w+ 'sleep'.*'rest"):
        open_recording(path, stream="sleep")
    recording = open_recording(path, stream="rest")
    assert recording.rate == RATE
    np.testing.assert_allclose(recording.read(), SIGNAL)


def test_an_interval_with_an_empty_unit_gives_no_rate(tmp_path):
    path = npz(tmp_path, ecg=SIGNAL, dt=4, dt_units=np.array([], str))
    with pytest.raises(ValueError, match="give it with --rate"):
        open_recording(path)


def test_two_rates_beside_an_array_are_for_the_user_to_settle(tmp_path):
    path = npz(tmp_path, ecg=SIGNAL, fs=RATE, srate=2 * RATE)
    with pytest.raises(ValueError, match=r"100 Hz by the variable 'fs' or 200 Hz.*--rate"):
        open_recording(path)
    assert open_recording(path, rate=RATE, warn=pytest.fail).rate == RATE


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_no_pickle_is_loaded(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    (tmp_path / "record.pkl").write_bytes(pickle.dumps(trap))
    for path in (tmp_path / "record.pkl", writers.write_npy(tmp_path, trap)):
        with pytest.raises(ValueError, match="pickle"):
            open_recording(path, rate=RATE)
    warnings = []
    recording = open_recording(npz(tmp_path, ecg=SIGNAL, fs=RATE, more=trap), warn=warnings.append)
    np.testing.assert_array_equal(recording.read(), SIGNAL)
    assert "'more' is left out" in warnings[0]
    assert not (tmp_path / "sprung").exists()


def test_an_hdf5_file_cannot_have_another_file_read(tmp_path):
    import h5py

    SIGNAL.tofile(tmp_path / "other")
    other = writers.write_hdf5(tmp_path, {"data": SIGNAL}, name="other.h5")
    with h5py.File(tmp_path / "record.h5", "w") as file:
        file["link"] = h5py.ExternalLink(other, "data")
        file.create_dataset("raw", SIGNAL.shape, "f8", external=str(tmp_path / "other"))
    with pytest.raises(ValueError, match="no array of samples"):
        open_recording(tmp_path / "record.h5", rate=RATE)


@pytest.mark.parametrize(
    ("kind", "package", "extra"),
    [("fif", "mne", "mne"), ("acq", "bioread", "acq"), ("xlsx", "openpyxl", "excel")],
)
def test_a_missing_extra_gives_its_command(tmp_path, monkeypatch, kind, package, extra):
    path = SOURCES[kind](tmp_path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ModuleNotFoundError, match=rf'pip install "\.\[{extra}\]"'):
        open_recording(path)


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.bin", b"PAR1", "Parquet"),
        ("a.smr", b"\6\0(C) CED", "Spike2"),
        ("a.csv", b"%PDF-", "PDF"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start + bytes(99))
    with pytest.raises(ValueError, match=f"{words}.*not read"):
        open_recording(tmp_path / name)


@pytest.mark.parametrize("suffix", [".mat", ".xls", ".acq", ".set", ".cnt"])
def test_text_under_the_suffix_of_another_format_is_text(tmp_path, suffix):
    np.savetxt(tmp_path / f"record{suffix}", SIGNAL)
    np.testing.assert_array_equal(
        open_recording(tmp_path / f"record{suffix}", rate=9).read(), SIGNAL
    )


def test_all_files_of_a_recording_are_known_as_inputs(tmp_path):
    found = files_of(writers.write_brainvision(tmp_path))
    assert set(found) == set(tmp_path.iterdir())


def test_a_frame_without_times_needs_a_rate():
    series = pd.Series(SIGNAL[:, 0], name="ECG (mV)")
    with pytest.raises(ValueError, match="rate"):
        open_recording(series)
    recording = open_recording(series, rate=RATE)
    assert (recording.labels, recording.units) == (("ECG",), ("mV",))
    assert not is_recording(SIGNAL)


def test_events_of_any_kind_come_as_a_frame():
    class Longer(NamedTuple):
        time: float
        source: int | None

    frame = to_frame([Event(3, 0.5, 0, -1, 9.0, 1.0)])
    assert frame.to_dict("records") == [Event(3, 0.5, 0, -1, 9.0, 1.0)._asdict()]
    assert to_frame([]).dtypes.equals(frame.dtypes)
    assert to_frame(iter([Longer(0.5, 2)])).to_dict("list") == {"time": [0.5], "source": [2]}
