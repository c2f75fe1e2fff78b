import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhosd import simulate
from streamhosd.channels import Judge
from tests import rigs

RATE = 250.0
ECG = simulate.ecg(duration=20, rate=RATE).signal
N = len(ECG)
STEPS = np.arange(N)
NOISE = np.random.default_rng(0).normal(size=N)


def reasons(*columns, rate=RATE):
    rows = np.column_stack(columns)
    judge = Judge(rows.shape[1], rate)
    judge.watch(rows)
    judge.conclude()
    return judge.reasons


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (np.full(N, -187500.02), "constant"),
        (np.full(N, np.nan), "constant"),
        (STEPS, "counter or clock"),
        (STEPS % 8, "counter or clock"),
        (STEPS // 2 * 2 % 256, "counter or clock"),
        (np.flatnonzero(NOISE.repeat(2) < 1.6)[:N] % 256, "counter or clock"),
        (1.7e9 + np.cumsum(np.abs(NOISE)) / RATE, "counter or clock"),
        (rigs.trigger(N), "trigger"),
        (rigs.trigger(N, every=2000, width=1), "trigger"),
        (rigs.trigger(N, every=60, codes=(1, 2, 4, 200)) + 2**20, "trigger"),
        (rigs.trigger(N, every=100, width=100, codes=(3, 1, 4, 9, 2)), "trigger"),
        (np.where(STEPS < 3000, 0, rigs.trigger(N)), "trigger"),
        (STEPS % 2, "trigger"),
    ],
)
def test_what_is_no_signal_gets_its_reason(values, reason):
    assert reasons(ECG, values) == {1: reason}


@pytest.mark.parametrize(
    "values",
    [
        ECG * 1e-15,
        ECG * 1e300,
        np.round(ECG * 4),
        np.round(512 + 8 * ECG).astype(np.uint16),
        np.round(0.6 * NOISE),
        np.round(3 * np.sin(STEPS / RATE)),
        ECG + 2e6 + 5 * STEPS / RATE,
        np.where(STEPS < 4000, 0, ECG),
        np.where(STEPS < 4000, np.nan, ECG),
        np.where(STEPS < 3000, 187500 * np.sign(np.sin(STEPS)), ECG),
        np.where(STEPS < 1000, ECG, 0),
        np.clip(ECG, 0.2, None),
        ECG * 1j + ECG,
    ],
    ids=[
        *("tiny", "huge", "5 levels", "counts", "quiet", "slow and coarse", "drifting"),
        *("flat first", "missing first", "railed first", "flat later", "rectified", "complex"),
    ],
)
def test_a_signal_is_never_passed_over(values):
    assert reasons(NOISE, values) == {}


@pytest.mark.parametrize("gravity", [1.0, 9.81])
@pytest.mark.parametrize("held", [1, 10])
def test_an_accelerometer_is_known_by_gravity_and_stays_known_when_it_moves(gravity, held):
    axes = rigs.accelerometer(N, gravity, held) + (STEPS > 2000)[:, None] * NOISE[:, None]
    assert reasons(ECG, axes) == dict.fromkeys([1, 2, 3], "motion sensor")
    assert reasons(axes) == {}


def test_leads_whose_offsets_happen_to_add_up_to_gravity_stay():
    offsets = np.array([0.6, 0.0, 0.8])
    assert reasons(ECG, offsets + np.round(ECG, 2)[:, None]) == {}
    assert reasons(ECG, offsets + ECG[:, None] / 100) == {}


@given(st.lists(st.integers(0, N)))
def test_of_a_whole_board_only_the_heart_stays_however_it_is_cut(cuts):
    rows = rigs.board(ECG, RATE)
    judge = Judge(32, RATE)
    for part in np.split(rows, sorted(cuts)):
        judge.watch(part)
    assert set(range(32)) - judge.reasons.keys() == {1}
    assert judge.reasons == reasons(rows)


def test_no_lead_of_a_real_recording_is_taken_for_something_else(data):
    paths = sorted(data.glob("*/*.npz"))
    assert len(paths) > 100
    for path in paths:
        with np.load(path) as archive:
            signal, rate = archive["signal"], float(archive["rate"])
        signal = signal.reshape(len(signal), -1)
        for index, reason in reasons(signal, rate=rate).items():
            levels = np.unique(signal[:, index])
            assert len(levels) <= 2, (path.name, index, reason)
