"""Exports of watches, wristbands and lab programs open with no flag, as the ECG alone."""

import numpy as np
import pytest

from streamhosd.recordings import open_recording
from streamhosd.scoring import score
from streamhosd_services.cli import main
from tests.recordings import exports


@pytest.mark.parametrize("layout", exports.ALL)
def test_an_export_gives_every_sample_of_the_ecg_and_nothing_else(tmp_path, layout):
    ecg = exports.heart()
    path, rate, factor = exports.ALL[layout](tmp_path, ecg)
    recording = open_recording(path, warn=pytest.fail)
    samples, times, missing = map(np.concatenate, zip(*recording.blocks(), strict=True))
    assert recording.rate == pytest.approx(rate, rel=0.005)
    np.testing.assert_allclose(samples / factor, ecg(rate)[:, None], atol=1e-6)
    np.testing.assert_allclose(times, np.arange(len(times)) / rate, atol=0.02)
    assert not missing.any()


@pytest.mark.parametrize(
    ("layout", "label", "unit"),
    [
        ("watch", "Lead I", "µV"),
        ("german", "I", "µV"),
        ("listed_channels", "ECG100C", "mV"),
        ("row_of_units", "LL-RA_CAL", "mV"),
        ("keyed_rows", "ECG", "mV"),
        ("interval_as_unit", "II", "mV"),
        ("bids", "cardiac", ""),
        ("workbook", "ECG", "mV"),
    ],
)
def test_labels_and_units_are_found_wherever_they_stand(tmp_path, layout, label, unit):
    recording = open_recording(exports.ALL[layout](tmp_path, exports.heart(600))[0])
    assert (recording.labels, recording.units) == ((label,), (unit,))


@pytest.mark.slow
def test_the_exports_of_a_real_ecg_open_alike_and_give_its_beats(data, tmp_path):
    folder, out = data / "formats/exports", tmp_path / "events.csv"
    beats = np.loadtxt(folder / "beats.txt")
    for line in (folder / "rates.tsv").read_text().splitlines():
        name, rate = line.split()
        recording = open_recording(folder / name, warn=pytest.fail)
        assert recording.rate == pytest.approx(float(rate), rel=0.005), name
        assert recording.read().shape == (40 * int(rate), 1), name
        assert main(["detect", str(folder / name), "--preset", "ecg", "--out", str(out)]) == 0
        times = np.genfromtxt(out, delimiter=",", names=True)["time"]
        assert score(times, beats, tolerance=0.05).f1 > 0.99, name
