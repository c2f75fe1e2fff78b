import os
import signal
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

from streamhosd_services.lsl import confine_lsl

confine_lsl(private=True)

# A shell's background job ignores SIGINT, and would pass that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        config.option.loadgroup = True  # Workers parse the command line anew.
    elif config.getoption("numprocesses", None):
        config.option.dist = "loadgroup"
        from streamhosd.online.detector import warm_up

        warm_up()  # Or each worker would compile the same kernels.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if hasattr(config, "workerinput"):
        for item in items:
            item.add_marker(pytest.mark.xdist_group(_group_of(item.path)))


@cache
def _group_of(path):
    """Tests that run in one worker: those of a file share fixtures, and those of LSL its ports."""
    source = path.read_text(encoding="utf-8")
    uses_lsl = "tests.lsl_streams" in source or "load_pylsl" in source
    return "lsl" if uses_lsl else f"{path.parent.name}-{path.stem}"


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("STREAMHOSD_DATA")
    if not folder:
        pytest.skip("needs real recordings: set STREAMHOSD_DATA (see docs/benchmarks.md)")
    return Path(folder)
