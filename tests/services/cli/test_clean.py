"""`clean`, with its files read back by other programs."""

import datetime
import os
import shutil
from pathlib import Path

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

from streamhosd import Cleaner, simulate
from streamhosd.recordings import open_recording

RATE, SECONDS = 128, 30
LABELS = ["Fz", "Cz", "Pz"]
NOTES = [(1.5, 0.0, "start"), (20.25, 2.0, "Augen geöffnet")]
START = datetime.datetime(2021, 3, 4, 5, 6, 7)
SUFFIXES = [".edf", ".bdf", ".fif", ".csv", ".tsv", ".npz", ".npy"]


@pytest.fixture
def eeg():
    return 5 * np.random.default_rng(0).standard_normal((SECONDS * RATE, 3))


@pytest.fixture
def rig(tmp_path, eeg):
    """Three electrodes with a heart, a trigger, and a slower belt."""
    heart = simulate.ecg(SECONDS, RATE, noise=0).signal
    mixed = eeg + np.outer(heart - heart.mean(), [200, -100, 150])
    signals = [
        edfio.EdfSignal(row, RATE, label=label, physical_dimension="uV", prefiltering="HP:0.1Hz")
        for row, label in zip(mixed.T, LABELS, strict=True)
    ]
    codes = (np.arange(SECONDS * RATE) // 100 % 7 * 1000).astype(float)
    whole = {"physical_range": (-32768, 32767)}
    signals.insert(1, edfio.EdfSignal(codes, RATE, label="Trigger", **whole))
    belt = np.sin(np.arange(SECONDS * 8) / 5)
    signals.append(edfio.EdfSignal(belt, 8, label="Resp", physical_dimension="mV"))
    edfio.Edf(
        signals,
        patient=edfio.Patient(code="P01"),
        recording=edfio.Recording(startdate=START.date()),
        starttime=START.time(),
        annotations=[edfio.EdfAnnotation(at, span or None, text) for at, span, text in NOTES],
    ).write(tmp_path / "rig.edf")
    return edfio.read_edf(tmp_path / "rig.edf")


def by_the_library(path):
    cleaner = Cleaner(RATE, 3)
    rows = np.vstack([cleaner.process(open_recording(path).read()), cleaner.flush()])
    return rows[cleaner.delay_samples :]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_format_holds_the_cleaners_result_and_the_other_channels(run, rig, eeg, suffix):
    assert run(f"clean rig.edf --out out{suffix}").status == 0
    back = open_recording(f"out{suffix}", range(5), rate=RATE if suffix == ".npy" else None)
    samples = back.read() * ([1e6, 1, 1e6, 1e6, 1e3] if suffix == ".fif" else 1)
    assert back.rate == RATE
    error = {".edf": 3e-3, ".bdf": 2e-5, ".fif": 2e-5}.get(suffix, 0)
    np.testing.assert_allclose(samples[:, [0, 2, 3]], by_the_library("rig.edf"), 0, error)
    assert (samples[:, 0] - eeg[:, 0])[-1000:].std() < 0.25 * rig.signals[0].data.std()
    np.testing.assert_array_equal(samples[:, 1], rig.signals[1].data)
    np.testing.assert_allclose(samples[::16, 4], rig.signals[4].data, atol=1e-6)
    if suffix != ".npy":
        assert back.labels == rig.labels
        assert back.units[0] == ("V" if suffix == ".fif" else "uV")
        assert [(at, text) for at, _, text in back.annotations] == [(n[0], n[2]) for n in NOTES]
    assert sorted(path.name for path in Path().iterdir()) == [f"out{suffix}", "rig.edf"]


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_an_edf_file_keeps_its_header_its_rates_and_the_bits_of_other_channels(run, rig, suffix):
    run(f"clean rig.edf --out out{suffix}")
    back = getattr(edfio, f"read_{suffix[1:]}")(f"out{suffix}")
    assert (back.patient.code, back.startdatetime) == ("P01", START)
    assert back.annotations == rig.annotations
    assert back.signals[0].prefiltering == "HP:0.1Hz"
    assert back.signals[4].sampling_frequency == 8
    np.testing.assert_array_equal(back.signals[4].data, rig.signals[4].data)
    raw = mne.io.read_raw(f"out{suffix}", verbose="error")
    np.testing.assert_allclose(raw.get_data("Fz")[0] * 1e6, back.signals[0].data, atol=1e-6)


@pytest.mark.parametrize("date", [None, START.replace(tzinfo=datetime.UTC)])
def test_a_fif_file_keeps_its_montage_bad_channels_and_first_sample(run, eeg, date):
    info = mne.create_info([*LABELS, "STI 014"], RATE, ["eeg"] * 3 + ["stim"])
    table = np.column_stack([eeg * 1e-6, np.arange(len(eeg)) // 500])
    raw = mne.io.RawArray(table.T, info, first_samp=640, verbose="error").set_meas_date(date)
    raw.set_montage("standard_1020", verbose="error").info["bads"] = ["Pz"]
    raw.set_annotations(mne.Annotations(*zip(*NOTES, strict=True))).save("in_raw.fif")
    run("clean in_raw.fif --out out_raw.fif")
    given, back = (mne.io.read_raw_fif(f"{name}_raw.fif") for name in ("in", "out"))
    assert (back.first_samp, back.info["bads"], back.info["meas_date"]) == (640, ["Pz"], date)
    assert back.get_montage() == given.get_montage()
    assert back.get_channel_types() == given.get_channel_types()
    np.testing.assert_array_equal(back.annotations.onset, given.annotations.onset)
    np.testing.assert_array_equal(back.get_data(), given.get_data())


@pytest.mark.parametrize("scale", [1e-13, 1e-5, 1, 1e9])
@pytest.mark.parametrize("length", [1009, 1280])
def test_edf_clips_nothing_at_any_scale_and_keeps_any_length(run, eeg, scale, length):
    np.save("in.npy", given := scale * eeg[:length])
    outcome = run("clean in.npy --rate 250 --out out.edf")
    back = np.column_stack([signal.data for signal in edfio.read_edf("out.edf").signals])
    np.testing.assert_allclose(back, given, 0, np.ptp(given) / 2**16)
    assert "found nothing to remove" in outcome.err
    assert "rounded" not in outcome.err


def test_edf_says_what_it_cannot_hold(run, eeg):
    eeg[100, 0], eeg[256:384, 1] = 1e7, np.nan
    np.savez("in.npz", signal=eeg[:1009], rate=RATE, labels=["A label that is too long", "b", "c"])
    outcome = run("clean in.npz --out out.edf")
    for words in ("rounded to steps of", "no missing values", "room only for", "is repeated"):
        assert words in outcome.err
    back = edfio.read_edf("out.edf")
    assert back.signals[0].data[100] == pytest.approx(1e7)
    assert back.annotations[0] == (2, 1, "BAD_missing")
    assert back.annotations[1].text == "BAD_ACQ_SKIP"


def test_a_gap_keeps_its_time_in_a_table_and_is_marked_elsewhere(run, write_ecg):
    write_ecg(lost=slice(5000, 7500))
    lines = Path("ecg.csv").read_text().splitlines()
    lines[6001] += " # later"
    Path("ecg.csv").write_text("\n".join(lines) + "\n")
    run("clean ecg.csv --out out.csv")
    table, given = pd.read_csv("out.csv"), pd.read_csv("ecg.csv", comment="#")
    np.testing.assert_allclose(table["time"], given["time"], atol=1e-9)
    assert table["lead0"].notna().all()
    assert table["lead0"][-2000:].std() < 0.3 * given["lead0"].std()
    assert "1 gap(s) are closed" in run("clean ecg.csv --out out.edf").err
    notes = [(each.onset, each.text) for each in edfio.read_edf("out.edf").annotations]
    assert notes == [(20, "BAD_gap of 10.000 s"), (24, "later")]


def test_learning_first_cleans_the_beginning_and_remove_chooses(run, write_ecg):
    (truth,) = write_ecg()
    for name, flags in {"once": "", "twice": "--learn-first", "other": "--remove 1"}.items():
        assert run(f"clean ecg.csv --components 2 --out {name}.npy {flags}").status == 0
    np.testing.assert_array_equal(np.load("once.npy")[:750, 0], truth.signal[:750])
    assert np.load("twice.npy")[250:750].std() < 0.4 * truth.signal.std()
    np.testing.assert_array_equal(np.load("other.npy")[:, 0], truth.signal)


def test_channels_of_different_rates_are_cleaned_together(run):
    hearts = {rate: simulate.ecg(SECONDS, rate, noise=0.01).signal for rate in (100, 250)}
    signals = [edfio.EdfSignal(heart, rate, label=f"at{rate}") for rate, heart in hearts.items()]
    edfio.Edf(signals).write("two.edf")
    assert run("clean two.edf --channels at100,at250 --out out.edf").status == 0
    for signal in edfio.read_edf("out.edf").signals:
        assert signal.sampling_frequency == 250
        assert signal.data[-2000:].std() < 0.25 * hearts[250].std()


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".bdf", ".fif", ".npz"])
@pytest.mark.parametrize(
    "name",
    ["edf/short_psg.edf", "edf/test_subsecond.bdf", "wfdb/03700181.hea", "text/openbci_v6.txt"],
)
def test_real_files_keep_all_that_is_not_removed(run, data, name, suffix):
    path = data / "formats" / name
    outcome = run(f"clean {path} --remove none --out out{suffix}")
    assert outcome.status == 0, outcome.err
    given, back = open_recording(path), open_recording(f"out{suffix}")
    for label, old in zip(back.all_labels, given.all_labels, strict=True):
        assert label.startswith(old[:16].strip())  # BDF cuts labels, and FIF numbers repeated ones.
    samples = given.read()
    result = open_recording(back.path, given.indices).read()[: len(samples)]
    if suffix == ".fif" and back.all_channels[given.indices[0]].unit == "V":
        result /= {"uV": 1e-6, "mV": 1e-3}[given.units[0]]
    np.testing.assert_allclose(result, samples, 0, 1e-6 * np.abs(samples).max())
    kept = [note for note in back.annotations if not note.text.startswith("BAD_")]
    assert [note.text for note in kept] == [note.text for note in given.annotations]
    onsets = [note.onset for note in given.annotations]
    assert [note.onset for note in kept] == pytest.approx(onsets, abs=1e-4)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_only_its_own_files_are_replaced(run, eeg, suffix):
    np.save("in.npy", eeg[:256])
    line = f"clean in.npy --rate {RATE} --out out{suffix}"
    assert run(line).status == run(line).status == 0
    theirs = Path(f"out{suffix}")
    theirs.unlink()
    {
        ".edf": lambda: edfio.Edf([edfio.EdfSignal(eeg[:, 0], RATE)]).write(theirs),
        ".fif": lambda: mne.io.RawArray(eeg.T, mne.create_info(3, RATE), verbose="error").save(
            theirs, verbose="error"
        ),
        ".csv": lambda: theirs.write_text("time,ch0,ch1,ch2\n0.0,1,2,3\n"),
        ".npy": lambda: shutil.copy("in.npy", theirs),
        ".npz": lambda: np.savez(theirs, signal=eeg),
    }.get(suffix, lambda: theirs.write_text("notes"))()
    before = theirs.read_bytes()
    run(line).assert_refused("was not written by streamhosd clean")
    assert theirs.read_bytes() == before
    assert run(f"{line} --overwrite").status == 0
    assert theirs.read_bytes() != before


def test_the_input_is_never_replaced_under_any_name(run, rig):
    before = Path("rig.edf").read_bytes()
    os.link("rig.edf", "link.edf")
    for name in ("rig.edf", "./rig.edf", "link.edf"):
        run(f"clean rig.edf --overwrite --out {name}").assert_refused("belongs to the input")
    assert Path("rig.edf").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--out"),
        ("--out out.mat", "must end in one of"),
        ("--out out.csv --remove heart", "a list such as 0,2"),
        ("--out out.csv --remove 5", "remove must list components from 0 to 0"),
        ("--out out.csv --delay 0", "needs several channels"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(run, write_ecg, flags, cause):
    write_ecg(duration=2)
    run(f"clean ecg.csv {flags}").assert_refused(cause)
    assert [path.name for path in Path().iterdir()] == ["ecg.csv"]


def test_a_failure_half_way_keeps_the_earlier_result(run, write_ecg):
    write_ecg()
    run("clean ecg.csv --out out.csv")
    before, lines = Path("out.csv").read_bytes(), Path("ecg.csv").read_text().splitlines()
    lines[9000] = "a line that is no row"
    Path("ecg.csv").write_text("\n".join(lines))
    assert run("clean ecg.csv --out out.csv").status == 2
    assert Path("out.csv").read_bytes() == before
    assert len(list(Path().iterdir())) == 2
