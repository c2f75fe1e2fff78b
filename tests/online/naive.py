"""The live kernels' equations, spelled out slowly in NumPy and SciPy."""

import numpy as np
from scipy import linalg, signal, stats


def condition(raw, low_pass, decimation, low, rate):
    smooth = signal.lfilter(low_pass, 1, raw - raw[0])[::decimation]
    return signal.lfilter(*signal.butter(2, low, "high", fs=rate), smooth)


def covariance(record, taper, lags):
    tapered, window = record * taper, record.shape[1]
    products = [tapered[:, lag:] @ tapered[:, : window - lag].T for lag in range(lags + 1)]
    return np.stack(products, axis=2) / window


def innovations(covariance, signals):
    """What the best linear prediction from the last samples leaves, made white across channels."""
    channels, _, taps = covariance.shape
    blocks = [
        [covariance[:, :, i - j] if i >= j else covariance[:, :, j - i].T for j in range(taps)]
        for i in range(taps)
    ]
    gram = np.block(blocks)
    past, now = slice(None, -channels), slice(-channels, None)
    predictor = linalg.solve(gram[past, past], gram[past, now]).T
    root = linalg.cholesky(gram[now, now] - predictor @ gram[past, now], lower=True)
    errors = [
        signals[:, t] - predictor @ signals[:, t - taps + 1 : t].T.ravel()
        for t in range(taps - 1, signals.shape[1])
    ]
    return linalg.solve(root, np.transpose(errors))


def prominence(relative_energies):
    bar = 2 * (1 - 1 / len(relative_energies))
    return relative_energies**4 / (relative_energies**4 + bar**4)


def slopes(waveform):
    return (waveform[:, 2:] - waveform[:, :-2]).ravel()


def sharpness(waveform):
    smooth = signal.convolve2d(waveform, [[1, 2, 1]], "valid")
    middle = smooth[:, 3:-3]
    falls = (middle - smooth[:, :-6]) * (middle - smooth[:, 6:])
    return np.pad(np.maximum(falls, 0).sum(axis=0), 4)


def plain_distance(one, other):
    one, other = (each - each.mean(axis=1, keepdims=True) for each in (one, other))
    return np.sum((one - other) ** 2) / np.sum(one**2 + other**2)


def skewness_score(output):
    power = np.abs(np.fft.rfft(output)) ** 2
    freedom = 2 * power.sum() ** 2 / np.sum(power**2)
    return np.mean(output**3) / np.mean(output**2) ** 1.5 * np.sqrt(freedom / 5.2)


def likelihood_ratio(height, spread, near_spread, tail):
    def background(spread, tail, clutter):
        score = max(abs(height) / spread, 1.5)
        peaks = 0.04 * stats.f.pdf(score**2 / 2, 2, tail) * score / spread
        return peaks + clutter / 2 * stats.lomax.pdf(abs(height), 2, scale=0.15)

    familiar = stats.norm.pdf(height, 1, np.hypot(0.2, near_spread))
    strange = 0.15 * stats.lognorm.pdf(abs(height), 0.7, scale=0.6) / 2
    return familiar / background(near_spread, tail, 1e-4) + strange / background(spread, 8, 3e-4)


def forward_odds(times, ratios, law, refractory):
    """The forward algorithm over all earlier peaks. The first peak is known to be an event."""
    weights, odds = [1.0], []
    for time, ratio in zip(times[1:], ratios[1:], strict=True):
        earlier = zip(weights, time - times, strict=False)
        terms = [weight * np.array(law(gap)) for weight, gap in earlier if gap >= refractory]
        arriving, waiting = np.sum(terms, axis=0)
        weights.append(ratio * arriving)
        odds.append(ratio * arriving / waiting)
    return odds


def delayed(row, delay):
    turns = np.fft.rfftfreq(len(row)) * delay
    return np.fft.irfft(np.fft.rfft(row) * np.exp(-2j * np.pi * turns), len(row))
