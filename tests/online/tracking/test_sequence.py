"""The chain's recursions, against the sum over every subset of the peaks."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from streamhosd.kernels.structs import make_table
from streamhosd.model.rhythm import USUAL, count_interval, interval_law, restart
from streamhosd.online.tracking.decision import Peak
from streamhosd.online.tracking.sequence import Chain, begin, extend, odds_of, prune, smooth
from tests.twins import both_ways, make_pipeline  # noqa: F401

PACE = 100.0


class Sequence:
    """A chain that starts from an event at time 0, of a source with a fairly steady rhythm."""

    def __init__(self, rhythm=True):
        pipeline = make_pipeline(rhythm=rhythm)
        self.plan, self.rhythm, self.chain = pipeline.plan, pipeline.model.rhythms[0], Chain()
        restart(self.rhythm, PACE)
        for interval in np.random.default_rng(0).normal(PACE, 8, 50):
            count_interval(self.rhythm, USUAL, interval, 1.0)
        begin(self.chain, 0.0, USUAL, PACE)
        self.parts = self.plan, self.rhythm, self.chain

    def add(self, time, evidence):
        (peak,) = make_table(Peak)
        peak.time, peak.evidence = time, evidence
        foreseen, odds = odds_of(*self.parts, peak), extend(*self.parts, peak)
        assert foreseen == pytest.approx(odds) or max(foreseen, odds) < -100
        return odds

    @property
    def peaks(self):
        return self.chain.peaks[: self.chain.count]

    def law(self, peak, time):
        """Each peak's pace and kind of interval are taken as the chain has set them."""
        if not self.plan.rhythm:
            return 1 / self.rhythm.pace, 1.0
        return interval_law(self.rhythm, peak.before, peak.pace, time - peak.time)

    def paths(self):
        """Yield each path that keeps the refractory time, as indices, and its weight."""
        peaks = list(self.peaks)
        for count in range(len(peaks)):
            for chosen in combinations(range(1, len(peaks)), count):
                steps = [(peaks[i], peaks[j]) for i, j in pairwise((0, *chosen))]
                if all(b.time - a.time >= self.plan.refractory for a, b in steps):
                    factors = [self.law(a, b.time)[0] * np.exp(b.evidence) for a, b in steps]
                    yield (0, *chosen), np.prod(factors)


def random_peaks(seed, count=9):
    rng = np.random.default_rng(seed)
    return zip(np.sort(rng.uniform(25, 450, count)), rng.uniform(0, 7, count), strict=True)


@pytest.mark.parametrize("rhythm", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_the_prompt_odds_are_those_of_all_paths_so_far(seed, rhythm):
    sequence = Sequence(rhythm)
    for time, evidence in random_peaks(seed):
        arriving, waiting = sum(
            weight * np.array(sequence.law(sequence.peaks[path[-1]], time))
            for path, weight in sequence.paths()
            if time - sequence.peaks[path[-1]].time >= sequence.plan.refractory
        )
        assert sequence.add(time, evidence) == pytest.approx(evidence + np.log(arriving / waiting))


@pytest.mark.parametrize("rhythm", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_smoothed_probability_is_the_share_of_all_paths_through_the_peak(seed, rhythm):
    sequence, end = Sequence(rhythm), 500.0
    for peak in random_peaks(seed):
        sequence.add(*peak)
    through = np.zeros(len(sequence.peaks))
    for path, weight in sequence.paths():
        through[list(path)] += weight * sequence.law(sequence.peaks[path[-1]], end)[1]
    smooth(*sequence.parts, 0.0, end)
    np.testing.assert_allclose(sequence.peaks["probability"], through / through[0], atol=1e-3)


def test_hindsight_accepts_a_faint_peak_that_fits_the_rhythm_and_no_other():
    sequence = Sequence()
    for time, evidence in [(100, 20), (150, 2.5), (200, 2.5), (300, 20)]:
        sequence.add(time, evidence)
    smooth(*sequence.parts, 0.0, 320.0)
    assert (sequence.peaks["probability"] > 0.5).tolist() == [True, True, False, True, True]


def test_a_peak_in_the_refractory_time_of_the_first_event_is_not_kept():
    sequence = Sequence()
    assert sequence.add(sequence.plan.refractory - 1, 50.0) == -np.inf
    assert len(sequence.peaks) == 1


def test_pruning_changes_no_later_odds():
    whole, pruned = Sequence(), Sequence()
    for time in np.arange(50.0, 2000, 50):
        evidence = 1.0 if time % PACE else 12.0
        prune(*pruned.parts, time)
        assert pruned.add(time, evidence) == pytest.approx(whole.add(time, evidence), abs=1e-3)
    assert len(pruned.peaks) < len(whole.peaks) / 3


def test_a_full_chain_drops_its_weakest_peaks_and_stays_in_order():
    sequence = Sequence(rhythm=False)
    room = len(sequence.chain.peaks)
    for index in range(room + 10):
        sequence.add(30.0 + index // 2 * 10 - index % 2 * 0.3, 9.0 if index % 4 else 0.0)
    assert len(sequence.peaks) == room
    assert (np.diff(sequence.peaks["time"]) > 0).all()
    assert (sequence.peaks["evidence"] == 9).sum() == np.count_nonzero(np.arange(room + 10) % 4)
