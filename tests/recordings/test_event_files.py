import csv
import io

import numpy as np
import pytest
import wfdb

from streamhosd.events import Event, Settled
from streamhosd.recordings.event_files import (
    Findings,
    event_table,
    write_bids,
    write_csv,
    write_wfdb,
)

SAMPLES = [0, 1023, 2047, 2047, 30_000_000]
EVENTS = [Event(s, s / 360, i % 2, i - 1, 7.5, 1.25) for i, s in enumerate(SAMPLES)]


def written(write, events=EVENTS, label="II", extra=()):
    tables = [event_table(part, 1) for part in (events[:2], [], events[2:])]
    out = io.BytesIO()
    write(out, [Findings("a.edf", 360.0, ["I", label], tables)], extra)
    return out.getvalue()


def test_csv():
    assert written(write_csv).decode().splitlines()[:3] == [
        "sample,time,component,label,score,amplitude",
        "0,0.000000,0,-1,7.5,1.25",
        "1023,2.841667,1,0,7.5,1.25",
    ]


def test_bids():
    assert written(write_bids).decode().splitlines()[:3] == [
        "onset\tduration\tsample\ttrial_type\tcomponent\tlabel\tscore\tamplitude",
        "0.000000\t0\t0\tcomponent0\t0\t-1\t7.5\t1.25",
        "2.841667\t0\t1023\tcomponent1_label0\t1\t0\t7.5\t1.25",
    ]


@pytest.mark.parametrize(
    ("write", "end"), [(write_csv, ",1,0.75,,II"), (write_bids, "\t1\t0.75\tn/a\tII")]
)
def test_an_unknown_interval_is_no_number(write, end):
    events = [Settled(*EVENTS[0], source=1, confidence=0.75, interval=np.nan)]
    text = written(write, events, extra=["source", "confidence", "interval", "channel"]).decode()
    assert text.endswith(f"1.25{end}\n")


@pytest.mark.parametrize(
    ("label", "cell"),
    [("=SUM(A1)", "'=SUM(A1)"), ("\t@x", "' @x"), ('a,"b"\nc', 'a,"b" c'), ("", "1"), ("µ", "µ")],
)
def test_a_name_stays_text_in_its_cell(label, cell):
    text = written(write_csv, label=label, extra=["channel", "file"]).decode()
    rows = list(csv.DictReader(text.splitlines()))
    assert [(row["channel"], row["file"]) for row in rows] == [(cell, "a.edf")] * len(EVENTS)


@pytest.mark.parametrize("events", [EVENTS, []], ids=["some", "none"])
def test_wfdb_reads_the_annotations_back(tmp_path, events):
    (tmp_path / "a.hosd").write_bytes(written(write_wfdb, events))
    found = wfdb.rdann(str(tmp_path / "a"), "hosd")
    assert (found.fs, found.symbol) == (360, ["N"] * len(events))
    np.testing.assert_array_equal(
        np.column_stack([found.sample, found.subtype, found.num, found.chan]),
        np.reshape([(e.sample, e.component, e.label + 1, 1) for e in events], (-1, 4)),
    )
