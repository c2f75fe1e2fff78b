"""The cleaner's state and signal path. It reads a detector, and never feeds it."""

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.cleaning.component import Component
from streamhosd.cleaning.history import HighPass, Ring, is_present
from streamhosd.cleaning.layout import Layout
from streamhosd.cleaning.removal import project
from streamhosd.events import Settled
from streamhosd.online.detector import Detector
from streamhosd.online.results import Output

Chosen = tuple[int, ...] | None

_SAME_PATTERN = 0.5
"""The least correlation of a component's waveform from fit to fit. Below it, it is another."""
_CHANNELS_PER_DIRECTION = 2
_CHANNELS_PER_DIRECTION_WITH_WAVEFORMS = 8
"""A direction that is projected out is lost to all other signals. Waveforms cost them nothing."""


class Subtraction:
    def __init__(self, detector: Detector, delay: int) -> None:
        self.rate, self.channels, self.delay = detector.rate, detector.channels, delay
        self.layout = Layout.of(detector.settings, self.rate, self.channels)
        self.components: dict[int, Component] = {}
        self.dead = np.zeros(self.channels, bool)
        self.restart(detector.position)

    def restart(self, position: int) -> None:
        """Forget the signal and its events, and keep what was learned from them."""
        layout = self.layout
        self.high_pass = HighPass(self.channels)
        self.waiting = Ring(self.delay + layout.period, self.channels, np.float64, position)
        self.history = Ring(self.delay + layout.history, self.channels, np.float32, position)
        self.until_fit = layout.period
        for component in self.components.values():
            component.prompt = component.settled = component.average.recent = np.zeros((0, 2))

    def ready(self, chosen: Chosen) -> tuple[int, ...]:
        return tuple(
            index
            for index, component in sorted(self.components.items())
            if (chosen is None or index in chosen)
            and component.removal is not None
            and (self._lead > 0 or (self.channels > 1 and component.removal.gains.any()))
        )

    def note(self, output: Output) -> None:
        for event in output.provisional:
            component = self._component_of(event)
            component.prompt = np.vstack([component.prompt, self._row_of(event)])
        for event in output.settled:
            component = self._component_of(event)
            component.settled = np.vstack([component.settled, self._row_of(event)])

    def process(self, rows: Floats, chosen: Chosen) -> Floats:
        """Take at most `until_fit` rows, whose events have been noted."""
        self.waiting.append(rows)
        self.history.append(self.high_pass.process(rows, self.layout.cutoff))
        self.until_fit -= len(rows)
        stop = self.waiting.end - self.delay
        return self._clean(stop - len(rows), stop, chosen)

    def drain(self, chosen: Chosen) -> Floats:
        return self._clean(self.waiting.end - self.delay, self.waiting.end, chosen)

    def refit(self, detector: Detector) -> None:
        self._follow_settings(detector)
        self.until_fit = self.layout.period
        self.dead = np.isin(np.arange(self.channels), detector.bad_channels)
        for index, model in enumerate(detector.model() if self.components else ()):
            if (component := self.components.get(index)) is None:
                continue
            if not model.active:
                del self.components[index]
                continue
            template = np.real(model.waveform)
            if _is_another(template, component.template):
                old, component = component, Component(self.layout, self.channels)
                component.prompt, component.settled = old.prompt, old.settled
                self.components[index] = component
            component.template = template
            component.pass_by(self.waiting.end - self.delay)
            if detector.frozen and component.removal is not None:
                component.settled = component.settled[:0]
            component.learn(self.history, detector.settings.memory * self.rate)

    def _follow_settings(self, detector: Detector) -> None:
        """The preset auto chooses the time scale in mid-stream."""
        layout = Layout.of(detector.settings, self.rate, self.channels)
        if layout != self.layout:
            self.layout = layout
            self.waiting = self.waiting.resized(self.delay + layout.period)
            self.history = self.history.resized(self.delay + layout.history)
            for index, old in self.components.items():
                self.components[index] = new = Component(layout, self.channels)
                new.prompt, new.settled = old.prompt, old.settled

    @property
    def _lead(self) -> int:
        """How far before an event the output still is when the event becomes known."""
        return min(self.delay - self.layout.wait, self.layout.lead)

    def _clean(self, start: int, stop: int, chosen: Chosen) -> Floats:
        rows = self.waiting.read(start, stop)
        components = [self.components[index] for index in self.ready(chosen)]
        removals = [(each, each.removal) for each in components if each.removal is not None]
        if not removals:
            return rows
        present = is_present(rows) & ~self.dead
        present[: max(0, self.waiting.first - start)] = False
        passed, found, lead = self.history.read(start, stop), np.zeros_like(rows), self._lead
        # Each filter sees what the others left, so what two components share goes only once.
        if lead > 0:
            most = self.channels // _CHANNELS_PER_DIRECTION_WITH_WAVEFORMS
            for component, removal in removals:
                found += component.waveforms(removal, start, stop, lead)
            for component, removal in removals if most else ():
                gate = component.gate(start, stop, lead)[:, None]
                found += gate * project(removal, passed - found, present, most)
        else:
            most = self.channels // _CHANNELS_PER_DIRECTION
            for _, removal in removals:
                found += project(removal, passed - found, present, most)
        return np.subtract(rows, found, out=rows, where=present)

    def _component_of(self, event: Settled) -> Component:
        if event.component not in self.components:
            self.components[event.component] = Component(self.layout, self.channels)
        return self.components[event.component]

    def _row_of(self, event: Settled) -> tuple[float, float]:
        return event.time * self.rate, event.amplitude


def _is_another(new: Floats, old: Floats) -> bool:
    if new.shape != old.shape:
        return bool(old.size)
    return bool(np.vdot(new, old) < _SAME_PATTERN * np.linalg.norm(new) * np.linalg.norm(old))
