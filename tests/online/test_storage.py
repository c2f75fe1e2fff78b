import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from streamhosd import Detector, simulate
from streamhosd.model.storage import VERSION
from tests.model.stored import rewrite
from tests.online.running import is_good

TRUTH = simulate.ecg(60, noise=0.1, ectopic=0.2)
FORMAT_1 = Path(__file__).with_name("format-1.npz")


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
        assert output.settled == expected.settled
        assert np.array_equal(output.residual, expected.residual)


def test_format_1_opens_and_tracks_at_once():
    """The file holds `Detector(250.0, preset="ecg")` after the first 10,000 samples of TRUTH."""
    detector = Detector.load(FORMAT_1)
    assert (detector.position, detector.settings.preset) == (10_000, "ecg")
    events = detector.process(TRUTH.signal[10_000:]).events + detector.flush().events
    assert is_good(events, TRUTH.samples, after=40)
    assert {event.label for event in events} == {0, 1}


def assert_refused(path, cause):
    """The error names the file and the cause, and the file and its folder stay as they are."""
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"^{re.escape(str(path))} .*{cause}"):
        Detector.load(path)
    assert [(each, each.read_bytes()) for each in path.parent.iterdir()] == [(path, before)]


def flip(data, place):
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize("version", [1, VERSION])
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:-1000] + bytes(1000),
        lambda data: flip(data, 1000),
        lambda data: pickle.dumps("no detector"),
    ],
)
def test_a_damaged_file_is_refused(saved, version, damage):
    saved.write_bytes(damage((FORMAT_1 if version == 1 else saved).read_bytes()))
    assert_refused(saved, "damaged")


def test_no_flipped_bit_changes_the_events_unnoticed(saved):
    data, rest = saved.read_bytes(), TRUTH.signal[5000:8000]
    expected, refusals = Detector.load(saved).process(rest).events, 0
    # The archive's directory, at its end, has no checksum of its own.
    places = [*range(0, len(data), len(data) // 30), *range(len(data) - 3000, len(data), 97)]
    for place in places:
        saved.write_bytes(flip(data, place))
        try:
            detector = Detector.load(saved)
        except ValueError:
            refusals += 1
        else:
            assert detector.process(rest).events == expected
    assert refusals > len(places) / 2


@pytest.mark.parametrize(
    ("header", "arrays", "cause"),
    [
        ({"version": VERSION + 1}, {}, f"version {VERSION + 1}; this release reads 1 to"),
        ({"version": 99, "settings": "of another kind"}, {"noise.latest": None}, "version 99"),
        ({"format": "another program's"}, {}, "not a detector state"),
        ({"channels": 2}, {}, "does not fit"),
        ({"fed": -1}, {}, "bad header"),
        ({}, {"rhythms.pace": None}, "rhythms.pace is missing"),
        ({}, {"rhythms.pace": np.zeros(3)}, "not positive"),
        ({}, {"templates.source": np.array([0, 0, 3])}, "no source"),
        ({}, {"noise.latest": np.array([np.nan])}, "not finite"),
        ({}, {"recent.signal": np.full((2, 9), np.inf)}, "recent signal"),
        ({}, {"working": np.zeros(9, np.uint8)}, "working is missing or does not fit"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(saved, header, arrays, cause):
    rewrite(saved, header, arrays)
    assert_refused(saved, cause)


def test_a_failed_save_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(OSError, match="taken"):
        Detector(250.0).save(tmp_path / "taken")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
