"""Recordings on disk, read in blocks: WFDB, EDF and BDF, XDF, WAV, NPY and text."""

from streamhosd.recordings.clock import Block
from streamhosd.recordings.recording import Recording, open_recording

__all__ = ["Block", "Recording", "open_recording"]
