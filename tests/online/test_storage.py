import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from streamhosd import Detector, simulate
from tests.online.running import is_good

TRUTH = simulate.ecg(60, noise=0.1, ectopic=0.2)


@pytest.fixture
def saved(tmp_path):
    detector = Detector(250.0, preset="ecg")
    detector.process(TRUTH.signal[:5000])
    detector.save(tmp_path / "state")
    return tmp_path / "state"


@pytest.mark.parametrize("cut", [0, 701, 5003, TRUTH.samples[40] + 30])
@pytest.mark.parametrize(
    ("gain", "options"),
    [(1, {"preset": "ecg"}), (1 + 2j, {"components": 2, "merge": False, "threshold": "cumulant"})],
)
def test_a_restored_detector_goes_on_exactly(tmp_path, cut, gain, options):
    detector, signal = Detector(250.0, **options), gain * TRUTH.signal
    detector.process(signal[:cut])
    detector.save(tmp_path / "state")
    twins = [
        Detector.load(tmp_path / "state"),
        detector.copy(),
        pickle.loads(pickle.dumps(detector)),
    ]
    expected = detector.process(signal[cut:])
    assert expected.events
    for twin in twins:
        output = twin.process(signal[cut:])
        assert (output.events, output.start) == (expected.events, expected.start)
        assert np.array_equal(output.residual, expected.residual)


def test_format_1_opens_and_tracks_at_once():
    """The file holds `Detector(250.0, preset="ecg")` after the first 10,000 samples of TRUTH."""
    detector = Detector.load(Path(__file__).with_name("format-1.npz"))
    assert (detector.position, detector.settings.preset) == (10_000, "ecg")
    events = detector.process(TRUTH.signal[10_000:]).events + detector.flush().events
    assert is_good(events, TRUTH.samples, after=40)
    assert {event.label for event in events} == {0, 1}


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:30_000] + bytes([data[30_000] ^ 1]) + data[30_001:],
        lambda data: pickle.dumps("no detector"),
    ],
)
def test_a_damaged_file_is_refused(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(ValueError, match="damaged"):
        Detector.load(saved)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"version": 99}, "version 99"), ({"channels": 2}, "does not fit"), ({"fed": -1}, "header")],
)
def test_a_file_that_does_not_fit_is_refused(saved, change, cause):
    with np.load(saved) as archive:
        arrays = dict(archive)
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | change)
    with saved.open("wb") as file:
        np.savez(file, **arrays)
    with pytest.raises(ValueError, match=cause):
        Detector.load(saved)


def test_a_failed_save_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(OSError, match="taken"):
        Detector(250.0).save(tmp_path / "taken")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
