"""The migration of format 1, a dump of the working arrays of release 0.1, to format 2."""

import math
from itertools import product

import numpy as np
from scipy import ndimage

from streamhosd.arrays import Floats
from streamhosd.hosd.domain import SUMS, Domain, cell_bins
from streamhosd.kernels.vectors import TINY
from streamhosd.model.plan import Plan
from streamhosd.model.storage import INTAKE_FIELDS, Arrays, Snapshot

_LANES = 16


def migrate(snapshot: Snapshot, plan: Plan, domain: Domain, blank: Arrays) -> Arrays:
    """Return the arrays of format 2. `blank` holds those of a new detector like it."""
    old, new = snapshot.arrays, {name: array.copy() for name, array in blank.items()}
    try:
        _migrate_templates(old, new, plan)
        _migrate_spectra(old, new, plan, domain)
        _migrate_noise(old, new, plan)
        _migrate_classes(old, new, plan)
        _migrate_signal(old, new, plan, _smoothing(snapshot, plan))
    except (KeyError, IndexError, ValueError, TypeError) as error:
        raise ValueError(f"an array is missing or does not fit its settings: {error}") from None
    return new


def _smoothing(snapshot: Snapshot, plan: Plan) -> int:
    settings = snapshot.header.settings
    budget = math.floor(settings.max_delay * plan.rate - 1 / plan.decimation + 1e-9)
    return min(4, max(2, budget // (1 if plan.merge else plan.components) // 8))


def _migrate_templates(old: Arrays, new: Arrays, plan: Plan) -> None:
    for field in ("active", "weight", "level", "strength", "share", "period"):
        new[f"templates.{field}"][...] = old[f"bank.stages.{field}"]
    new["templates.source"][...] = 0 if plan.merge else np.arange(plan.components)
    new["templates.gated"][...] = old["bank.stages.records"]
    new["templates.recent"][...] = 20 * old["bank.stages.share"] * old["bank.stages.fitting"]
    for index, waveform in enumerate(old["bank.waveforms"]):
        centred = ndimage.shift(waveform, (0, -old["bank.stages.anchor"][index]), mode="nearest")
        core = centred[:, plan.hop - plan.core : plan.hop + plan.core + 1]
        slopes = ((core[:, 2:] - core[:, :-2]) ** 2).sum(axis=1)
        new["templates.waveform"][index] = centred
        new["templates.scatter"][index] = old["bank.stages.misfit"][index] * slopes.mean()
    sources = len(old["rhythm.paces.interval"])
    longer = old["rhythm.longer"]  # What it lacked to 1 followed no pattern.
    longer = longer + (1 - longer[:, :1]) * np.linspace(1, 0, longer.shape[1])
    new["rhythms.pace"][:sources] = old["rhythm.paces.interval"]
    new["rhythms.counts"][:sources] = old["rhythm.paces.count"][:, None] / 10
    new["rhythms.longer"][:sources] = longer[:, None]


def _migrate_spectra(old: Arrays, new: Arrays, plan: Plan, domain: Domain) -> None:
    which = old["bank.stages.spectra"]
    sums = old["learner.moments.sums"][which].reshape(
        len(which), len(domain.tuples), -1, SUMS, _LANES
    )
    cells = sums.transpose(0, 3, 1, 2, 4).reshape(len(which), SUMS, len(domain.tuples), -1)
    new["spectra.sums"][...] = cells[..., cell_bins(domain, _LANES)[0]]
    new["spectra.power"][...] = old["learner.moments.power"][which]
    new["spectra.delay_filter"][...] = old["learner.delay_filters"][which]
    # The paper's filter was learned on records that were not whitened, and has to be learned anew.
    new["spectra.records"][...] = np.minimum(old["bank.stages.records"], 32) * plan.matched


def _migrate_noise(old: Arrays, new: Arrays, plan: Plan) -> None:
    lagged, records = old["noise.covariances"][-1], old["noise.histories.records"][-1]
    # With many channels, or the paper's filter, it had fewer lags.
    if lagged.shape[2] <= plan.lags:
        end, span = old["ring.cursor.now"][0] - old["ring.cursor.origin"][0], 4 * plan.window
        residual = old["ring.signals"][-1, :, end - span : end] * np.hanning(span)
        products = [residual[:, k:] @ residual[:, : span - k].T for k in range(plan.lags + 1)]
        lagged, records = np.stack(products, axis=2) / (1.5 * plan.window), min(records, 8)
    new["noise.records"][...] = records
    lagged = lagged[..., : new["noise.covariance"].shape[2]]
    new["noise.covariance"][...] = (lagged + lagged.swapaxes(0, 1)) / 2


def _migrate_classes(old: Arrays, new: Arrays, plan: Plan) -> None:
    places = len(old["known.means"])
    for field in ("count", "source", "last_event"):
        new[f"classes.{field}"][:places] = old[f"known.classes.{field}"]
    new["classes.label"][:places] = old["known.classes.label"] - 1
    # Trial classes hold the leftovers of another subtraction, and would soon get needless labels.
    new["classes.count"] *= new["classes.label"] >= 0
    lacking = plan.lags - (old["noise.covariances"].shape[3] - 1)
    means = np.pad(old["known.means"], ((0, 0), (0, 0), (lacking, 0)), "edge")
    length = new["classes.means"].shape[2]
    if means.shape[2] < length and new["templates.active"].any():
        waveforms = new["templates.waveform"][new["templates.active"]]
        means = np.array([_complete(mean, waveforms, length, plan) for mean in means])
    new["classes.means"][:places, :, : means.shape[2]] = means


def _complete(mean: Floats, waveforms: Floats, length: int, plan: Plan) -> Floats:
    """Continue a class's mean, which a short `max_delay` cut off, as the waveform most like it.

    It takes that one's anchor too. With so little look-ahead, its events may have had an early one.
    """
    first, known = plan.hop - round(0.1 * plan.window) - plan.lags, mean.shape[1]
    fits = []
    for waveform, early in product(waveforms, range(plan.core // 2 + 1)):
        part = waveform[:, first - early :][:, :known]
        part = part - part.mean(axis=1, keepdims=True)
        size = np.linalg.norm(part) + TINY
        likeness = np.vdot(part, mean) / size
        fits.append((likeness, early, likeness / size * waveform))
    _, early, fitted = max(fits, key=lambda fit: fit[0])
    rest = fitted[:, first + known - early - 1 : first + length]
    return np.hstack([mean[:, early:], rest[:, 1:] - rest[:, :1] + mean[:, -1:]])


def _migrate_signal(old: Arrays, new: Arrays, plan: Plan, smoothing: int) -> None:
    for field in INTAKE_FIELDS.split():
        former = {"raw_base": "last", "new_base": "level"}.get(field, field)
        new[f"intake.{field}"][...] = old[f"conditioner.channels.{former}"]
    filled, taps = old["conditioner.channels.filled"][0], new["intake.memories"].shape[1]
    if filled:
        levels = np.pad(old["conditioner.levels"][:, :filled], ((0, 0), (taps, 0)), "edge")
        new["intake.memories"][...] = levels[:, -taps:]
    else:
        new["intake.missing"][...] = plan.decimation + 1
    now, history = old["ring.cursor.now"][0], old["ring.cursor.history"][0]
    end, later = now - old["ring.cursor.origin"][0], plan.smoothing - smoothing
    rows = np.vstack([old["ring.signals"][0], old["ring.gaps"]])[:, :end]
    new["recent.signal"] = np.pad(rows, ((0, 0), (0, 2)), "edge")[:, end - history : end - later]
    flushed = new["templates.active"].any() and np.isinf(old["rhythm.paces.last_event"]).all()
    new["recent.start"][...] = now if flushed else max(now - history + plan.hop, 0)
    new["templates.learned_until"][...] = now - plan.window
    # Its events so far were final, so they are not settled again.
    reported = old["rhythm.paces.last_event"] + later
    new["recent.last_prompt"][: len(reported)] = new["recent.last_settled"][: len(reported)] = (
        reported
    )
