"""Format 2: what was learned, as named arrays in the terms of the method.

Nothing here depends on lane widths or working arrays. docs/saved-models.md gives each name's
meaning, and a test holds the two together.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamhosd.hosd.domain import cell_bins
from streamhosd.hosd.spectra import cell_sums, set_cell_sums
from streamhosd.kernels.lanes import WIDTH
from streamhosd.model.model import Model
from streamhosd.model.storage import Arrays

_TEMPLATE_FIELDS = (
    "active source waveform scatter weight level strength share recent period gated learned_until"
)

Column = tuple[str, Sequence[Any], str]
"""A stored name, the objects that give a row each, and their field."""


def _columns(model: Model) -> Iterator[Column]:
    estimators = [template.estimator for template in model.templates]
    for group, owners, fields in (
        ("templates", model.templates, _TEMPLATE_FIELDS),
        ("spectra", estimators, "records delay_filter"),
        ("spectra", [each.spectra for each in estimators], "power"),
        ("rhythms", model.rhythms, "pace counts longer"),
        ("classes", list(model.classes.table), "count label source last_event"),
        ("channels", list(model.health), "dead lost streak since"),
    ):
        yield from ((f"{group}.{field}", owners, field) for field in fields.split())


def gather(columns: Iterator[Column]) -> Arrays:
    return {
        name: np.array([getattr(owner, field) for owner in owners])
        for name, owners, field in columns
    }


def scatter(columns: Iterator[Column], arrays: Arrays) -> None:
    for name, owners, field in columns:
        for owner, row in zip(owners, arrays[name], strict=True):
            if row.ndim:
                getattr(owner, field)[...] = row
            else:
                setattr(owner, field, row.item())


def _views(model: Model) -> Arrays:
    noise, means = model.noise, model.classes.means
    return {
        "noise.covariance": noise.covariance,
        "noise.latest": noise.latest,
        "noise.quiet": noise.quiet,
        "classes.means": means[..., :-WIDTH],
    }


def to_arrays(model: Model) -> Arrays:
    spectra = [template.estimator.spectra for template in model.templates]
    return {
        **gather(_columns(model)),
        **_views(model),
        "noise.records": np.array(model.noise.records),
        "spectra.bins": cell_bins(spectra[0].domain)[1],
        "spectra.sums": np.array([cell_sums(each) for each in spectra]),
    }


def with_free_places(arrays: Arrays, blank: Arrays) -> Arrays:
    """Add to the stored classes as many of the free ones in `blank` as they are fewer."""
    return arrays | {
        name: np.concatenate([arrays[name], free[len(arrays[name]) :]])
        for name, free in blank.items()
        if name.startswith("classes.")
        and name in arrays
        and arrays[name].ndim == free.ndim
        and arrays[name].shape[1:] == free.shape[1:]
    }


def from_arrays(model: Model, arrays: Arrays) -> None:
    """Fill a new model from arrays of the right shapes, or raise `ValueError`."""
    active, sources = arrays["templates.active"], arrays["templates.source"]
    if not ((sources >= 0) & (sources < len(sources))).all():
        raise ValueError("a template belongs to no source")
    positive = (
        arrays["rhythms.pace"][sources],
        arrays["templates.level"],
        arrays["templates.weight"],
    )
    if not all((np.isfinite(each) & (each > 0))[active].all() for each in positive):
        raise ValueError("a template's pace, level or weight is not positive")
    if not all(np.isfinite(arrays[name]).all() for name in (*_views(model), "templates.waveform")):
        raise ValueError("a waveform or the noise is not finite")
    scatter(_columns(model), arrays)
    for name, view in _views(model).items():
        view[...] = arrays[name]
    model.noise.records = int(arrays["noise.records"])
    for template, sums in zip(model.templates, arrays["spectra.sums"], strict=True):
        set_cell_sums(template.estimator.spectra, sums)
