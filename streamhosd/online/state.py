"""All that a detector holds: arrays, allocated once."""

from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Singles
from streamhosd.online.classes import Classes, make_classes
from streamhosd.online.conditioning import Conditioner, make_conditioner
from streamhosd.online.learner import Learner, make_learner
from streamhosd.online.noise import Noise, make_noise
from streamhosd.online.plan import Plan, make_plan
from streamhosd.online.rhythm import Rhythm, make_rhythm
from streamhosd.online.ring import Ring, make_ring
from streamhosd.online.search import Search, make_search
from streamhosd.online.stages import Stages, make_stages
from streamhosd.online.structs import Struct, Table, make_table
from streamhosd.online.tracking import Events, make_events
from streamhosd.settings import Settings


class Counts(Struct):
    records: int
    """Records with a live channel."""
    learned_events: int


class State(NamedTuple):
    plan: Table[Plan]
    counts: Table[Counts]
    conditioner: Conditioner
    ring: Ring
    noise: Noise
    learner: Learner
    search: Search
    bank: Stages
    rhythm: Rhythm
    known: Classes
    events: Events
    recent_scores: Singles
    """Scratch for the cumulant threshold."""


def make_state(settings: Settings, rate: float, channels: int) -> State:
    table = make_plan(settings, rate, channels)
    plan = table[0]
    learner = make_learner(plan, settings)
    return State(
        table,
        make_table(Counts),
        make_conditioner(plan),
        make_ring(plan),
        make_noise(plan, 1 if plan.merge else plan.stages + 1),
        learner,
        make_search(plan, learner),
        make_stages(plan),
        make_rhythm(1 if plan.merge else plan.stages),
        make_classes(plan),
        make_events(plan),
        np.zeros((2, 4 * plan.window), np.float32),
    )
