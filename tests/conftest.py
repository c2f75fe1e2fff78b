import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from streamhosd_services.lsl import confine_lsl

confine_lsl(private=True)

# A shell's background job ignores SIGINT, and would pass that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("STREAMHOSD_DATA")
    if not folder:
        pytest.skip("needs real recordings: set STREAMHOSD_DATA (see docs/benchmarks.md)")
    return Path(folder)
