"""What can be read of a damaged file is read, with a warning; past a limit comes a refusal."""

import gzip

import numpy as np
import pytest

from streamhosd.recordings import open_recording
from tests.recordings import writers
from tests.recordings.writers import RATE, SIGNAL

TIMES = np.arange(len(SIGNAL)) / RATE
TABLE = (
    "time,I,II\n"
    + "".join(f"{t:.2f},{a:.4f},{b:.4f}\n" for t, (a, b) in zip(TIMES, SIGNAL, strict=True))
).encode()


def read(path, **options):
    """The samples, their rows in the sound signal, and the warnings."""
    warnings = []
    blocks = open_recording(path, warn=warnings.append, **options).blocks()
    samples, times, _ = map(np.concatenate, zip(*blocks, strict=True))
    return samples, (times * RATE).round().astype(int), " ".join(warnings)


def write(path, data):
    path.write_bytes(data)
    return path


def interrupted_edf(folder):
    path = writers.write_edf(folder)
    return write(path, path.read_bytes().replace(b"EDF+C", b"EDF+D"))


WRITERS = {
    "xdf": writers.write_xdf,
    "xdf in one chunk": lambda f: writers.write_xdf(f, chunk=len(SIGNAL)),
    "edf": writers.write_edf,
    "interrupted edf": interrupted_edf,
    "text": lambda f: write(f / "a.csv", TABLE),
    "packed text": lambda f: write(f / "a.csv.gz", gzip.compress(TABLE)),
    "packed xdf": lambda f: write(f / "a.xdfz", gzip.compress(writers.write_xdf(f).read_bytes())),
    "wfdb": lambda f: writers.write_wfdb(f).with_suffix(".dat"),
    "npy": writers.write_npy,
    "wav": writers.write_wav,
    "fif": writers.write_fif,
}


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind != "text"])
def test_a_file_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path, kind):
    path = WRITERS[kind](tmp_path)
    data = path.read_bytes()
    samples, _, warnings = read(write(path, data[: len(data) * 3 // 4]), rate=RATE)
    assert 0.6 < len(samples) / len(SIGNAL) < 0.8
    np.testing.assert_allclose(samples, SIGNAL[: len(samples)], atol=1e-3)
    assert warnings


@pytest.mark.parametrize("zeros", [10_000, 2**21])
@pytest.mark.parametrize("kind", list(WRITERS)[:5])
def test_a_zeroed_tail_is_left_out(tmp_path, kind, zeros):
    path = WRITERS[kind](tmp_path)
    data = path.read_bytes()
    samples, _, warnings = read(write(path, data[: len(data) * 3 // 4] + bytes(zeros)))
    assert 0.6 < len(samples) / len(SIGNAL) < 0.8
    np.testing.assert_allclose(samples, SIGNAL[: len(samples)], atol=1e-3)
    assert warnings


@pytest.mark.parametrize("byte", [0, 0xFF])
def test_no_single_byte_of_an_xdf_file_costs_more_than_a_chunk(tmp_path, byte):
    path = writers.write_xdf(tmp_path, stamps=TIMES[:60], chunk=20)
    data = path.read_bytes()
    header = data.index(b"<info><name>ECG")
    fields = (b">2<", b">100<", b">double64<")
    # Without its id, its number of channels, its rate or its format, a stream cannot be read.
    vital = {at for text in fields for at in range(data.index(text), data.index(text) + len(text))}
    vital |= set(range(header - 11, header))
    second = data.index(b"\3\0\1\0\0\0", data.index(b"\3\0\1\0\0\0") + 1)
    places = [
        *range(second - 500),
        *range(second - 5, second + 12),
        *range(len(data) - 60, len(data)),
    ]
    for place in sorted(set(places[::3]) - vital):
        samples, _, warnings = read(write(path, data[:place] + bytes([byte]) + data[place + 1 :]))
        assert len(samples) == 60 or (len(samples) >= 40 and "damaged at byte" in warnings), place


def test_a_garbled_line_without_a_stamp_keeps_its_row(tmp_path):
    lines = [b"%.4f" % value for value in SIGNAL[:, 0]]
    lines[900] = b"0.\xff123"
    samples, _, warnings = read(write(tmp_path / "a.csv", b"\n".join(lines)), rate=RATE)
    np.testing.assert_allclose(samples[:, 0], np.where(TIMES == 9, np.nan, SIGNAL[:, 0]), atol=1e-4)
    assert "line 901" in warnings


def test_a_wav_file_that_was_never_closed_is_read_whole(tmp_path):
    path = writers.write_wav(tmp_path)
    data = path.read_bytes()
    unclosed = data[:4] + bytes(4) + data[8:40] + bytes(4) + data[44:]
    samples, _, warnings = read(write(path, unclosed))
    np.testing.assert_allclose(samples, SIGNAL, atol=1e-3)
    assert "another length" in warnings
    assert path.read_bytes() == unclosed


def test_an_edf_record_with_a_bad_onset_is_a_gap(tmp_path):
    path = interrupted_edf(tmp_path)
    samples, rows, warnings = read(write(path, path.read_bytes().replace(b"+9\x14", b"\xff9\x14")))
    np.testing.assert_array_equal(rows, np.r_[0:900, 1000:2000])
    np.testing.assert_allclose(samples, SIGNAL[rows], atol=1e-3)
    assert "damaged record" in warnings


@pytest.mark.parametrize("damage", [b"\xff", b"\1", bytes(400)], ids=["high", "control", "zeros"])
@pytest.mark.parametrize("offset", [-1, 1, 4, 8], ids=["line end", "stamp", "separator", "value"])
def test_garbled_lines_of_text_are_missing_samples(tmp_path, damage, offset):
    at = TABLE.index(b"\n9.00,") + 1 + offset
    path = write(tmp_path / "a.csv", TABLE[:at] + damage + TABLE[at + len(damage) :])
    samples, rows, warnings = read(path)
    sound = np.isfinite(samples[:, 0])
    assert 0 < len(SIGNAL) - sound.sum() <= 2 + len(damage) / 18
    np.testing.assert_allclose(samples[sound], SIGNAL[rows[sound]], atol=1e-4)
    assert "garbled" in warnings


def test_stamps_that_show_a_megahertz_are_not_believed(tmp_path):
    path = tmp_path / "a.csv"
    np.savetxt(path, np.column_stack([TIMES * 1e3, SIGNAL]), header="time[us] I II")
    assert open_recording(path).rate == 1e5
    np.savetxt(path, np.column_stack([TIMES * 1e2, SIGNAL]), header="time[us] I II")
    with pytest.raises(ValueError, match=r"1e\+06 Hz, and are probably misread.*--rate"):
        open_recording(path)
    assert open_recording(path, rate=1e6, warn=pytest.fail).rate == 1e6


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (b"fs=1e9\n1.5\n2.5\n", {}, "100 MHz"),
        (TABLE, {"rate": 1e12}, "100 MHz"),
        ((b"1.5," * 8193 + b"\n") * 3, {}, "limit of 8192"),
        (b"words\n" * 5000 + TABLE, {}, "first 5000 lines"),
        (TABLE + b"1" * 2**21 + b"\n" + TABLE, {}, "longer than 1 MB"),
    ],
    ids=["declared rate", "given rate", "columns", "header", "line"],
)
def test_past_a_limit_comes_a_refusal_that_names_it(tmp_path, content, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(write(tmp_path / "a.csv", content), **options)


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("size", [b"280     ", b"2000    ", b"        "])
def test_a_wrong_size_of_an_edf_header_shifts_no_sample(tmp_path, suffix, size):
    path = writers.write_edf(tmp_path, suffix)
    sound, _, _ = read(path)
    data = path.read_bytes()
    data = data[:184] + size + data[192:]
    samples, _, warnings = read(write(path, data))
    np.testing.assert_array_equal(samples, sound)
    assert "its own size" in warnings
    with pytest.raises(ValueError, match="where the samples begin"):
        read(write(path, data + bytes(10)))


@pytest.mark.parametrize("seconds", [b"nan", b"inf", b"0", b"-1"])
def test_an_edf_file_whose_records_have_no_duration_is_refused(tmp_path, seconds):
    path = writers.write_edf(tmp_path, ".edf")
    data = path.read_bytes()
    with pytest.raises(ValueError, match="duration of a record"):
        read(write(path, data[:244] + seconds.ljust(8) + data[252:]), rate=RATE)


@pytest.mark.parametrize("rate", [b"nan", b"inf", b"-10"])
def test_a_declared_rate_that_is_no_rate_costs_no_channel(tmp_path, rate):
    path = writers.write_xdf(tmp_path)
    write(path, path.read_bytes().replace(b">100<", b">%b<" % rate))
    samples, rows, _ = read(path, rate=RATE)
    np.testing.assert_array_equal(samples, SIGNAL)
    np.testing.assert_array_equal(rows, np.arange(len(SIGNAL)))


def test_an_infinite_rate_beside_a_time_column_gives_way_to_it(tmp_path):
    np.savez(tmp_path / "a.npz", ecg=SIGNAL, t=TIMES, fs=np.inf)
    assert open_recording(tmp_path / "a.npz").rate == pytest.approx(RATE)
