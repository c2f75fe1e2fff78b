"""From stamps to time, for files and streams: gaps, jitter, drift, jumps and duplicates.

`Timekeeper` judges stamps and never sees a sample. `Timeline` applies its verdicts to a stream's
chunks, and `recordings.clock` to a file's rows.
"""

from streamhosd.timing.ledger import Ledger
from streamhosd.timing.period import LARGEST_STAMP, measure_rate
from streamhosd.timing.timekeeper import Stretch, Timekeeper
from streamhosd.timing.timeline import Faults, Timeline

__all__ = ["LARGEST_STAMP", "Faults", "Ledger", "Stretch", "Timekeeper", "Timeline", "measure_rate"]
