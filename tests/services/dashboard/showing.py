import threading
from contextlib import contextmanager

from streamhosd_services.dashboard.server import Dashboard


@contextmanager
def showing(endpoint, **options):
    """A dashboard in a thread; gives its address."""
    with Dashboard([endpoint], **options) as dashboard:
        thread = threading.Thread(target=dashboard.run)
        thread.start()
        try:
            yield dashboard.address
        finally:
            dashboard.stop()
            thread.join()
