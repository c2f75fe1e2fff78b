import numpy as np

from streamhosd import simulate
from streamhosd.batch.conditioning import remove_drift
from streamhosd.batch.waveform import estimate_spline, place, sampled

SHAPE = ((0, 3, 1.0), (20, 5, -0.4))
DRIFT = 0.005


def test_overlapping_occurrences_at_fractional_times_are_taken_apart():
    rng = np.random.default_rng(0)
    times = 300 + np.cumsum(rng.uniform(30, 60, 100))
    clean = simulate.render(SHAPE, times, 5500, 1)
    signal, ones = remove_drift(clean[:, None], DRIFT), np.ones(len(times))

    spline = estimate_spline(signal, times, ones, 60, DRIFT)
    expected = simulate.render(SHAPE, np.array([60.0]), 121, 1)
    np.testing.assert_allclose(sampled(spline)[:, 0], expected, atol=0.03)

    # The fit mends wrong amplitudes and small errors of time.
    rough = times + rng.uniform(-0.5, 0.5, 100), rng.uniform(0.5, 1.5, 100)
    fitted = place(signal, spline, *rough, DRIFT).render(len(signal))
    np.testing.assert_allclose(remove_drift(fitted, DRIFT), signal, atol=0.04)
