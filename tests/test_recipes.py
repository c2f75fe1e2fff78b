"""The recipes of the manual run as written, and give what the simulation planted."""

import re
from pathlib import Path

import numpy as np
import pytest

PAGE = Path(__file__).parents[1] / "docs/recipes.md"


@pytest.fixture(scope="module")
def made():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)), names)
    return names


def test_the_variability_is_that_of_the_true_normal_beats(made):
    truth = made["truth"]
    times = truth.samples / truth.rate
    usable = (truth.kinds == 0) & ((times < 60) | (times > 70))
    intervals = np.where(usable[1:] & usable[:-1], 1000 * np.diff(times), np.nan)
    expected = {
        "HRV_MeanNN": np.nanmean(intervals),
        "HRV_SDNN": np.nanstd(intervals, ddof=1),
        "HRV_RMSSD": np.sqrt(np.nanmean(np.diff(intervals) ** 2)),
    }
    assert made["hrv"].loc[0, list(expected)].to_dict() == pytest.approx(expected, abs=2)


def test_the_epochs_of_each_class_average_to_its_beat(made):
    commonest = sorted(made["averages"].values(), key=lambda average: -average.nave)[:2]
    peaks = [1e3 * average.data[0, average.time_as_index(0)[0]] for average in commonest]
    assert peaks == pytest.approx([1.0, -1.2], abs=0.1)
    marks = made["raw"].annotations
    (bad,) = marks[marks.description == "BAD_unreadable"]
    assert (bad["onset"], bad["duration"]) == pytest.approx((60, 10), abs=1)
