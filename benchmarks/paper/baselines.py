"""The methods that the paper compares against (sections 8.2 to 8.4)."""

import numpy as np
from scipy import fft, linalg
from scipy import signal as sp


def woody_delays(records, iterations=30):
    """Align each record to the mean of the aligned records, again and again (Woody 1967)."""
    length, spectra = records.shape[1], fft.rfft(records)
    angles = 2j * np.pi * fft.rfftfreq(length)
    delays = np.zeros(len(records), int)
    for _ in range(iterations):
        aligned = spectra * np.exp(angles * delays[:, None])
        others = aligned.sum(axis=0) - aligned  # A record would otherwise match its own noise.
        delays = fft.irfft(spectra * others.conj(), length).argmax(axis=1)
    return delays


def svd_delays(records):
    """Take the delays from the first singular vector of all pairwise lags (Eqs. 102, 103)."""
    length, spectra = records.shape[1], fft.rfft(records)
    lags = np.array([fft.irfft(one * spectra.conj(), length).argmax(axis=1) for one in spectra])
    loadings = linalg.svd(np.exp(2j * np.pi * lags / length))[0][:, 0]
    return np.angle(loadings) / (2 * np.pi) * length


def wavelet_output(signal, strictness):
    """Keep the Sym4 coefficients of scales 3 to 5 above `strictness` x the universal threshold."""
    import pywt

    levels = pywt.wavedec(signal, "sym4", level=5)
    kept = [np.zeros_like(level) for level in levels]
    for scale in (3, 4, 5):
        details = levels[-scale]
        threshold = np.median(abs(details)) / 0.6745 * np.sqrt(2 * np.log(len(signal)))
        kept[-scale] = pywt.threshold(details, strictness * threshold, "hard")
    return pywt.waverec(kept, "sym4")[: len(signal)]


def med_output(signal, taps, iterations=30):
    """Filter for the greatest kurtosis, by the fixed point of Eq. 86 (Wiggins 1978)."""

    def correlation(other):
        return sp.correlate(other, signal, method="fft")[len(signal) - 1 :][:taps]

    autocorrelation = correlation(signal)
    response = sp.unit_impulse(taps, "mid")
    for _ in range(iterations):
        output = sp.fftconvolve(signal, response)
        response = linalg.solve_toeplitz(autocorrelation, correlation(output * output * output))
        response /= np.linalg.norm(response)
    return sp.fftconvolve(signal, response, "same")
