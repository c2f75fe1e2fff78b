"""Many detectors in one compiled call."""

import numpy as np
import pytest

from streamhosd import Detector, simulate
from streamhosd.online.detector import process_many

ECG = simulate.ecg(duration=60).signal[:, None]
WITH_HOLE = np.where((np.arange(len(ECG)) // 1000 == 8)[:, None], np.nan, ECG)
SIGNALS = [WITH_HOLE, (ECG * [900, -500]).astype(">i2"), ECG.astype("c8"), ECG[:0]]


def reports(outputs):
    names = ("provisional", "settled", "episodes")
    return [[each for output in outputs for each in getattr(output, name)] for name in names]


@pytest.mark.parametrize("calls", [1, 397])
def test_each_reports_what_it_would_alone(calls):
    detectors = [Detector(250, signal.shape[1]) for signal in SIGNALS]
    rounds = zip(*(np.array_split(signal, calls) for signal in SIGNALS), strict=True)
    found = [process_many(detectors, chunks) for chunks in rounds]
    for place, signal in enumerate(SIGNALS):
        alone = Detector(250, signal.shape[1]).process(signal)
        assert reports([each[place] for each in found if place in each]) == reports([alone])
    assert all(reports([each[0] for each in found if 0 in each]))


@pytest.mark.parametrize("count", [1, 2])
def test_a_job_that_overfills_the_outbox_is_finished(count):
    signal = np.tile(ECG, (10, 1))
    output = process_many([Detector(250) for _ in range(count)], [signal] * count)[count - 1]
    assert output.settled == Detector(250).process(signal).settled
    assert output.components.shape == (0, 1, 1)


def test_the_signals_are_right_from_the_first_row_after_calls_that_kept_none():
    lean, usual = Detector(250), Detector(250)
    process_many([lean], [ECG[:10_000]])
    usual.process(ECG[:10_000])
    ours, theirs = lean.process(ECG[10_000:]), usual.process(ECG[10_000:])
    assert np.array_equal(ours.conditioned[theirs.start - ours.start :], theirs.conditioned)
    assert np.array_equal(ours.components[theirs.start - ours.start :], theirs.components)


def test_a_chunk_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="shape"):
        process_many([Detector(250, 2)], [ECG])
