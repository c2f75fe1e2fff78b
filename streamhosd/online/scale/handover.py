"""The output of the call in which the chosen pipeline takes over from the stand-in."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from streamhosd.arrays import Floats, Signal
from streamhosd.online.outbox import NONE
from streamhosd.online.results import Output


def tidy(replay: Output, farewell: Output) -> Output:
    """Return what is news in the analysis of the stretch, after the stand-in's last episodes.

    It is too late for prompt events, and the stand-in has told of the input's own outages.
    """
    told = {
        (kind, start, channel)
        for kind, start, end, channel, source in replay._notices
        if source == NONE and not math.isnan(end)
    }
    news = [row for row in replay._notices if row[4] != NONE or (*row[:2], row[3]) not in told]
    return replace(replay, _prompt=[], _notices=farewell._notices + news)


def join(outputs: list[Output]) -> Output:
    """Return consecutive outputs as one."""
    if len(outputs) == 1:
        return outputs[0]
    return _Joined(
        outputs[0].start,
        [row for output in outputs for row in output._prompt],
        [row for output in outputs for row in output._settled],
        [row for output in outputs for row in output._notices],
        outputs[0]._rows,
        outputs,
    )


@dataclass(eq=False)
class _Joined(Output):
    _parts: list[Output] = field(repr=False)
    """They may differ in their working rate."""

    @cached_property
    def _signals(self) -> tuple[Signal, Floats]:
        signals, scores = zip(*(part._signals for part in self._parts), strict=True)
        return np.concatenate(signals), np.concatenate(scores)
