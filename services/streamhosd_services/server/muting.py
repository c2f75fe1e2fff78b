"""Keeping triggers and counters from a detector when only their values give them away."""

import numpy as np

from streamhosd.channels import FLAT, Judge, list_reasons
from streamhosd_services.notices import Notices
from streamhosd_services.server.layout import Layout
from streamhosd_services.sources.base import Rows


class Muter:
    """Holds channels at their last value for as long as they have not shown a signal.

    A live stream cannot be read ahead. A detector leaves out a constant channel and takes it back
    when it moves, so nothing waits for a verdict, and checkpoints and outlets keep their shape.
    """

    def __init__(self, layout: Layout, rate: float, notices: Notices) -> None:
        self._layout, self._notices = layout, notices
        count = len(layout.chosen)
        self._judge = Judge(count if layout.is_default and count > 1 else 0, rate)
        self._reasons: dict[int, str] = {}
        self._levels: Rows = np.zeros(count)
        self.is_idle = False
        """Whether rows will pass unchanged from now on."""
        self._tell()

    def apply(self, rows: Rows) -> Rows:
        """Return the next rows of the chosen channels, as the detectors are to see them."""
        if self._judge.is_done:
            self.is_idle = not self._reasons
            return self._mute(rows)
        parts = []
        while len(rows):
            part, rows = np.split(rows, [self._judge.rows_to_verdict])
            parts.append(self._mute(part))
            self._judge.watch(part)
            if (reasons := self._verdict()) != self._reasons:
                last = np.where(np.isfinite(parts[-1][-1]), parts[-1][-1], 0)
                self._reasons, self._levels = reasons, last
                self._tell(has_changed=True)
        return np.concatenate(parts) if parts else rows

    def _verdict(self) -> dict[int, str]:
        """With no signal yet, the flat channels are where one may come. Some channel stays."""
        reasons, count = self._judge.reasons, len(self._levels)
        if len(reasons) == count:
            reasons = {place: why for place, why in reasons.items() if why != FLAT}
        return dict(reasons) if len(reasons) < count else {}

    def _mute(self, rows: Rows) -> Rows:
        if not self._reasons:
            return rows
        is_muted = np.zeros(len(self._levels), bool)
        is_muted[list(self._reasons)] = True
        return np.where(is_muted & np.isfinite(rows), self._levels, rows)

    def _tell(self, has_changed: bool = False) -> None:
        layout = self._layout
        reasons = layout.left_out | {layout.chosen[at]: why for at, why in self._reasons.items()}
        if reasons:
            listed = list_reasons(reasons, [channel.label for channel in layout.given])
            self._notices.tell(f"channels left out: {listed}; --channels overrules this")
        elif has_changed:
            self._notices.tell("all channels are in use now")
