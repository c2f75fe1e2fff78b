"""All that a detector has learned.

Templates belong to sources. The templates of one source are shapes that take turns, and share its
rhythm and refractory time. Sources are independent of each other. Both have `plan.components`
places, and the number of a place is what events carry.
"""

import math

from streamhosd.hosd.domain import Domain, check_size, make_domain
from streamhosd.kernels.compiling import kernel
from streamhosd.kernels.structs import Record, Struct, Table, make_table
from streamhosd.model.classes import Classes
from streamhosd.model.noise import Noise
from streamhosd.model.plan import Plan
from streamhosd.model.rhythm import Rhythm
from streamhosd.model.template import Bench, Template
from streamhosd.settings import Settings


class Health(Record):
    """Whether a channel is used."""

    dead: bool
    """Missing or constant."""
    lost: bool
    """Alive, but without the pattern that the others show."""
    streak: int
    since: float
    """How many events in a row have spoken against `lost` as it stands, and since when."""


class Model(Struct):
    templates: list[Template]
    rhythms: list[Rhythm]
    """Per source."""
    noise: Noise
    classes: Classes
    health: Table[Health]
    bench: Bench

    def __init__(self, plan: Plan, domain: Domain) -> None:
        self.templates = [Template(plan, domain) for _ in range(plan.components)]
        self.rhythms = [Rhythm() for _ in range(plan.components)]
        self.noise, self.classes, self.bench = Noise(plan), Classes(plan), Bench(plan)
        self.health = make_table(Health, plan.channels)


def domain_of(plan: Plan, settings: Settings) -> Domain:
    """Return the principal domain of the band, or raise `ValueError` if it cannot be held."""
    per_hertz, cross = plan.window / plan.rate, settings.spectra == "cross"
    low, bins = math.ceil(plan.low * per_hertz - 1e-9), math.floor(plan.high * per_hertz + 1e-9) + 1
    domain = make_domain(plan.channels, low, bins, plan.order, settings.normalization, cross)
    check_size(domain, plan.components + 1)
    return domain


@kernel
def belongs(template: Template, source: int) -> bool:
    return template.active and template.source == source


@kernel
def main_template(model: Model, source: int) -> int:
    """Return the source's most frequent template, or -1 if there is no such source."""
    main, most = -1, -1.0
    for index in range(len(model.templates)):
        template = model.templates[index]
        if belongs(template, source) and template.share > most:
            main, most = index, template.share
    return main


@kernel
def count_sources(model: Model) -> int:
    count = 0
    for source in range(len(model.rhythms)):
        count += main_template(model, source) >= 0
    return count
