"""The live cleaner.

Invariant: a row's result depends on the samples alone, not on the chunks. So the input is cut at
the positions where fits are due, and nothing but the prompt events changes in between.
"""

import copy
import math
from collections.abc import Iterable
from numbers import Integral, Real
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamhosd.arrays import Floats
from streamhosd.cleaning import saving
from streamhosd.cleaning.layout import Layout, default_delay
from streamhosd.cleaning.subtraction import Subtraction
from streamhosd.online.detector import Detector
from streamhosd.online.results import Output


class Cleaner:
    """Returns a signal without the waveforms that recur in it, at its full band and in its units.

    `remove` lists the components to take out; None means all. `delay` is in seconds: 0 leaves only
    the spatial filter, which needs several channels, and None is the shortest that also lets
    waveforms be subtracted. The other arguments are those of `Detector`.

    >>> from streamhosd import simulate
    >>> heart = simulate.ecg(duration=60.0, rate=250.0, noise=0.0).signal
    >>> rest = 0.05 * np.random.default_rng(0).standard_normal(len(heart))
    >>> cleaner = Cleaner(rate=250.0, preset="ecg")
    >>> cleaned = np.concatenate([cleaner.process(heart + rest), cleaner.flush()])
    >>> error = cleaned[cleaner.delay_samples :] - rest
    >>> bool(error[-5000:].std() < 0.2 * heart.std())
    True
    """

    def __init__(
        self,
        rate: float,
        channels: int = 1,
        preset: str | None = None,
        *,
        remove: Iterable[int] | None = None,
        delay: float | None = None,
        **settings: Any,
    ) -> None:
        self._attach(Detector(rate, channels, preset, **settings), remove, delay)

    @classmethod
    def around(
        cls, detector: Detector, *, remove: Iterable[int] | None = None, delay: float | None = None
    ) -> Self:
        """Return a cleaner that feeds `detector` from now on. Nothing else may."""
        cleaner = cls.__new__(cls)
        cleaner._attach(detector, remove, delay)
        return cleaner

    def _attach(
        self, detector: Detector, remove: Iterable[int] | None, delay: float | None
    ) -> None:
        self._detector = detector
        self.remove = remove
        self._subtraction = Subtraction(detector, _delay_in_samples(detector, delay))
        self._outputs: tuple[Output, ...] = ()
        self._is_flat = detector.channels == 1

    @property
    def detector(self) -> Detector:
        """The detector inside, to read, tune or freeze. Only the cleaner may feed it."""
        return self._detector

    @property
    def outputs(self) -> tuple[Output, ...]:
        """What the detector returned during the last call, in order. A long chunk has several."""
        return self._outputs

    @property
    def delay(self) -> float:
        """Seconds by which the result trails the input. It never changes."""
        return self.delay_samples / self._detector.rate

    @property
    def delay_samples(self) -> int:
        return self._subtraction.delay

    @property
    def remove(self) -> tuple[int, ...] | None:
        """The components that are taken out; None for all. A change holds from the next row."""
        return self._remove

    @remove.setter
    def remove(self, components: Iterable[int] | None) -> None:
        self._remove = _checked(components, self._detector.settings.components)

    @property
    def removing(self) -> tuple[int, ...]:
        """Those of `remove` that are learned well enough to be taken out now."""
        return self._subtraction.ready(self._remove)

    def process(self, chunk: ArrayLike) -> Floats:
        """Take the next samples, and return as many, `delay` seconds behind, in the same shape.

        The rows from before the input began are zero. What is missing stays as it came.
        """
        rows = self._as_rows(chunk)
        cleaned, outputs, done = np.empty(rows.shape), [], 0
        while done < len(rows):
            piece = rows[done : done + self._subtraction.until_fit]
            outputs.append(self._detector.process(piece))
            self._subtraction.note(outputs[-1])
            cleaned[done : done + len(piece)] = self._subtraction.process(piece, self._remove)
            if not self._subtraction.until_fit:
                self._subtraction.refit(self._detector)
            done += len(piece)
        self._outputs = tuple(outputs)
        return cleaned[:, 0] if self._is_flat else cleaned

    def flush(self) -> Floats:
        """End the input, and return its last `delay` seconds. Later samples begin anew."""
        self._outputs = (self._detector.flush(),)
        self._subtraction.note(self._outputs[0])
        cleaned = self._subtraction.drain(self._remove)
        self._subtraction.refit(self._detector)
        self._subtraction.restart(self._detector.position)
        return cleaned[:, 0] if self._is_flat else cleaned

    def rewind(self) -> None:
        """Keep what is learned, and start another recording at position 0."""
        self.flush()
        self._detector.rewind()
        self._subtraction.restart(0)

    def reset(self) -> None:
        """Forget everything, and start at position 0."""
        self._detector.reset()
        self._subtraction, self._outputs = Subtraction(self._detector, self.delay_samples), ()

    def copy(self) -> Self:
        """Return an independent cleaner that will go on exactly as this one would."""
        twin = copy.copy(self)
        twin._detector, twin._subtraction = self._detector.copy(), copy.deepcopy(self._subtraction)
        return twin

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole state to `path`. `Detector.load` opens that file too."""
        saving.write(path, saving.Saved(self._detector, self._subtraction, self._remove))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Return the cleaner saved at `path`, or a new one around the detector saved there."""
        detector, subtraction, remove = saving.read(path)
        cleaner = cls.around(detector, remove=remove)
        cleaner._subtraction = subtraction or cleaner._subtraction
        return cleaner

    def _as_rows(self, chunk: ArrayLike) -> Floats:
        samples, channels = np.asarray(chunk), self._detector.channels
        if samples.dtype.kind not in "biuf":
            raise ValueError(f"samples must be real numbers, not {samples.dtype}")
        if isinstance(chunk, np.ma.MaskedArray):
            samples = np.where(chunk.mask, np.nan, samples)
        is_flat = samples.ndim == 1 and channels == 1
        if samples.ndim == 1 and (is_flat or not samples.size):
            samples = samples.reshape(len(samples), channels)
        if samples.ndim != 2 or samples.shape[1] != channels:
            raise ValueError(f"samples must have shape (n, {channels}), not {samples.shape}")
        self._is_flat = is_flat
        return np.asarray(samples, np.float64, order="C")


def _checked(components: Iterable[int] | None, count: int) -> tuple[int, ...] | None:
    if components is None:
        return None
    listed = list(components) if isinstance(components, Iterable) else [None]
    if not all(isinstance(k, Integral) and k is not True and 0 <= k < count for k in listed):
        raise ValueError(
            f"remove must list components from 0 to {count - 1}, not {components!r}; "
            "the setting components allows more"
        )
    return tuple(sorted({int(k) for k in listed if k is not None}))


def _delay_in_samples(detector: Detector, delay: float | None) -> int:
    settings, rate = detector.settings, detector.rate
    if delay is None:
        return default_delay(settings, rate)
    if not (isinstance(delay, Real) and 0 <= delay <= 86_400):
        raise ValueError(f"delay must be a number of seconds from 0 to 86400, not {delay!r}")
    samples, wait = round(delay * rate), Layout.of(settings, rate, 1).wait
    if detector.channels == 1 and samples <= wait:
        raise ValueError(
            f"delay={delay:g} needs several channels; one channel needs at least "
            f"{math.ceil(1e3 * (wait + 1) / rate) / 1e3:g} s, and is cleaned best with the default"
        )
    return samples
