"""Episodes in words, the same in the log, the terminal and the pages."""

from collections.abc import Iterable, Sequence

from streamhosd.events import Episode

_NOUNS = {
    "pause": ("pause", "pauses"),
    "unreadable": ("unreadable stretch", "unreadable stretches"),
    "bad-channel": ("stretch with a bad channel", "stretches with a bad channel"),
}


def duration(seconds: float) -> str:
    """Three digits below a minute, and hours, minutes and seconds from there on."""
    if seconds < 60:
        return f"{seconds:.3g} s"
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def channel_names(labels: Sequence[str]) -> list[str]:
    """Name each channel by its label or, if that says nothing, by its index."""
    return [f"channel {i}" if label in ("", str(i)) else label for i, label in enumerate(labels)]


def episode_name(episode: Episode, labels: Sequence[str]) -> str:
    """Such as `Pause`, `Pause of source 1` or `Bad channel: V5`."""
    name = episode.kind.replace("-", " ").capitalize()
    if episode.channel is not None:
        return f"{name}: {labels[episode.channel] or episode.channel}"
    return f"{name} of source {episode.source}" if episode.source else name


def episode_counts(episodes: Iterable[Episode]) -> list[str]:
    """For each kind among the episodes that have ended: how many, and the longest."""
    spans: dict[str, list[tuple[float, float]]] = {kind: [] for kind in _NOUNS}
    for kind, start, end, _, _ in episodes:
        if end is not None:
            spans[kind].append((end - start, start))
    lines = []
    for name, found in spans.items():
        if found:
            (length, start), many = max(found), len(found) > 1
            longest = f"{'the longest ' * many}{duration(length)} from {start:.1f} s"
            lines.append(f"{len(found)} {_NOUNS[name][many]} ({longest})")
    return lines
