import math

import numpy as np

from streamhosd.model.classes import MOST_LABELS, SLACK, recognize, take_specimen
from tests.twins import both_ways, bump, make_pipeline  # noqa: F401

LENGTH, ANCHOR = 160, 70


def shape(kind, delay=0.0):
    """Wavelets that differ in frequency or sign."""
    time = np.arange(LENGTH) - ANCHOR - delay
    return (-1) ** kind * bump(LENGTH, ANCHOR + delay, 7.0) * np.cos(0.3 * (kind // 2) * time)


class Sorter:
    def __init__(self, noise=0.01, **settings):
        self.pipeline, self.noise, self.time = make_pipeline(**settings), noise, 0.0
        self.classes, self.rng = self.pipeline.model.classes, np.random.default_rng(0)
        self.whitener = self.pipeline.search.pool.whitener
        self.whitener.temporal[:, -1], self.whitener.spatial[:] = 1.0, 1 / noise

    def __call__(self, signal, source=0, learn=True, known=50):
        plan, self.time = self.pipeline.plan, self.time + 100
        noisy = signal + self.noise * self.rng.standard_normal((1, LENGTH))
        take_specimen(plan, self.classes, noisy, float(ANCHOR), known)
        time = self.time if learn else math.nan
        return recognize(plan, self.classes, self.whitener, 1.0, source, time)

    def teach(self, kind, source=0, times=20):
        return [self(shape(kind), source) for _ in range(times)]


def test_a_shape_gets_the_next_label_once_it_has_recurred():
    sort = Sorter()
    assert sort(shape(0), learn=False) == -1
    assert set(sort.teach(0)) == {0}
    labels = sort.teach(1)
    assert (labels[0], labels[-1]) == (-1, 1)
    assert labels == sorted(labels)
    assert [sort(shape(kind)) for kind in (0, 1, 0)] == [0, 1, 0]


def test_a_class_is_the_mean_of_its_events_with_their_shifts_undone():
    sort, gains = Sorter(1e-6), [1.0, 1.1, 0.95, 1.05]
    for gain, delay in zip(gains, [0, 2, -SLACK, 1], strict=True):
        assert sort(gain * shape(4, delay) + 7, learn=True) == 0
    (index,) = np.flatnonzero(sort.classes.table["count"])
    first, length = ANCHOR - sort.classes.before, sort.classes.length
    mean = sort.classes.means[index, 0, sort.pipeline.plan.lags :][:length]
    assert np.ptp(mean - np.mean(gains) * shape(4)[first : first + length]) < 1e-4


def test_shapes_that_never_recur_get_no_label():
    sort = Sorter()
    sort.teach(0)
    for _ in range(40):
        sort(sort.rng.standard_normal(LENGTH))
    assert sort.classes.table["label"].max() == 0


def test_noise_splits_no_class():
    sort = Sorter(noise=0.3)
    assert set(sort.teach(4, times=80)) == {0}


def test_without_a_time_nothing_is_learned():
    sort = Sorter()
    sort.teach(0)
    before = sort.classes.table.tobytes(), sort.classes.means.tobytes()
    assert {sort(shape(kind), learn=False) for kind in (0, 1) * 10} == {0, -1}
    assert (sort.classes.table.tobytes(), sort.classes.means.tobytes()) == before


def test_the_start_of_an_event_is_labelled_from_that_alone():
    sort = Sorter()
    sort.teach(0), sort.teach(1)
    for kind in (0, 1):
        start = np.where(np.arange(LENGTH) <= ANCHOR + 2 + SLACK, shape(kind), 1e6)
        assert sort(start, learn=False, known=2) == kind
    assert sort(shape(0), learn=False, known=-sort.classes.before) == -1


def test_sources_share_no_label():
    sort = Sorter(components=2)
    assert (sort.teach(0, source=0)[-1], sort.teach(0, source=1)[-1]) == (0, 1)
    assert sort(shape(0), source=0) == 0


def test_labels_are_limited_and_none_passes_to_another_shape():
    sort = Sorter()
    labels = [sort.teach(kind)[-1] for kind in range(2, MOST_LABELS + 3)]
    assert labels[:-1] == list(range(MOST_LABELS))
    assert labels[-1] < MOST_LABELS
    sort.time += 1e9
    assert sort.teach(MOST_LABELS + 2)[-1] == MOST_LABELS
    assert (sort.classes.table["label"] >= 0).sum() == MOST_LABELS
