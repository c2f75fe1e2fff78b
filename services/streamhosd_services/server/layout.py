"""Which of a stream's channels are used, and under which names."""

from collections.abc import Sequence

from streamhosd import wire
from streamhosd.channels import Description, not_signals, of_other_kinds, select_channels
from streamhosd_services.server.config import StreamOptions
from streamhosd_services.sources.base import Chunk


class Layout:
    """Raises `ValueError` for a choice that does not fit. `keeps_all` overrules descriptions."""

    def __init__(self, first: Chunk, options: StreamOptions, keeps_all: bool = False) -> None:
        count = first.samples.shape[1]
        texts = (_one_each(each, count) for each in (first.labels, first.units, first.types))
        self.type = first.type
        self.given = [Description(*each) for each in zip(*texts, strict=True)]
        """All of the input's channels, as its source describes them."""
        self.is_default = options.channels is None
        self.left_out: dict[int, str] = {}
        if self.is_default and not keeps_all:
            self.left_out = not_signals(dict(enumerate(self.given)))
            if not options.each_channel:
                signals = {i: each for i, each in enumerate(self.given) if i not in self.left_out}
                self.left_out |= of_other_kinds(signals)
        labels = [each.label for each in self.given]
        wanted = select_channels(options.channels, labels, count)
        self.chosen = [index for index in wanted if index not in self.left_out]
        named = [each._replace(label=each.label or str(i)) for i, each in enumerate(self.given)]
        self.named = named
        self.channels = [named[index] for index in self.chosen]
        self.parts = {first.stream: slice(None)}
        """For each published name, its share of the chosen channels."""
        if options.each_channel:
            distinct = len({named[index].label for index in wanted}) == len(wanted)
            self.parts = {
                f"{first.stream}:{named[index].label if distinct else index}": slice(at, at + 1)
                for at, index in enumerate(self.chosen)
            }


def _one_each(texts: Sequence[str], count: int) -> list[str]:
    return [*map(wire.printable, texts[:count]), *[""] * (count - len(texts))]
