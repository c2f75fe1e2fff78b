import edfio
import numpy as np
import pytest
import wfdb

from streamhosd.recordings import open_recording

ELECTRODES = tuple(f"EXG Channel {index}" for index in range(8))
EXPECTED = {
    "edf/short_psg.edf": (100, ("EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal"), 30_000),
    "edf/test_subsecond.bdf": (128, ("Fp1",), 89_344),
    "edf/test_subsecond.edf": (128, ("Fp1",), 89_344),
    "text/openbci_old.txt": (250, ELECTRODES, 7500),
    "text/openbci_v6.txt": (250, ELECTRODES, 7500),
    "text/polar_sense_ppg.txt": (54.75, ("channel 0", "channel 1", "channel 2"), 5000),
    "wfdb/03700181.dat": (500, ("MCL1",), 300_000),
    "wfdb/03700181.hea": (500, ("MCL1",), 300_000),
    "wfdb/a103l.hea": (250, ("II", "V"), 82_500),
    "wfdb/a103l.mat": (250, ("II", "V"), 82_500),
    "xdf/clock_resets.xdf": (92.94, ("",) * 8, 27_815),  # It declares 100 Hz.
    "xdf/empty_streams.xdf": (1, ("ch:00",), 10),
    "xdf/minimal.xdf": (10, ("",) * 3, 9),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_file_opens_with_its_rate_and_channels(data, name):
    rate, labels, length = EXPECTED[name]
    recording = open_recording(data / "formats" / name)
    assert recording.rate == pytest.approx(rate, rel=1e-4)
    assert recording.labels == labels
    assert recording.read().shape == (length, len(labels))


@pytest.mark.parametrize(("index", "rate"), [(0, 500), (1, 125), (2, 125)])
def test_blocks_of_mixed_rates_and_skew_join_up_to_what_wfdb_reads(data, index, rate):
    path = data / "formats/wfdb/03700181"
    recording = open_recording(path, [index])
    assert recording.rate == rate
    whole = wfdb.rdrecord(str(path), smooth_frames=False).e_p_signal[index]
    np.testing.assert_array_equal(recording.read()[:, 0], whole)


def test_blocks_join_up_to_what_edfio_reads(data):
    path = data / "fetal/r01.edf"
    whole = np.column_stack([signal.data for signal in edfio.read_edf(path).signals[1:]])
    np.testing.assert_array_equal(open_recording(path, ["1-4"]).read(), whole)


def test_both_openbci_layouts_give_the_same_samples_and_times(data):
    old, new = (
        open_recording(data / f"formats/text/openbci_{age}.txt", warn=pytest.fail)
        for age in ("old", "v6")
    )
    np.testing.assert_array_equal(old.read(), new.read())
    times = (np.concatenate([block.times for block in each.blocks()]) for each in (old, new))
    np.testing.assert_allclose(*times, atol=1.1 / 250)


def test_the_pause_in_an_xdf_file_stays_in_its_times(data):
    recording = open_recording(data / "formats/xdf/clock_resets.xdf")
    times = np.concatenate([block.times for block in recording.blocks()])
    assert times[12_876] - times[12_875] == pytest.approx(273.56, abs=0.05)


@pytest.mark.parametrize(
    ("stream", "cause"), [("ctrl", "no stream of numbers"), ("3", "no samples")]
)
def test_a_marker_stream_and_an_empty_one_are_refused(data, stream, cause):
    with pytest.raises(ValueError, match=cause):
        open_recording(data / "formats/xdf/empty_streams.xdf", stream=stream)
