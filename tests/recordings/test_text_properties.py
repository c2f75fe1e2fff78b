import traceback

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamhosd.recordings import open_recording

CELLS = st.one_of(
    st.sampled_from(["", "time", "nan", "inf", "1e999", "-", '"', "#", "12:00:00", "1,5", "1.000"]),
    st.sampled_from(["2024-02-30 25:61:61", "fs=0", "OpenBCI", "OpenSignals", "index", "[ms]"]),
    st.integers().map(str),
    st.floats().map(str),
    st.text(max_size=4),
)
LINES = st.builds(str.join, st.sampled_from([",", ";", "\t", " "]), st.lists(CELLS, max_size=4))
TABLE = "time,a,b\n" + "".join(f"{i / 100},{i % 7}.5,{-i % 5}\n" for i in range(40))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "table.csv"


def assert_result_or_refusal(path, content, rate):
    path.write_bytes(content)
    try:
        recording = open_recording(path, rate=rate, warn=lambda _: None)
        blocks = list(recording.blocks())
    except ValueError as error:
        refusal = error
    else:
        assert 0 < recording.rate < np.inf
        assert blocks
        for samples, times, missing in blocks:
            assert samples.shape == (len(times), len(recording.labels))
            assert np.isfinite(times).all()
            assert (missing >= 0).all()
        return
    assert str(refusal).startswith(f"{path}: ")
    assert "\n" not in str(refusal)
    # Worded by the reader, and not by NumPy or Python on the way to a crash.
    origin = traceback.extract_tb(refusal.__cause__.__traceback__)[-1]
    assert "recordings" in origin.filename, refusal
    assert origin.line.startswith("raise"), refusal


RATES = st.sampled_from([None, 100.0])


@given(st.binary(max_size=200), RATES)
def test_any_bytes_end_in_a_result_or_a_refusal(path, content, rate):
    assert_result_or_refusal(path, content, rate)


@settings(max_examples=300)
@given(st.lists(LINES, max_size=8), RATES)
def test_any_lines_end_in_a_result_or_a_refusal(path, lines, rate):
    assert_result_or_refusal(path, "\n".join(lines).encode(), rate)


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.integers(0, len(TABLE)), st.integers(0, 30), LINES), max_size=3), RATES
)
def test_a_damaged_table_ends_in_a_result_or_a_refusal(path, edits, rate):
    text = TABLE
    for start, length, insertion in edits:
        text = text[:start] + insertion + text[start + length :]
    assert_result_or_refusal(path, text.encode(), rate)


@given(
    rate=st.sampled_from([55, 128, 250, 360, 500, 1000, 2048]),
    channels=st.integers(1, 4),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    unit=st.sampled_from([("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Étude 7"], ["# a, b; c", ""]]),
    trailing=st.booleans(),
    empty_rows=st.lists(st.integers(0, 300), max_size=3),
)
def test_any_mix_of_conventions_gives_the_numbers_back(
    path, rate, channels, marks, unit, encoding, line_end, title, trailing, empty_rows
):
    separator, decimal = marks
    signal = np.random.default_rng(rate).normal(0, 300, (300, channels)).round(2)
    rows = [[f"Time[{unit[0]}]", *(f"lead{index}" for index in range(channels))]]
    for index, values in enumerate(signal):
        rows.append([f"{index / rate * unit[1]:.6f}", *(f"{value:.2f}" for value in values)])
    lines = [separator.join(row).replace(".", decimal) + separator * trailing for row in rows]
    for place in empty_rows:
        lines.insert(place, "")
    path.write_bytes(line_end.join([*title, *lines]).encode(encoding))
    recording = open_recording(path, warn=pytest.fail)
    assert recording.rate == rate
    np.testing.assert_array_equal(recording.read(), signal)
