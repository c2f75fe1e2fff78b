"""Shape classes (section 10.2), with no class count given.

k-means first cuts the events into too many clusters. Neighbours are then joined until each pair
that is left differs in shape and has a gap between its members.
"""

from itertools import combinations

import numpy as np
from scipy.cluster.vq import vq
from scipy.signal.windows import tukey

from streamhosd.arrays import Floats, Integers
from streamhosd.batch.peaks import FEWEST
from streamhosd.batch.waveform import snippets

MAX_CLASSES = 6
CLUSTERS = 16
DIMENSIONS = 8
MAX_EVENTS = 4096
"""Classes are learned from at most this many events, spread over the recording."""
MEAN_EVENTS = 512
SAME_SHAPE = 0.95
"""The correlation above which two mean shapes are one class."""
GAP = 0.4
"""Two classes are apart if the density between them falls below this share of the thinner one's."""


def classify(signal: Floats, times: Floats, signs: Floats, reach: int) -> Integers:
    """Label the shapes within `reach` of `times`, from 0 for the most common."""
    if len(times) < 2 * FEWEST:
        return np.zeros(len(times), np.int64)
    stride = -(-len(times) // MAX_EVENTS)
    sample = _shapes(signal, times[::stride], signs[::stride], reach)
    axes = np.linalg.svd(sample, full_matrices=False)[2][:DIMENSIONS].T
    blocks = (slice(start, start + MAX_EVENTS) for start in range(0, len(times), MAX_EVENTS))
    points = np.vstack([_shapes(signal, times[at], signs[at], reach) @ axes for at in blocks])
    centres = _k_means(points[::stride])
    clusters = vq(points, centres)[0]
    labels = _join(points[::stride], clusters[::stride], len(centres))[clusters]
    ranks: Integers = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    return ranks[labels]


def mean_shape(signal: Floats, times: Floats, signs: Floats, reach: int) -> Floats:
    """Return the mean of unit-sized snippets, (2 x reach + 1, channels), with faded ends."""
    stride = -(-len(times) // MEAN_EVENTS)
    mean = _shapes(signal, times[::stride], signs[::stride], reach).mean(axis=0)
    shape: Floats = mean.reshape(2 * reach + 1, -1) * tukey(2 * reach + 1)[:, None]
    return shape


def _shapes(signal: Floats, times: Floats, signs: Floats, reach: int) -> Floats:
    cut = snippets(signal, times, reach)
    cut -= cut.mean(axis=1, keepdims=True)
    flat = cut.reshape(len(times), -1)
    shapes: Floats = flat * (signs / (np.linalg.norm(flat, axis=1) + 1e-30))[:, None]
    return shapes


def _k_means(points: Floats) -> Floats:
    """Return the centres of seeded k-means++, without those that hold too few points."""
    rng = np.random.default_rng(0)
    centres = points[rng.integers(len(points), size=1)]
    while len(centres) < min(CLUSTERS, len(points) // FEWEST):
        odds = vq(points, centres)[1] ** 2 + 1e-30
        centres = np.vstack([centres, rng.choice(points, p=odds / odds.sum())])
    for _ in range(20):
        nearest = vq(points, centres)[0]
        kept = np.flatnonzero(np.bincount(nearest) >= FEWEST)
        centres = np.array([points[nearest == cluster].mean(axis=0) for cluster in kept])
    return centres


def _join(points: Floats, clusters: np.ndarray, count: int) -> Integers:
    """Return the class of each cluster."""
    classes = np.arange(count)
    while True:
        members = {label: points[classes[clusters] == label] for label in set(classes[clusters])}
        means = {label: group.mean(axis=0) for label, group in members.items()}
        pairs = sorted(
            combinations(members, 2), key=lambda pair: -likeness(means[pair[0]], means[pair[1]])
        )
        joinable = (pair for pair in pairs if not _apart(members[pair[0]], members[pair[1]]))
        pair = next(joinable, pairs[0] if len(members) > MAX_CLASSES else None)
        if pair is None:
            return classes
        classes[classes == pair[1]] = pair[0]


def likeness(one: Floats, other: Floats) -> float:
    """Return the cosine of the angle between two shapes."""
    return float(np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-30))


def _apart(one: Floats, other: Floats) -> bool:
    if likeness(one.mean(axis=0), other.mean(axis=0)) > SAME_SHAPE:
        return False
    axis = one.mean(axis=0) - other.mean(axis=0)
    along = np.concatenate([one, other]) @ axis
    # Counts in a sliding window, from the middle of one cluster to the middle of the other.
    stops = np.linspace(np.median(one @ axis), np.median(other @ axis), 9)
    counts = (abs(along[:, None] - stops) <= abs(stops[0] - stops[-1]) / 6).sum(axis=0)
    return bool(counts.min() + np.sqrt(counts.min() + 1) < GAP * min(counts[0], counts[-1]))
