"""The test signals of section 9.0.2, and their scoring, for Figs. 4 and 6."""

import numpy as np
from scipy import fft
from scipy import signal as sp

from benchmarks import datasets

RATE = 128
"""That of the paper's recordings, to which its wavelet scales and filter lengths refer."""
DURATION = 120
TOLERANCE = 0.1


def excerpts():
    """Two minutes of each normal sinus rhythm record, scored throughout."""
    cases = []
    for case in datasets.clean_nsr():
        lead = sp.resample_poly(case.signal, RATE, round(case.rate))[: DURATION * RATE]
        beats = np.round(case.beats * RATE / case.rate).astype(int)
        cases.append(
            case._replace(
                signal=lead / lead.std(),
                rate=RATE,
                beats=beats[beats < len(lead)],
                symbols=case.symbols[beats < len(lead)],
                scored=np.ones(len(lead), bool),
                tolerance=TOLERANCE,
            )
        )
    return cases


def noise_gains(case, in_band, out_band):
    """Yield each noise's amplitude response, per hertz, and its standard deviation."""
    power = sp.welch(case.signal[:, 0], nperseg=RATE)[1]
    power /= power.mean()
    yield power / (power + 1), 10 ** (-in_band / 20)
    yield 1 / (power + 1), 10 ** (-out_band / 20)


def with_noise(case, in_band, out_band, skewed=False, seed=0):
    """Add Gaussian noise, or its square, through filters of random phase and short duration."""
    rng = np.random.default_rng([seed, *case.name.encode()])
    lead = case.signal[:, 0]
    for gains, deviation in noise_gains(case, in_band, out_band):
        # A smooth phase response is that of a short burst of noise.
        burst = rng.standard_normal(RATE) * sp.windows.gaussian(RATE, 0.03 * RATE)
        response = fft.irfft(gains * np.exp(1j * np.angle(fft.rfft(burst))))
        white = rng.standard_normal(len(lead))
        noise = sp.fftconvolve(white**2 - 1 if skewed else white, response, "same")
        lead = lead + noise / noise.std() * deviation
    return case._replace(signal=lead[:, None])


def ideal_output(case, noisy, in_band, out_band):
    """Apply the matched filter that is told the mean beat and the noise's spectrum."""
    lags = np.arange(-RATE // 4, RATE // 2)
    beat = case.signal[:, 0].take(case.beats[:, None] + lags, mode="wrap").mean(axis=0)
    length = len(case.signal)
    spectrum = fft.rfft(beat * sp.windows.tukey(len(beat), 0.4), length)
    gains = noise_gains(case, in_band, out_band)
    power = sum((deviation * each) ** 2 / np.mean(each**2) for each, deviation in gains)
    power = np.interp(fft.rfftfreq(length), fft.rfftfreq(RATE), power)
    return fft.irfft(fft.rfft(noisy.signal[:, 0]) * spectrum.conj() / power, length)


def component_scores(case, result):
    """Return the F1 of each component's own events, 0 for those that were not found."""
    return [
        case.score([event.sample for event in result.events if event.component == index]).f1
        for index in range(result.settings.components)
    ]


def assisted_score(case, output):
    """Return the F1 of a filter's output, told the number of beats, their sign and their lag."""
    scores = []
    for signed in (output, -output):
        peaks = sp.find_peaks(signed, height=1e-9 * abs(output).max(), distance=0.2 * RATE)[0]
        highest = peaks[np.argsort(-signed[peaks])[: len(case.beats)]]
        lags = np.subtract.outer(highest, case.beats).ravel()
        common = np.bincount(lags[abs(lags) <= RATE] + RATE, minlength=1).argmax() - RATE
        scores.append(case.score(highest - common).f1)
    return max(scores)
