import json

import pytest

from streamhosd_services.cli import main
from tests.recordings import exports


@pytest.fixture
def path(tmp_path):
    path = exports.row_of_units(tmp_path, exports.heart())[0]
    lines = path.read_text().splitlines()
    del lines[3 + 512 : 3 + 768]
    return exports.save(path, lines)


def test_json_has_the_rate_its_source_the_channels_and_the_gaps(path, capsys):
    assert main(["info", str(path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["format"], facts["rate"], facts["duration"]) == ("text", 256, 20)
    assert "Unix_CAL" in facts["rate_source"]
    assert (facts["samples"], facts["gaps"]) == (19 * 256, [{"start": 2, "duration": 1}])
    channels = [(each["unit"], each["analysed"], each["reason"]) for each in facts["channels"]]
    assert channels[::2] == [("m/(s^2)", False, "motion sensor"), ("mV", True, "a signal")]
    assert "missing" in facts["warnings"][0]


def test_a_bad_file_spoils_no_other(path, capsys):
    assert main(["info", "nowhere.csv", str(path), "--channels", "0"]) == 2
    out, err = capsys.readouterr()
    assert "nowhere.csv" in err
    for words in ("256 Hz, from the stamps", "1 s at 2 s", "yes: chosen with", "no: not chosen"):
        assert words in out
