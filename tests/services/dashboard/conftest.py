import pytest

from tests.browser import CHROMIUM, chromium


@pytest.fixture
def browser():
    if CHROMIUM is None:
        pytest.skip("needs a browser: put chromium on PATH")
    with chromium() as opened:
        yield opened
