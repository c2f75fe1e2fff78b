"""The benchmark's figures for short and for troubled recordings, which no change may lose."""

import numpy as np
import pytest

from benchmarks.accuracy.runs import prompt, run, settled
from benchmarks.accuracy.sets import TROUBLE, Sets, on_leads
from benchmarks.datasets import total

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data")]
SETS = Sets()


def scored(cases):
    return total(case.score(settled(case)) for case in cases)


def test_short_recordings_give_their_beats_from_the_first():
    assert scored(case.leads(1).first(30) for case in SETS.mitdb).f1 >= 0.995
    assert scored(SETS.twelve_lead()).f1 >= 0.997
    assert scored(SETS.strips()).f1 >= 0.93


@pytest.mark.parametrize("leads", [1, 2])
@pytest.mark.parametrize("kind", ["standstill", "block"])
def test_no_p_wave_passes_for_a_beat(kind, leads):
    for case in on_leads(SETS.hard(kind), leads):
        assert scored([case])[1:] == (0, 0), case.name
        assert case.score(prompt(case)).false_alarms <= 2, case.name


@pytest.mark.parametrize("leads", [1, 2])
def test_a_standstill_is_one_pause_from_beat_to_beat(leads):
    for case in on_leads(SETS.hard("standstill"), leads):
        times = case.beats / case.rate
        after = np.searchsorted(times, np.mean(TROUBLE))
        (pause,) = (episode for episode in run(case).episodes if episode.channel is None)
        assert pause.kind == "pause"
        assert (pause.start, pause.end) == pytest.approx(times[after - 1 : after + 1], abs=0.15)


def test_a_failing_lead_costs_few_beats_and_invents_few():
    assert sum(scored(SETS.hard("bad-lead"))[1:]) <= 8
    assert scored(on_leads(SETS.hard("lead-off"), 1)).false_alarms <= 10
