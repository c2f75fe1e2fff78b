import gzip
import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from streamhosd import simulate
from streamhosd.recordings import open_recording

RATE = 250
SIGNAL = np.column_stack([simulate.ecg(4, RATE, seed=seed).signal for seed in (0, 1)]).round(4)
COUNTS = (SIGNAL * 1500).round()
TIMES = np.arange(len(SIGNAL)) / RATE
ROWS = [f"{time:.3f},{a:.4f},{b:.4f}" for time, (a, b) in zip(TIMES, SIGNAL, strict=True)]
CLEAN = "\n".join(["time,I,II", *ROWS, ""])
BEFORE_MIDNIGHT = datetime(2024, 2, 1, 23, 59, 58)


class Opened:
    def __init__(self, path, **options):
        self.warnings = []
        self.recording = open_recording(path, warn=self.warnings.append, **options)
        blocks = list(self.recording.blocks())
        self.samples, self.times, self.missing = map(np.concatenate, zip(*blocks, strict=True))

    def assert_holds(self, samples, rate=RATE):
        assert self.recording.rate == rate
        np.testing.assert_array_equal(self.samples, samples)
        np.testing.assert_allclose(self.times, np.arange(len(samples)) / rate)


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Opened(path, **options)

    return read


def with_first_column(header, cells, signal=SIGNAL, separator=","):
    rows = ([cell, *map(str, row)] for cell, row in zip(cells, signal.tolist(), strict=True))
    return [separator.join(row) for row in [[header, "I", "II"], *rows]]


SPELLINGS = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Messung für Zoë\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": [
        ",".join(f'"{cell}"' for cell in line.split(",")).replace(".", ",")
        for line in CLEAN.splitlines()
    ],
    "capitals": CLEAN.upper(),
    "title": "Ward 3, bed 4\n2024\n\n" + CLEAN,
    "details above": "sep=,\nPatient,17\nStart,12:00:00\nGain,1.5\n" + CLEAN,
    "groups above the header": "Clock,Leads,Leads\n" + CLEAN,
    "row of units": ["time,I,II", "s,mV,mV", *ROWS],
    "row of dashes": ["time,I,II", "-,-,-", *ROWS],
    "header in a comment": "# made by a script\n# " + CLEAN,
    "comments inside": ["time,I,II", *ROWS[:9], "# moved, 1.5", "% again", *ROWS[9:]],
    "empty rows": ["", "time,I,II", "", *ROWS[:9], "", "  ", ",,", *ROWS[9:], ",,", ""],
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "two files joined": ["time,I,II", *ROWS[:500], "\ufefftime,I,II", *ROWS[500:]],
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "a column of notes": ["time,I,II,note", *(f'{row},"at rest, supine"' for row in ROWS)],
    "pandas index": [",time,I,II", *(f"{index},{row}" for index, row in enumerate(ROWS))],
    "r row names": ['"time","I","II"', *(f'"{i}",{row}' for i, row in enumerate(ROWS, 1))],
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_of_a_table_reads_the_same(read, content):
    opened = read(content)
    opened.assert_holds(SIGNAL)
    assert opened.recording.labels == ("I", "II")
    assert opened.warnings == []


@pytest.mark.parametrize("header", [[], ["0,1,2"]], ids=["none", "numbers"])
def test_a_table_needs_no_labels(read, header):
    read([*header, *ROWS]).assert_holds(SIGNAL)


def moments(spell):
    return [spell(BEFORE_MIDNIGHT + timedelta(seconds=time)) for time in TIMES]


def across_a_change_of_clocks(moment):
    zone = timezone(timedelta(hours=1 if moment.day == 1 else 2))
    return moment.replace(tzinfo=UTC).astimezone(zone).isoformat()


STAMPS = {
    "seconds from 100": ("Time (s)", [f"{100 + time:.3f}" for time in TIMES]),
    "milliseconds": ("time_ms", [f"{time * 1e3:.0f}" for time in TIMES]),
    "microseconds": ("timeMicros", [f"{time * 1e6:.0f}" for time in TIMES]),
    "unix seconds": ("timestamp", [f"{1.7e9 + time:.3f}" for time in TIMES]),
    "unix milliseconds": ("stamp", [str(17 * 10**11 + 4 * i) for i in range(len(TIMES))]),
    "unix nanoseconds": ("t", [str(17 * 10**17 + 4 * 10**6 * i) for i in range(len(TIMES))]),
    "another language": ("tiempo", [f"{time:.3f}" for time in TIMES]),
    "iso": ("when", moments(datetime.isoformat)),
    "iso with zones": ("when", moments(across_a_change_of_clocks)),
    "day first": ("when", moments(lambda at: f"{at:%d.%m.%Y %H:%M:%S.%f}")),
    "month first": ("when", moments(lambda at: f"{at:%m/%d/%Y %I:%M:%S.%f %p}")),
    "month by name": ("when", moments(lambda at: f"{at:%d %b %Y %H:%M:%S.%f}")),
    "weekday": ("when", moments(lambda at: f'"{at:%a, %d %b %Y %H:%M:%S.%f}"')),
    "year last": ("when", moments(lambda at: f"{at:%a %b %d %H:%M:%S.%f %Y}")),
    "compact": ("when", moments(lambda at: f"{at:%Y%m%d%H%M%S.%f}")),
    "days of a spreadsheet": ("when", [f"{45296.5 + time / 86400:.11f}" for time in TIMES]),
    "pandas durations": ("when", [f"0 days 00:00:{time:09.6f}" for time in TIMES]),
    "milliseconds apart": (
        "when,ms",
        moments(lambda at: f"{at:%H:%M:%S},{at.microsecond // 1000}"),
    ),
    "time of day": ("when", moments(lambda at: f"{at:%H:%M:%S.%f}")),
    "whole seconds only": ("when", moments(lambda at: f"{at:%Y-%m-%d %H:%M:%S}")),
    "elapsed": ("'Elapsed time'", [f"'0:{time:06.3f}'" for time in TIMES]),
}


@pytest.mark.parametrize(("header", "cells"), STAMPS.values(), ids=STAMPS)
def test_the_rate_comes_from_any_time_column(read, header, cells):
    opened = read(with_first_column(header, cells))
    opened.assert_holds(SIGNAL)
    assert opened.warnings == []


@pytest.mark.parametrize(
    "line", ["# Sampling rate: 250 Hz", "fs=250", "Sample Rate (Hz),250", "% sample_rate 0.25 kHz"]
)
def test_the_rate_comes_from_the_lines_above(read, line):
    read([line, "I,II", *(f"{a},{b}" for a, b in SIGNAL)]).assert_holds(SIGNAL)


def test_a_guessed_unit_is_announced_and_rate_settles_it(read):
    table = with_first_column("time", [str(4 * row) for row in range(len(TIMES))])
    guessed = read(table)
    guessed.assert_holds(SIGNAL)
    (warning,) = guessed.warnings
    assert "milliseconds" in warning
    assert "--rate" in warning
    told = read(table, rate=0.25)
    told.assert_holds(SIGNAL, 0.25)
    assert told.warnings == []


@pytest.mark.parametrize("header", ["sample", "n", "time", ""])
@pytest.mark.parametrize("cycle", [16, 256, 10**6])
def test_a_counter_is_neither_signal_nor_rate(read, header, cycle):
    table = with_first_column(header, [str(row % cycle) for row in range(len(TIMES))])
    with pytest.raises(ValueError, match="--rate"):
        read(table)
    read(table, rate=RATE).assert_holds(SIGNAL)


@pytest.mark.parametrize(
    "cells",
    [[f"{time:.3f}" for time in TIMES], [str(row % 256) for row in range(len(TIMES))]],
    ids=["time", "counter"],
)
def test_lost_rows_do_not_shift_later_times(read, cells):
    table = with_first_column("x", cells)
    del table[501:601]
    opened = read(table, rate=RATE)
    np.testing.assert_allclose(opened.times, np.delete(TIMES, np.s_[500:600]))
    assert opened.missing[500] == opened.missing.sum() == 100
    (warning,) = opened.warnings
    assert "missing at 2.000 s (0.400 s)" in warning


def test_a_drifting_signal_is_not_taken_for_a_time(read):
    drifting = (SIGNAL + 5 * TIMES[:, None]).round(4)
    read([f"{a},{b}" for a, b in drifting], rate=RATE).assert_holds(drifting)


def test_a_name_alone_makes_no_time_or_counter(read):
    read(
        ["ECG time series,index finger", *(f"{a},{b}" for a, b in SIGNAL)], rate=RATE
    ).assert_holds(SIGNAL)


def test_a_slowly_rising_reading_is_no_clock(read):
    with pytest.raises(ValueError, match="--rate"):
        read(with_first_column("skin", [f"{36.5 + time / 50:.2f}" for time in TIMES]))


def test_rows_in_reverse_order_do_not_pass_in_silence(read):
    (warning,) = read(["time,I,II", *reversed(ROWS)], rate=RATE).warnings
    assert "'time' does not rise" in warning


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!"])
@pytest.mark.parametrize("row", [0, 500])
def test_an_absent_value_keeps_its_row(read, cell, row):
    rows = [[str(a), str(b)] for a, b in SIGNAL]
    rows[row][0] = cell
    expected = SIGNAL.copy()
    expected[row, 0] = np.nan
    read(["I,II", *map(",".join, rows)], rate=RATE).assert_holds(expected)


@pytest.mark.parametrize(
    ("row", "line", "cause"),
    [
        (0, "0.000,about 0.1,0.2", "line 2 has 'about 0.1'"),
        (500, "2.000,0.1x,0.2", "line 502 has '0.1x'"),
        (500, "2.000,0.1,0.22.004,0.1,0.2", "line 502 has 5 cells"),
        (500, "lead off", "line 502"),
    ],
)
def test_a_damaged_row_is_named(read, row, line, cause):
    with pytest.raises(ValueError, match=cause):
        read(["time,I,II", *ROWS[:row], line, *ROWS[row + 1 :]])


@pytest.mark.parametrize("footer", ["Total,39.9,40.1", "End of export", "4.000,1e"])
def test_a_footer_or_a_cut_off_row_is_left_out_with_a_warning(read, footer):
    opened = read(CLEAN + footer)
    opened.assert_holds(SIGNAL)
    (warning,) = opened.warnings
    assert "line 1002" in warning


@pytest.mark.parametrize("mark", [",", ".", "\u00a0", "'"])
def test_thousands_are_not_decimals(read, mark):
    rows = [f"{a:,.0f};{b + 250_000:,.0f}".replace(",", mark) for a, b in COUNTS]
    read(["I;II", *rows], rate=RATE).assert_holds(COUNTS + np.array([0, 250_000]))


@pytest.mark.parametrize("header", [[], ["ECG lead I"]])
def test_one_column_with_decimal_commas(read, header):
    opened = read([*header, *(f"{a:.4f}".replace(".", ",") for a in SIGNAL[:, 0])], rate=RATE)
    opened.assert_holds(SIGNAL[:, :1])
    assert opened.recording.labels == (header[0] if header else "",)


def test_one_number_or_two_is_for_the_user_to_say(read):
    pairs = np.random.default_rng(0).integers(10, 99, (200, 2))
    rows = [f"{a},{b}" for a, b in pairs]
    with pytest.raises(ValueError, match="--decimal"):
        read(rows, rate=RATE)
    read(rows, rate=RATE, decimal=".").assert_holds(pairs)
    np.testing.assert_allclose(read(rows, rate=RATE, decimal=",").samples, pairs @ [[1], [0.01]])


def test_opensignals(read):
    device = {"sampling rate": RATE, "column": ["nSeq", "I1", "I2", "O1", "O2", "A2"]}
    header = [
        "# OpenSignals Text File Format",
        f"# {json.dumps({'20:16': device})}",
        "# EndOfHeader",
    ]
    rows = [f"{i % 16}\t1\t1\t0\t0\t{count:.0f}\t" for i, count in enumerate(COUNTS[:, 0])]
    opened = read([*header, *rows], "opensignals.txt")
    opened.assert_holds(COUNTS[:, :1])
    assert opened.recording.labels == ("A2",)


def test_muse_with_marker_rows_and_other_sensors(read):
    stamps = moments(lambda at: at.isoformat(" ", "milliseconds"))
    rows = [f"{at},{b},{a},{b},{a},{a},1" for at, (a, b) in zip(stamps, SIGNAL, strict=True)]
    rows.insert(300, f"{stamps[299]},,,,,,,/muse/elements/blink")
    header = "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,AUX_RIGHT,Accelerometer_X,HeadBandOn,Elements"
    opened = read([header, *rows])
    opened.assert_holds(SIGNAL)
    assert opened.recording.labels == ("RAW_TP9", "RAW_AF7")


def test_polar_goes_by_its_sensor_and_not_by_the_phone(read):
    phone = moments(lambda at: at.isoformat(timespec="seconds"))
    rows = [f"{phone[i]};{6 * 10**17 + i * 4 * 10**6};{a:.0f};" for i, a in enumerate(COUNTS[:, 0])]
    del rows[300:305]
    opened = read(["Phone timestamp;sensor timestamp [ns];ecg [uV]", *rows], "polar.txt")
    assert (opened.recording.labels, opened.recording.units) == (("ecg",), ("uV",))
    np.testing.assert_allclose(opened.times, np.delete(TIMES, np.s_[300:305]))


def test_a_long_table_comes_in_blocks_that_join_up(read):
    values = np.random.default_rng(0).integers(-999, 999, (150_000, 1))
    rows = [f"{index / 360:.3f},{value}" for index, value in enumerate(values[:, 0].tolist())]
    rows.insert(70_000, "# a remark, which the quick parser leaves to the careful one")
    opened = read(rows)
    opened.assert_holds(values, 360)
    assert max(len(block.times) for block in opened.recording.blocks()) < len(values) / 3
    assert opened.recording.length == pytest.approx(len(values), rel=0.2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        ("time,I,II\n", "no table"),
        ("Dear colleague,\nthe data follow.\n", "no table"),
        (b"PK\x03\x04" + bytes(99), "not a workbook"),
        ('{"ecg": [1, 2], "rate": "a"}', "JSON"),
        (bytes(range(256)) * 9, "known format"),
        (gzip.compress(CLEAN.encode())[:20], "damaged"),
        ("1.5," * 10_000, "one sample per line"),
        ("1.5," * 10**6, "one sample per line"),
        ([f"{time:.3f}" for time in TIMES], "no column holds a signal"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_no_table_is_refused_with_its_name(read, content, cause):
    with pytest.raises(ValueError, match=f"table.csv: .*{cause}"):
        read(content)
