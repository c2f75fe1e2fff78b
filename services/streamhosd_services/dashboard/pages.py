"""The HTML of the pages, and the files that they use. Nothing comes from another host."""

from functools import cache
from pathlib import Path

from bokeh.util.paths import static_path
from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from streamhosd_services.dashboard.figures import empty_figures

ASSETS = {path.name: path for path in Path(__file__).with_name("static").iterdir()}
ASSETS["bokeh.min.js"] = static_path() / "js" / "bokeh.min.js"

_TEMPLATES = Environment(loader=PackageLoader(__package__), autoescape=True)
# Bokeh defines an object where it first occurs, so the order of keys matters.
_TEMPLATES.policies["json.dumps_kwargs"] = {"sort_keys": False, "separators": (",", ":")}


def render(page: str, **values: object) -> str:
    """Return the page `overview`, `stream` or `report`."""
    template = _TEMPLATES.get_template(f"{page}.html")
    return template.render(asset=_asset, figures=_figures, **values)


def _asset(name: str) -> Markup:
    return Markup(ASSETS[name].read_text(encoding="utf-8"))


_figures = cache(empty_figures)
