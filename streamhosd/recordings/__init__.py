"""Recordings on disk or in memory, read in blocks. docs/recordings.md lists the formats."""

from streamhosd.recordings.clock import Block
from streamhosd.recordings.contents import Annotation, Channel
from streamhosd.recordings.recording import Recording, is_recording, open_recording

__all__ = ["Annotation", "Block", "Channel", "Recording", "is_recording", "open_recording"]
