"""The demo: a source, the real service, a terminal view and the dashboard, all in one process."""
