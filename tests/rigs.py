"""What amplifiers send beside a heart."""

import numpy as np


def trigger(length, every=170, width=5, codes=(255,)):
    """Pulses of `width` samples from a rest at 0."""
    position = np.arange(length) + every // 2
    return np.where(position % every < width, np.resize(codes, length)[position // every], 0.0)


def accelerometer(length, gravity=1.0, held=1):
    """Three axes of a sensor that lies tilted, read every `held` samples."""
    noise = np.random.default_rng(1).normal(0, 0.002, (length // held + 1, 3))
    return gravity * np.round(noise + np.array([0.6, 0.0, 0.8]), 3).repeat(held, axis=0)[:length]


def eeg(length, channels):
    """Microvolts of noise that falls with frequency."""
    white = np.random.default_rng(2).normal(size=(length + 9, channels))
    return 6 * sum(white[lag : lag + length] for lag in range(10))


def board(ecg, rate):
    """The 32 unlabelled rows of a BrainFlow board, transposed. Channel 1 has the heart."""
    length = len(ecg)
    rows = np.zeros((length, 32))
    rows[:, 0] = np.arange(length) % 256
    rows[:, 1] = 9000 + 1000 * ecg
    rows[:, 2:17] = -187500.02
    rows[:, 17:20] = accelerometer(length, held=10)
    rows[:, 20] = 192
    rows[:, 21] = trigger(length, every=10, width=1, codes=(17, 240, 3, 99, 180))
    rows[:, 30] = 1.7e9 + np.arange(length) // 12 * 12 / rate
    rows[:, 31] = trigger(length, every=1100, width=1, codes=(1, 2))
    return rows
