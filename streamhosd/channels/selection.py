"""The channels that the user names, by label or index."""

import re
from collections.abc import Mapping, Sequence

_INDICES = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")
_MOST_LISTED = 40


def select_channels(
    wanted: Sequence[str | int] | None, labels: Sequence[str], count: int
) -> tuple[int, ...]:
    """Return the indices of the `wanted` channels among `count`, in the order asked for.

    Each entry is a label, an index or a range such as "0-3"; None means all channels. A label
    counts before an index, and letter case only where it tells two labels apart. Channels may
    lack labels. An entry that fits no channel, or several, is a `ValueError`.
    """
    if wanted is None:
        return tuple(range(count))
    labels = [*labels[:count], *[""] * (count - len(labels))]
    chosen = [index for entry in wanted for index in _find(entry, labels)]
    if not chosen:
        raise ValueError(f"no channel was chosen; the channels are {list_channels(labels)}")
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"channel {max(chosen, key=chosen.count)} is chosen twice")
    return tuple(chosen)


def list_channels(labels: Sequence[str]) -> str:
    """The channels as a user can name them, for a message."""
    return _list(range(len(labels)), labels)


def list_reasons(reasons: Mapping[int, str], labels: Sequence[str]) -> str:
    """The channels that are left out, grouped by why, for a message."""
    groups: dict[str, list[int]] = {}
    for index in sorted(reasons):
        groups.setdefault(reasons[index], []).append(index)
    return "; ".join(f"{_list(indices, labels)} ({why})" for why, indices in groups.items())


def _list(indices: Sequence[int], labels: Sequence[str]) -> str:
    names = [f"{index} {labels[index]!r}" if labels[index] else str(index) for index in indices]
    if len(names) > _MOST_LISTED:
        names[_MOST_LISTED - 1 : -1] = ["..."]
    return ", ".join(names)


def _find(entry: str | int, labels: Sequence[str]) -> Sequence[int]:
    if isinstance(entry, str) and entry:
        folded = entry.strip().casefold()
        matches = [index for index, label in enumerate(labels) if label == entry] or [
            index for index, label in enumerate(labels) if label.strip().casefold() == folded
        ]
        if len(matches) > 1:
            indices = ", ".join(map(str, matches))
            raise ValueError(f"channels {indices} are all labelled {entry!r}; choose by index")
        if matches:
            return matches
    if numbers := _INDICES.fullmatch(str(entry).strip()):
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        if first <= last < len(labels):
            return range(first, last + 1)
    raise ValueError(f"no channel {entry!r}; the channels are {list_channels(labels)}")
