"""The live detector."""

from collections.abc import Sequence
from numbers import Integral, Real
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamhosd.arrays import Floats
from streamhosd.events import Settled
from streamhosd.kernels.interpolation import REACH
from streamhosd.model import storage
from streamhosd.online import saving
from streamhosd.online.outbox import Reports
from streamhosd.online.pipeline import Pipeline, conclude
from streamhosd.online.readout import VERDICTS, Verdict, describe, survey
from streamhosd.online.results import ComponentModel, Output, Rows
from streamhosd.online.scale.handover import join, tidy
from streamhosd.online.scale.ladder import stand_in
from streamhosd.online.scale.stretch import Stretch
from streamhosd.online.stepping import QUIET, UNFINISHED, advance_each, job_table, line_up
from streamhosd.settings import LIVE_SETTINGS, Settings, parse_settings

MOST_CHANNELS = 256
_NO_EXPORT = np.zeros((0, 0))


class Detector:
    """Learns the waveforms that recur in a signal, and reports each occurrence as it passes.

    It is causal, treats its channels as one signal, and uses constant memory. Keywords are the
    fields of `Settings`. One detector serves one thread at a time.

    >>> from streamhosd import simulate
    >>> truth = simulate.ecg(duration=30.0, rate=250.0, noise=0.05)
    >>> detector = Detector(rate=250.0, preset="ecg")
    >>> events = detector.process(truth.signal).events + detector.flush().events
    >>> detector.state, bool(abs(events[-1].sample - truth.samples[-1]) <= 1)
    ('tracking', True)
    """

    def __init__(
        self, rate: float, channels: int = 1, preset: str | None = None, **settings: Any
    ) -> None:
        if not (_is_a(rate, Real) and 0 < rate < 1e9):
            raise ValueError(f"rate must be a positive number of hertz below 1e9, not {rate!r}")
        if not (_is_a(channels, Integral) and 1 <= channels <= MOST_CHANNELS):
            raise ValueError(
                f"channels must be a whole number from 1 to {MOST_CHANNELS}, not {channels!r}; "
                "more need a detector each (--each-channel)"
            )
        self._rate, self._channels = float(rate), int(channels)
        self._asked = self._settings = parse_settings({"preset": preset, **settings})
        self._allocate(is_complex=False)

    def _allocate(self, is_complex: bool) -> None:
        self._is_complex = is_complex
        settings, channels = self._settings, self._channels * (1 + is_complex)
        self._stretch = Stretch(self._rate, channels) if settings.undecided else None
        """While it waits for a time scale, a frozen pipeline stands in, and watches the input."""
        if self._stretch:
            settings = stand_in(settings, self._rate, channels)
        self._pipeline = Pipeline(settings, self._rate, channels)
        self._pipeline.plan.frozen = self._stretch is not None
        self._plan, self._outbox = plan, _ = self._pipeline.plan, self._pipeline.outbox
        # Plain numbers, since reading a struct's field from Python is slow.
        self._decimation, self._components = plan.decimation, plan.components
        self._lag, self._trail = plan.smoothing + plan.trail, plan.trail
        self._export_rows = len(self._pipeline.overlap)
        self._alone = line_up([self._pipeline])
        self._is_plain = not (is_complex or self._stretch)
        """Whether samples can go to the kernels as they are."""
        blank = np.zeros((self._export_rows, 2 * REACH))
        self._no_rows = Rows(blank, 0, 0, self._decimation, self._components, is_complex)
        self._dead = np.zeros(plan.channels, np.int64)
        self._fed = 0
        """Samples that the kernels have seen, padding included."""
        self._position = self._next_row = 0

    @property
    def rate(self) -> float:
        return self._rate

    @property
    def channels(self) -> int:
        return self._channels

    @property
    def settings(self) -> Settings:
        """Those in force. With the preset `auto` they change once, when it has chosen."""
        return self._settings

    @property
    def position(self) -> int:
        """How many samples have been processed."""
        return self._position

    @property
    def state(self) -> Verdict:
        return self.survey()[0]

    @property
    def quality(self) -> float:
        """How well events of the first source can be seen now, from 0 to 1."""
        return self.survey()[1]

    @property
    def bad_samples(self) -> int:
        """How many values were NaN or infinite."""
        table: Any = self._pipeline.intake.channels
        return int(table["bad_samples"][:: 1 + self._is_complex].sum())

    @property
    def bad_channels(self) -> tuple[int, ...]:
        """The channels that are missing or constant at present."""
        return self.survey()[2]

    def survey(self) -> tuple[Verdict, float, tuple[int, ...]]:
        """Return `state`, `quality` and `bad_channels`, for the cost of one."""
        index, quality = survey(self._pipeline, self._dead)
        verdict = VERDICTS[index]
        if self._stretch and self._stretch.fruitless and verdict == "learning":
            verdict = "no-pattern"
        if not any(self._dead.tolist()):
            return verdict, quality, ()
        dead = self._dead.reshape(self._channels, -1).all(axis=1)
        return verdict, quality, tuple(np.flatnonzero(dead).tolist())

    @property
    def frozen(self) -> bool:
        """Set this to detect with the present waveforms, filters and classes, and learn no more."""
        return (self._stretch or self._plan).frozen

    @frozen.setter
    def frozen(self, value: bool) -> None:
        (self._stretch or self._plan).frozen = value

    def process(self, chunk: ArrayLike) -> Output:
        """Take the next samples, (n,) or (n, channels). NaN marks one that is missing."""
        raw, outputs = self._as_rows(chunk), []
        while (stretch := self._stretch) and len(raw) >= stretch.due:
            piece, raw = raw[: stretch.due], raw[stretch.due :]
            outputs += [self._take(piece), *self._look(last=False)]
        return join([*outputs, self._take(raw)]) if outputs else self._take(raw)

    def flush(self) -> Output:
        """End the input, and settle all that was pending. Later samples count as after a gap."""
        return join([*self._look(last=True), self._finish()])

    def _take(self, raw: Floats) -> Output:
        if self._stretch:
            self._stretch.add(raw)
        self._position += len(raw)
        return self._advance(raw, self._fed + len(raw) - self._position)

    def _look(self, *, last: bool) -> list[Output]:
        """If the waiting stretch shows its time scale, start over with that, and analyse it."""
        stretch = self._stretch
        if not (stretch and (chosen := stretch.look(self._asked, _listen, last=last))):
            return []
        start, next_row = self._position - len(stretch.signal), self._next_row
        farewell, counts = self._finish(), self._pipeline.intake.channels
        self._settings = chosen
        self._allocate(self._is_complex)
        self._position, self._next_row = start, next_row
        replay = self._take(stretch.signal)
        for channel, before in zip(self._pipeline.intake.channels, counts, strict=True):
            channel.bad_samples = before.bad_samples
        return [tidy(replay, farewell)]

    def _finish(self) -> Output:
        plan, pipeline = self._plan, self._pipeline
        channels: Any = pipeline.intake.channels
        health = channels[["bad_samples", "idle", "missing"]].copy()
        pipeline.end = pipeline.intake.front + plan.smoothing
        # Until the review has passed the end, and on to a whole window.
        length = self._lag + 2 * plan.window + 2 * REACH
        length += -(pipeline.intake.front + length) % plan.window
        padding = np.full((length * self._decimation, len(channels)), np.nan)
        output = self._advance(padding, self._fed - self._position)
        conclude(pipeline)
        output._notices.extend(self._outbox.fetch()[2])
        channels[["bad_samples", "idle", "missing"]] = health
        return output

    def model(self) -> tuple[ComponentModel, ...]:
        """Return a copy of what each stage has learned."""
        return tuple(
            describe(self._pipeline, index, self._is_complex) for index in range(self._components)
        )

    def tune(self, **settings: Any) -> None:
        """Change settings in mid-stream, as far as they leave the model's layout as it is."""
        present = self._settings.model_dump()
        tuned = parse_settings(present | settings)
        fixed = [
            name
            for name in settings
            if name not in LIVE_SETTINGS and getattr(tuned, name) != present.get(name)
        ]
        if fixed:
            raise ValueError(
                f"{', '.join(fixed)} cannot change in mid-stream; these can: "
                + ", ".join(LIVE_SETTINGS)
            )
        self._asked, self._settings = parse_settings(self._asked.model_dump() | settings), tuned
        self._plan.tune(tuned)

    def reset(self) -> None:
        """Forget everything, also what the preset `auto` chose, and start at position 0."""
        self._settings = self._asked
        self._allocate(is_complex=False)

    def rewind(self) -> None:
        """Keep the model, and start another recording at position 0."""
        self.flush()
        for channel in self._pipeline.intake.channels:
            channel.bad_samples = channel.idle = channel.changes = 0
            channel.missing = self._decimation + 1
        self._position = self._next_row = 0

    def copy(self) -> Self:
        """Return an independent detector that will go on exactly as this one would."""
        return self._from_snapshot(self._snapshot())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole state to `path`, which is never left half written."""
        storage.write(path, self._snapshot())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Return the detector saved at `path`. A damaged file raises `ValueError`."""
        snapshot = storage.read(path)
        try:
            return cls._from_snapshot(snapshot)
        except ValueError as error:
            raise ValueError(f"{path} is not a usable detector state: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_snapshot, (self._snapshot(),)

    def _snapshot(self) -> storage.Snapshot:
        header = storage.Header(
            rate=self._rate,
            channels=self._channels,
            settings=self._settings,
            is_complex=self._is_complex,
            frozen=self.frozen,
            fed=self._fed,
            position=self._position,
            next_row=self._next_row,
            engine=saving.engine(),
            asked=self._asked if self._asked.undecided else None,
        )
        held = self._stretch.to_arrays() if self._stretch else {}
        return storage.Snapshot(header, saving.to_arrays(self._pipeline) | held)

    @classmethod
    def _from_snapshot(cls, snapshot: storage.Snapshot) -> Self:
        header = snapshot.header
        detector = cls(header.rate, header.channels, **header.settings.model_dump())
        if header.is_complex:
            detector._allocate(is_complex=True)
        saving.restore(detector._pipeline, snapshot)
        detector._asked = header.asked or header.settings
        if detector._stretch:
            detector._stretch.restore(snapshot.arrays)
        detector.frozen, detector._fed = header.frozen, header.fed
        detector._position, detector._next_row = header.position, header.next_row
        if detector._pipeline.restarting:  # So that its state and filters can be read at once.
            detector._catch_up()
        return detector

    def _as_rows(self, chunk: ArrayLike) -> Floats:
        """Return the samples in the one dtype and layout for which the kernels are compiled."""
        samples = np.asarray(chunk)
        if samples.dtype.kind not in "biufc":
            raise ValueError(f"samples must be numbers, not {samples.dtype}")
        if isinstance(chunk, np.ma.MaskedArray):
            samples = np.where(chunk.mask, np.nan, samples)
        if samples.ndim == 1 and (self._channels == 1 or not samples.size):
            samples = samples.reshape(len(samples), self._channels)
        if samples.ndim != 2 or samples.shape[1] != self._channels:
            raise ValueError(f"samples must have shape (n, {self._channels}), not {samples.shape}")
        if samples.dtype.kind == "c" and not self._is_complex and samples.size:
            if self._fed:
                raise ValueError("complex samples cannot follow real ones; use reset() first")
            frozen = self.frozen
            self._allocate(is_complex=True)
            self.frozen = frozen
        if self._is_complex:  # Section A3: a complex channel is two real ones.
            pairs = np.where(np.isfinite(samples), samples, complex(np.nan, np.nan))
            return np.array(pairs, np.complex128, order="C").view(np.float64)
        # A needless copy would also hand the GIL to another thread, and wait to get it back.
        rows = np.asarray(samples.real, np.float64, order="C")
        return rows if rows.flags.carray else rows.copy()

    def _advance(self, raw: Floats, padding: int) -> Output:
        """Run the kernels. They have seen `padding` samples more than the caller has given."""
        step = self._decimation
        before = -(-self._fed // step)
        self._fed += len(raw)
        count = -(-self._fed // step) - before
        export, first = (
            np.zeros((self._export_rows, 2 * REACH + count)),
            before - self._trail - 2 * REACH,
        )
        reports = self._run(
            (0, raw.size, padding, self._position, QUIET), raw.ravel(), export, first
        )
        first_column = (before - self._lag - 2 * REACH) * step - padding
        # A migrated model may have trailed by a little more.
        start = max(self._next_row, first_column + (REACH - 1) * step)
        ready = first_column + (count + REACH) * step
        self._next_row = max(start, min(ready, self._position))
        length = self._next_row - start
        arrays = Rows(
            export, start - first_column, length, step, self._components, self._is_complex
        )
        return Output(start, *reports, arrays)

    def _run(self, job: tuple[int, ...], samples: Floats, export: Floats, first: int) -> Reports:
        """Do a job of this detector alone, to its end."""
        jobs, outcome = job_table(job), UNFINISHED
        reports: Reports = [], [], []
        while outcome == UNFINISHED:
            advance_each(self._alone, jobs, samples, export, first)
            if (outcome := jobs.item()[-1]) != QUIET:
                _extend(reports, self._outbox.fetch())
        return reports

    def _catch_up(self) -> None:
        """Replay the recent signal. What that finds stays in the outbox for the next call."""
        jobs = job_table((0, 0, self._fed - self._position, self._position, QUIET))
        advance_each(self._alone, jobs, np.zeros(0), _NO_EXPORT, 0)


def process_many(detectors: Sequence[Detector], chunks: Sequence[Any]) -> dict[int, Output]:
    """Give each detector its (n, channels) array, all in one compiled call, and keep no signals.

    Returns, by index, the outputs that have events or episodes. No detector may be given twice.
    """
    outputs: dict[int, Output] = {}
    fields: list[int] = []
    places, pipelines, parts, start = [], [], [], 0
    for place, (detector, chunk) in enumerate(zip(detectors, chunks, strict=True)):
        shape = chunk.shape
        if detector._is_plain and shape[1:] == (detector._channels,) and chunk.dtype.kind in "iuf":
            detector._fed = fed = detector._fed + shape[0]
            detector._position = position = detector._position + shape[0]
            fields += start, (start := start + chunk.size), fed - position, position, QUIET
            places.append(place)
            pipelines.append(detector._pipeline)
            parts.append(chunk)
        else:
            outputs[place] = detector.process(chunk)
    if not places:
        return outputs
    jobs, samples = job_table(fields), np.concatenate(parts, axis=None, dtype=np.float64)
    advance_each(line_up(pipelines), jobs, samples, _NO_EXPORT, 0)
    for index, outcome in enumerate(jobs["outcome"].tolist()):
        if outcome != QUIET:
            detector = detectors[places[index]]
            reports = detector._outbox.fetch()
            if outcome == UNFINISHED:
                _extend(reports, detector._run(jobs[index].item(), samples, _NO_EXPORT, 0))
            outputs[places[index]] = Output(detector._position, *reports, detector._no_rows)
    return outputs


def _extend(reports: Reports, more: Reports) -> None:
    for rows, later in zip(reports, more, strict=True):
        rows.extend(later)


def _listen(signal: Floats, rate: float, settings: Settings) -> tuple[Settled, ...]:
    trial = Detector(rate, signal.shape[1], **settings.model_dump())
    return trial.process(signal).settled + trial.flush().settled


def _is_a(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache. One compilation serves all settings."""
    detector = Detector(rate=120.0)
    _ = detector.flush().residual, detector.model(), detector.state, detector.bad_channels
