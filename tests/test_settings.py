import re
from pathlib import Path

import pytest

from streamhosd.settings import PRESETS, Settings, parse_settings


def test_a_given_value_beats_its_preset():
    settings = parse_settings({"preset": "ppg", "window": 3})
    assert (settings.window, settings.band) == (3.0, PRESETS["ppg"]["band"])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"band": (9, 1)}, "band must rise"),
        ({"threshold": "high"}, "'adaptive' or 'cumulant', or .* number"),
        ({"memory": float("inf"), "order": 5}, "order=5.*; memory=inf"),
    ],
)
def test_mistakes_get_one_line(values, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        parse_settings(values)
    assert "\n" not in str(refusal.value)


def test_the_manual_lists_every_setting_and_preset():
    page = (Path(__file__).parents[1] / "docs" / "settings.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `([\w-]+)` \|", page, re.M)) == {*Settings.model_fields, *PRESETS}
