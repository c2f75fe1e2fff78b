import csv
import json
import resource
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamhosd_services.cli import main
from streamhosd_services.notices import Notices
from streamhosd_services.sinks.event_log import EventLog
from tests.live import BASE, detected, messages, serving

SIGNAL = BASE.signal[:7500]


def replay(path, stream="ecg", kinds=("event", "status")):
    with serving(event_log=path) as service:
        listener = service.listen(kinds)
        service.send(messages(SIGNAL, stream=stream))
        service.end(stream)
        listener.end_of(len(SIGNAL), stream)
    return listener.bodies("event", stream)


def test_the_log_holds_what_was_published_and_grows_past_a_torn_line(tmp_path):
    path = tmp_path / "events.jsonl"
    path.write_text('{"v": 1, "str')
    published = replay(path) + replay(path)
    torn, *lines = path.read_text().splitlines()
    assert torn == '{"v": 1, "str'
    assert [json.loads(line) for line in lines] == published


def test_csv_has_one_header_and_names_as_text_even_with_no_subscriber(tmp_path):
    path = tmp_path / "events.csv"
    for _ in range(2):
        replay(path, '=1,"2"', kinds=["status"])
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [int(row["sample"]) for row in rows] == 2 * detected(SIGNAL)
    assert {row["stream"] for row in rows} == {'\'=1,"2"'}


@pytest.mark.parametrize("name", ["events.csv", "events.jsonl"])
def test_a_file_of_another_kind_is_not_appended_to(tmp_path, name):
    table = "sample,time,component,label,score,amplitude\n147,0.588,0,0,20.3,1.0"
    (tmp_path / name).write_text(table)
    with pytest.raises(ValueError, match="is no event log"):
        EventLog(tmp_path / name, Notices())
    assert (tmp_path / name).read_text() == table


def test_events_wait_in_memory_while_the_file_cannot_grow(tmp_path):
    notices, path = Notices(), tmp_path / "events.jsonl"
    log = EventLog(path, notices)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (25, limits[1]))
    try:
        log.append({"seq": seq} for seq in range(5))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert log.is_failing
    assert "wait in memory" in notices.latest
    log.close()
    assert [json.loads(line)["seq"] for line in path.read_text().splitlines()] == [0, 1, 2, 3, 4]


HEADER = "sample,time,component,label,score,amplitude,stream,run,seq\n"
ROW = "147,0.588,0,-1,20.3,1e-05,ecg,5f0c2e9a41b7d836,0\n"


def events(numbers):
    fields = {"time": 0.5, "component": 0, "label": 0, "score": 9.5, "amplitude": 1.0}
    origin = {"v": 1, "stream": "ecg", "run": "5f0c2e9a41b7d836"}
    return [{**origin, "seq": number, "sample": number, **fields} for number in numbers]


def numbers_in(path):
    lines = path.read_text().splitlines() if path.exists() else []
    rows = csv.DictReader(lines) if path.suffix == ".csv" else map(json.loads, lines)
    return [int(row["seq"]) for row in rows]


@settings(max_examples=30)
@given(
    suffix=st.sampled_from([".csv", ".jsonl"]),
    runs=st.lists(st.lists(st.integers(0, 60), max_size=5), min_size=1, max_size=3),
)
def test_a_log_with_a_size_holds_the_latest_events_without_a_hole(tmp_path_factory, suffix, runs):
    folder, size, count = tmp_path_factory.mktemp("log"), 4000, 0
    for batches in runs:
        log = EventLog(folder / f"log{suffix}", Notices(), size)
        for batch in batches:
            log.append(events(range(count, count + batch)))
            count += batch
        log.close()
    kept = numbers_in(folder / f"log.previous{suffix}") + numbers_in(folder / f"log{suffix}")
    taken = sum(path.stat().st_size for path in folder.iterdir())
    assert kept == list(range(count - len(kept), count))
    assert taken <= size
    assert len(kept) == count or taken > size / 2


def test_the_service_moves_an_overgrown_log_aside_whole(tmp_path):
    path, old = tmp_path / "log.csv", HEADER + 2000 * ROW
    path.write_text(old)
    with serving(event_log=path, event_log_size="100kB") as service:
        listener = service.listen()
        service.send(messages(SIGNAL))
        service.end()
        listener.end_of(len(SIGNAL))
    assert (tmp_path / "log.previous.csv").read_text() == old
    assert numbers_in(path) == listener.events("seq")


def test_a_stranger_under_the_name_of_the_previous_log_is_never_replaced(tmp_path):
    notices, path, stranger = Notices(), tmp_path / "log.csv", tmp_path / "log.previous.csv"
    log = EventLog(path, notices, 1000)
    stranger.write_text("onset,duration\n")
    log.append(events(range(100)))
    log.close()
    assert "outgrows its size" in notices.latest
    assert numbers_in(path) == list(range(100))
    with pytest.raises(ValueError, match="will not be overwritten"):
        EventLog(path, notices, 1000)
    assert stranger.read_text() == "onset,duration\n"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--event-log log --event-log-size 500", "100kB or more"),
        ("--event-log log --event-log-size large", "such as 500MB"),
        ("--event-log-size 1GB", "needs an event_log"),
    ],
)
def test_a_size_that_makes_no_sense_is_refused(capsys, flags, cause):
    assert main(["serve", "--input", "lsl:name=ECG", "--check", *flags.split()]) == 2
    assert cause in capsys.readouterr().err


def test_a_truncated_table_gets_its_header_again(tmp_path):
    path = tmp_path / "log.csv"
    log = EventLog(path, Notices())
    log.append(events([0]))
    path.write_bytes(b"")
    log.append(events([1]))
    log.close()
    assert numbers_in(path) == [1]


@pytest.mark.parametrize("old", [HEADER + ROW, ROW], ids=["whole", "truncated"])
def test_a_table_of_the_first_release_is_appended_to(tmp_path, old):
    path = tmp_path / "log.csv"
    path.write_text(old)
    log = EventLog(path, Notices())
    log.append(events([1]))
    log.close()
    assert path.read_text() == f"{old}1,0.5,0,0,9.5,1.0,ecg,5f0c2e9a41b7d836,1\n"


def test_events_that_never_reach_the_file_are_counted_at_the_end(caplog):
    log = EventLog(Path("/dev/full"), Notices())
    log.append(events(range(3)))
    log.close()
    assert "3 events could not be written" in caplog.text
