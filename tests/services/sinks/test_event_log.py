import csv
import json
import resource

import pytest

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
