"""What stands above a table, or beside it: rates in words, bare numbers, labels and units."""

import json

import numpy as np
import pytest

from streamhosd.recordings import open_recording
from tests.recordings import exports

ECG = exports.heart(600)(250)
ONE = [f"{value:.4f}" for value in ECG]
COMMAS = [row.replace(".", ",") for row in ONE]
TWO = [f"{value:.4f}\t{-value:.4f}" for value in ECG]
TIMED = [f"{index / 250:.3f}\t{row}" for index, row in enumerate(TWO)]
COUNTS = [f"{500 + 300 * value:.0f}" for value in ECG]


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        warnings = []
        path = exports.save(tmp_path / "table.txt", lines)
        recording = open_recording(path, warn=warnings.append, **options)
        return recording, recording.read()[:, 0], " ".join(warnings)

    return read


@pytest.mark.parametrize(
    ("line", "rows", "rate"),
    [
        ("Frecuencia de muestreo,512 hercios", COMMAS, 512),
        ("Frequenza di campionamento,512 hertz", COMMAS, 512),
        ("Частота дискретизации,512 Гц", COMMAS, 512),
        ("采样率,512赫兹", ONE, 512),
        ("Abtastrate,511,422 Hertz", COMMAS, 511.422),
        ('Sample Rate,"511,422 hertz"', COMMAS, 511.422),
        ("Abtastrate: 1.000 Hz", COMMAS, 1000),
        ("Sample rate: 2,048", ONE, 2048),
        ("Sample rate: 10 000 Hz", ONE, 10_000),
        ("Sample rate,250,250", TWO, 250),
        ("# Sampling Rate (Hz):= 1000.00", ONE, 1000),
        ("sampling_rate_hz: 130", ONE, 130),
        ("Acquisition rate: 2 kS/s", ONE, 2000),
        ("Sampling interval (ms)\t4", TWO, 250),
        ("Abtastintervall: 0,004 s", COMMAS, 250),
        ("Delta_X\t0.001000\t0.001000", TWO, 1000),
        ("0.5 ms per sample", ONE, 2000),
        ("Device,Rate (Hz),Gain\nX1,250,6\nECG", ONE, 250),
        ("X0\t0,0\nDelta_X\t0,001\nX\tVoltage", [f"\t{row}" for row in COMMAS], 1000),
        ("Interval= 0.00401 s", TIMED, 250),
    ],
)
def test_a_rate_in_other_words(read, line, rows, rate):
    recording, samples, warnings = read(["RR interval: 800 ms", "Notch: 50 Hz", line, "", *rows])
    assert (recording.rate, warnings) == (rate, "")
    np.testing.assert_array_equal(samples, ECG)


def test_a_frequency_of_an_unknown_name_is_a_guess_that_is_announced(read):
    recording, _, warnings = read(["Low pass: 40 Hz", "Mintavétel: 250 Hz", *ONE])
    assert recording.rate == 250
    assert "'Mintavétel: 250 Hz' is taken for the sampling rate" in warnings
    with pytest.raises(ValueError, match=r"50 Hz or 250 Hz.*--rate"):
        read(["Hálózat: 50 Hz", "Mintavétel: 250 Hz", *ONE])
    assert read(["Hálózat: 50 Hz", *TIMED])[::2][1] == ""


@pytest.mark.parametrize(
    ("head", "rows"),
    [
        (["1700000000.0\t1700000000.0", "250\t250"], TWO),
        (["1700000000123", "250"], ONE),
        (["250", "1700000000"], ONE),
        (["2024-01-05 10:00:00", "250.0"], ONE),
        (["fs=250", "1700000000"], COUNTS),
        (["fs=250", "600"], ONE),
        (["fs=250", "a\tb", "600\t600"], TWO),
        (["t\ta\tb", "\t600 samples\t600 samples"], TIMED),
        (["1", "600", "ECG", "Gain 1.5", "fs=250"], ONE),
    ],
)
def test_numbers_in_the_header_are_no_samples(read, head, rows):
    recording, samples, warnings = read([*head, *rows])
    assert (recording.rate, len(samples), warnings) == (250, len(ECG), "")


def test_a_bare_number_is_not_guessed_at_in_silence(read):
    _, samples, warnings = read(["250", *ONE], rate=250)
    assert (len(samples), warnings) == (len(ECG), "")
    _, samples, warnings = read(["77", *ONE], rate=250)
    assert len(samples) == len(ECG)
    assert "'77' above the table is left out" in warnings
    _, samples, warnings = read(["99999", *COUNTS], rate=250)
    assert samples[0] == 99999
    assert "far from the other samples" in warnings
    assert "is taken for the sampling rate" in read(["1700000000", "250", *COUNTS])[2]


@pytest.mark.parametrize("first", ["0", "1", "-40.5"])
def test_an_odd_first_sample_stays(read, first):
    _, samples, warnings = read([first, *ONE], rate=250)
    assert (samples[0], len(samples), warnings) == (float(first), len(ECG) + 1, "")


@pytest.mark.parametrize(
    "head",
    [
        ["rig\trig\trig", "time\tI\tII", "CAL\tCAL\tCAL", "s\tmV\tmV"],
        ["time\tI\tII", "(s)\t(mV)\t(mV)"],
        ["time\tI\tII", "\tmV\tmV"],
        ["ChannelTitle=\tI\tII", "UnitName=\tmV\tmV", "TopValue=\t2\t2"],
        ["# Columns: time, I, II", "# Units: s, mV, mV"],
        ["2 channels", "I", "mV", "II", "mV", "milliSec\tCH1\tCH2"],
    ],
)
def test_labels_and_units_in_several_rows(read, head):
    scale = 1000 if "milli" in head[-1] else 1
    rows = [f"{index / 250 * scale:.3f}\t{row}" for index, row in enumerate(TWO)]
    recording, _, warnings = read([*head, *rows])
    assert (recording.labels, recording.units) == (("I", "II"), ("mV", "mV"))
    assert (recording.rate, warnings) == (250, "")


def test_two_labelled_columns_of_whole_numbers_stay_two(read):
    for form in ("{},{}", "{:>04},{:>04}"):
        rows = [form.format(cell, cell) for cell in COUNTS]
        assert read(["Name,Doe", "fs,250", "I,II", *rows])[0].labels == ("I", "II")


def test_decimal_commas_after_a_spreadsheet_has_saved_them(read):
    lines = ["Sample Rate,250 Hz", "Unit,mV", *COMMAS]
    np.testing.assert_array_equal(read([f"{line}," for line in [*lines, ""]])[1], ECG)
    assert "cut 12,5 in two" in read([line.replace(",", ";") for line in lines])[2]


def test_a_constant_column_is_passed_over_whatever_its_unit(read):
    recording = read(["I (mV),II (mV)", *(f"{row},-187.5" for row in ONE)], rate=250)[0]
    assert recording.left_out == {1: "constant"}


def test_a_header_that_comes_again_starts_another_block(read):
    def block(start):
        rows = (f"{index / 250:.3f}\t{row}" for index, row in enumerate(ONE * 9))
        return ["Interval=\t0.004 s", f"ExcelDateTime=\t{start}", "ChannelTitle=\tI", *rows]

    _, samples, warnings = read([*block(45296.1), *block(45296.2)])
    np.testing.assert_array_equal(samples, np.tile(ECG, 18))
    assert "steps back" in warnings


def test_a_column_whose_first_marker_comes_late_is_no_error(read):
    rows = [f"{row}\t" for row in ONE * 10]
    rows[5500] += "start"
    recording, samples, _ = read(["ecg\tremark", *rows], rate=250)
    assert (recording.labels, len(samples)) == (("ecg",), len(rows))
    assert recording.annotations == ((22, 0, "start"),)


def test_a_sidecar_is_inherited_from_the_root_of_a_dataset(tmp_path):
    folder = tmp_path / "sub-01" / "beh"
    folder.mkdir(parents=True)
    path = exports.bids(folder, exports.heart(600))[0]
    own = next(folder.glob("*.json")).rename(tmp_path / "task-rest_physio.json")
    (tmp_path / "task-other_physio.json").write_text('{"SamplingFrequency": 5}')
    (tmp_path / "dataset_description.json").write_text("{}")
    (folder / "sub-01_physio.json").write_text(json.dumps({"cardiac": {"Units": "mV"}}))
    recording = open_recording(path, warn=pytest.fail)
    assert (recording.rate, recording.labels, recording.units) == (250, ("cardiac",), ("mV",))
    own.write_text('{"Columns": ["cardiac"]}')
    with pytest.raises(ValueError, match="the sidecar has 1 columns, the table 3"):
        open_recording(path)


@pytest.mark.parametrize("value", ["NaN", "Infinity", "0", "-250", "null", '"n/a"'])
def test_a_sidecar_s_rate_that_is_none_is_named_and_rate_replaces_it(tmp_path, read, value):
    (tmp_path / "table.json").write_text(f'{{"SamplingFrequency": {value}}}')
    with pytest.raises(ValueError, match="give it with --rate"):
        read(ONE)
    recording, _, warnings = read(ONE, rate=250)
    assert recording.rate == 250
    assert f"SamplingFrequency, {value}, is no rate" in warnings
