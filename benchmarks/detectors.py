"""The detectors that are compared. Each takes a case and returns sample indices."""

import warnings

import numpy as np
from scipy import signal as sp

from streamhosd import Detector


def live_events(case, **settings):
    """The causal detector, which is told nothing of the case but its samples and rate."""
    detector = Detector(case.rate, case.signal.shape[1], **settings)
    return detector.process(case.signal).events + detector.flush().events


def live(case, **settings):
    return np.array([event.sample for event in live_events(case, **settings)], dtype=int)


def sleepecg(case):
    from sleepecg import detect_heartbeats

    return detect_heartbeats(np.ascontiguousarray(case.signal[:, 0]), case.rate)


def neurokit(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import neurokit2

        cleaned = neurokit2.ecg_clean(case.signal[:, 0], sampling_rate=case.rate)
        return neurokit2.ecg_peaks(cleaned, sampling_rate=case.rate)[1]["ECG_R_Peaks"]


def xqrs(case):
    from wfdb.processing import xqrs_detect

    return xqrs_detect(case.signal[:, 0], case.rate, verbose=False)


PEERS = {"sleepecg": sleepecg, "NeuroKit2": neurokit, "XQRS": xqrs}


def mne_blinks(case):
    """MNE's detector of blinks, which chooses the channel where they are largest."""
    import mne

    info = mne.create_info(case.signal.shape[1], case.rate, "eog")
    raw = mne.io.RawArray(case.signal.T, info, verbose="error")
    return mne.preprocessing.find_eog_events(raw, verbose="error")[:, 0]


def told_matched_filter(case, clean):
    """Eq. 37, told the clean signal's mean beat, the noise's spectrum and the best threshold."""
    lead, length = case.signal[:, 0], round(case.rate)
    beats = case.beats[(case.beats > length) & (case.beats < len(lead) - length)]
    waveform = clean.signal[beats[:, None] + np.arange(length) - length // 2, 0].mean(axis=0)
    noise = sp.welch(lead - clean.signal[:, 0], nperseg=length, detrend=False)[1]
    taps = np.fft.irfft(np.fft.rfft(waveform * np.hanning(length)) / noise, length)
    output = sp.correlate(lead, taps, "same") / (taps @ waveform)
    choices = (
        sp.find_peaks(output, height=height, distance=0.2 * case.rate)[0]
        for height in np.arange(0.3, 1.0, 0.025)
    )
    return max(choices, key=lambda found: case.score(found).f1)
