import traceback
from datetime import datetime, timedelta
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamhosd.recordings import open_recording
from streamhosd.recordings.text import plain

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


START = datetime(2024, 1, 31, 23, 59, 59)
RATE_LINES = (
    *("Sample Rate{s}{rate} hertz", "Abtastrate{s}{rate} Hertz", "# fs = {rate}"),
    *("Fréquence d'échantillonnage{s}{rate} Hz", "{rate} samples/s", "Interval={s}{period} s"),
    *("{milliseconds} msec/sample", "Näytteenottotaajuus{s}{rate} hertsiä"),
)
STAMPS = {
    "Time[s]": lambda time: f"{time:.6f}",
    "time_ms": lambda time: f"{time * 1e3:.3f}",
    "min": lambda time: f"{time / 60:.9f}",
    "timestamp": lambda time: f"{1.7e9 + time:.6f}",
    "day": lambda time: f"{45296.5 + time / 86400:.11f}",
}
DATES = (
    *("%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f", "%H:%M:%S.%f"),
    *("%m/%d/%Y %I:%M:%S.%f %p", "%d-%b-%Y %H:%M:%S.%f", "%d/%m/%y %H:%M:%S.%f"),
)
for spelling in DATES:
    STAMPS[spelling] = lambda time, to=spelling: (START + timedelta(seconds=time)).strftime(to)


@st.composite
def tables(draw):
    """The bytes of a table in some combination of habits, its signal and its rate."""

    def pick(*choices):
        return draw(st.sampled_from(choices))

    rate, width = pick(64, 125, 250, 400, 500, 1000), pick(1, 1, 2, 3)
    separator, decimal = pick(",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|.", ",,")
    digits = pick(0, 1, 2, 3, 4)
    signal = np.random.default_rng(pick(0, 1, 2)).normal(pick(0, 900), 200, (300, width))
    signal = signal.round(digits)
    rows = [[f"{value:.{digits}f}".replace(".", decimal) for value in row] for row in signal]
    labels, units = [f"lead{index}" for index in range(width)], ["mV"] * width
    above = [*pick([], ["Étude 7"], ["# a, b; c", ""], [f"Name{separator}Doe", f"Age{separator}7"])]
    numbers = []
    timing = pick("words", "stamps", "start time")
    if timing == "stamps":
        kind = pick(*(name for name in STAMPS if " " not in name or separator != " "))
        labels, units = ["when" if "%" in kind else kind, *labels], ["-", *units]
        for index, row in enumerate(rows):
            stamp = STAMPS[kind](index / rate)
            row.insert(0, stamp if "%" in kind else stamp.replace(".", decimal))
    elif timing == "words":
        sizes = {"rate": rate, "period": 1 / rate, "milliseconds": 1000 / rate}
        above.append(pick(*RATE_LINES).format(s=separator, **sizes))
        numbers = pick([], [], [[str(len(rows))] * width]) if digits > 1 else []
    else:
        numbers = [["1700000000"] * width, [str(rate)] * width]
    header = pick(
        [labels], [labels, units], [[f"{a}[{b}]" for a, b in zip(labels, units, strict=True)]]
    )
    if timing == "stamps":
        header = [[labels[0], *header[0][1:]], *header[1:]]
    elif draw(st.booleans()):
        header = []
        above.append("")
    if (separator == decimal and len(labels) > 1) or draw(st.integers(0, 5)) == 5:
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    end = separator * (draw(st.booleans()) and separator != decimal)
    lines = [separator.join(row) + end for row in [*header, *numbers, *rows]]
    for place in draw(st.lists(st.integers(9, 299), max_size=2, unique=True)):
        lines[place] += pick(" # moved", f"{separator}#* task starts")
    for place in draw(st.lists(st.integers(0, 300), max_size=3)):
        lines.insert(place, "")
    case = pick(str, str.upper, str.lower)
    text = case(pick("\n", "\r\n", "\r").join([*above, *lines]))
    return text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")), signal, rate


@settings(max_examples=200)
@given(tables(), st.booleans())
@pytest.mark.slow
def test_any_mix_of_habits_gives_the_signal_back_or_names_the_doubt(path, table, with_arrow):
    content, signal, rate = table
    path.write_bytes(content)
    warnings = []
    with patch.object(plain, "HAS_ARROW", with_arrow):
        try:
            recording = open_recording(path, warn=warnings.append)
        except ValueError as error:
            # Only commas can be read both ways, and the flag that is named must settle it.
            if "--decimal" not in str(error):
                raise
            decimal = "." if np.all(signal % 1 == 0) else ","
            recording = open_recording(path, decimal=decimal, warn=warnings.append)
        np.testing.assert_array_equal(recording.read(), signal)
    assert recording.rate == pytest.approx(rate, rel=1e-3)
    assert all("is taken for the sampling rate" in warning for warning in warnings)
