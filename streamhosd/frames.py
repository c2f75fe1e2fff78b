"""Events and episodes as a pandas frame."""

from collections.abc import Iterable
from typing import Any

from streamhosd.events import Event
from streamhosd.extras import naming_the_extra

_DTYPES: dict[object, str] = {
    int: "int64",
    float: "float64",
    int | None: "Int64",
    float | None: "float64",
}


def to_frame(events: Iterable[tuple[Any, ...]], kind: type[tuple[Any, ...]] = Event) -> Any:
    """Return a `pandas.DataFrame` with a row for each event and a column for each of its fields.

    `events` are all `Event`, all `Settled` or all `Episode`, whose None becomes a missing value.
    Where there are none, `kind` gives the columns.

    >>> to_frame([Event(250, 1.0, 0, 0, 9.5, 1.0)]).time.tolist()
    [1.0]
    """
    with naming_the_extra():
        import pandas

    rows = list(events)
    named: Any = type(rows[0]) if rows else kind
    frame = pandas.DataFrame(rows, columns=list(named._fields))
    fields = getattr(named, "__annotations__", {}).items()
    return frame.astype({name: _DTYPES[type_] for name, type_ in fields if type_ in _DTYPES})
