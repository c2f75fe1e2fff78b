"""A cleaner's file: its detector's, with more arrays, whose names begin with `cleaner.`."""

from collections.abc import Iterator
from os import PathLike
from typing import NamedTuple

import numpy as np

from streamhosd.cleaning.component import Component
from streamhosd.cleaning.layout import Layout
from streamhosd.cleaning.removal import fit
from streamhosd.cleaning.subtraction import Chosen, Subtraction
from streamhosd.model import storage
from streamhosd.online.detector import Detector

_PREFIX = "cleaner."
_ANY_LENGTH = ("settled", "prompt", "template", "recent")


class Saved(NamedTuple):
    detector: Detector
    subtraction: Subtraction | None
    """None in the file of a detector alone."""
    remove: Chosen


def write(path: str | PathLike[str], saved: Saved) -> None:
    detector, state, remove = saved
    assert state is not None
    own = {key: getattr(owner, name) for key, owner, name in _fields(state)}
    own |= {"delay": state.delay, "layout": state.layout, "components": list(state.components)}
    if remove is not None:
        own["remove"] = remove
    header, arrays = detector._snapshot()
    arrays = arrays | {_PREFIX + key: np.asarray(value) for key, value in own.items()}
    storage.write(path, storage.Snapshot(header, arrays))


def read(path: str | PathLike[str]) -> Saved:
    header, arrays = storage.read(path)
    keys = [key for key in arrays if key.startswith(_PREFIX)]
    own = {key.removeprefix(_PREFIX): arrays.pop(key) for key in keys}
    try:
        detector = Detector._from_snapshot(storage.Snapshot(header, arrays))
        remove = tuple(map(int, own["remove"])) if "remove" in own else None
        return Saved(detector, _restore(detector, own) if own else None, remove)
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not a usable cleaner state: {error}") from None


def _restore(detector: Detector, arrays: storage.Arrays) -> Subtraction:
    state = Subtraction(detector, int(arrays["delay"]))
    *lengths, cutoff = arrays["layout"].tolist()
    state.layout = Layout._make([*map(int, lengths), cutoff])
    state.restart(detector.position)
    state.components = {
        int(index): Component(state.layout, state.channels) for index in arrays["components"]
    }
    for key, owner, name in _fields(state):
        stored, shape = arrays[key], np.shape(getattr(owner, name))
        free = int(name in _ANY_LENGTH)
        if stored.shape[free:] != shape[free:]:
            raise ValueError(f"its array {_PREFIX}{key} does not fit its settings")
        setattr(owner, name, stored if stored.ndim else stored.item())
    for component in state.components.values():
        component.removal = fit(component.average)
    return state


def _fields(state: Subtraction) -> Iterator[tuple[str, object, str]]:
    """Yield the key, the owner and the attribute of all that is stored."""
    groups: list[tuple[str, object, str]] = [
        ("", state, "dead until_fit"),
        ("high_pass.", state.high_pass, "last state"),
        ("waiting.", state.waiting, "rows first end"),
        ("history.", state.history, "rows first end"),
    ]
    for index, component in state.components.items():
        sums = "halves energies products emphasized overlaps recent count log_power"
        groups += [(f"{index}.", component, "settled prompt template")]
        groups += [(f"{index}.", component.average, sums)]
    for prefix, owner, names in groups:
        for name in names.split():
            yield prefix + name, owner, name
