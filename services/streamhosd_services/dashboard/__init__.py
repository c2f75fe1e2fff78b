"""The live dashboard and the HTML reports, which show the same pictures.

`frames` turns signals, events and models into the data of one screenful. `figures` describes the
empty Bokeh plots, and `static/pictures.js` fills the one with the other. A live page asks `server`
for a new frame whenever it has drawn the last; a report carries a few frames inside it.
"""

from importlib import import_module


def require_bokeh() -> None:
    """Raise `ModuleNotFoundError` now, rather than after the work, if pages cannot be drawn."""
    import_module("bokeh")
