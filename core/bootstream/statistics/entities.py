"""Statistics per entity, which count each one once however many events it has."""

from bootstream.schema import Definition
from bootstream.statistics.distribution import BootstrapDistribution
from bootstream.statistics.moments import from_sum
from bootstream.statistics.shares import as_share
from bootstream.sums import Distinct, Moments, Sums


def per_entity(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """Σ value / distinct entities."""
    entities, _ = sums[Distinct].counts()
    return from_sum(sums, definition, entities)


def conversion(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """The share of entities with any value above zero."""
    entities, converted = sums[Distinct].counts()
    values, trials = converted / entities, round(entities[0])
    textbook = float(values[0] * (1 - values[0]) / trials)
    share = BootstrapDistribution(
        values, sums[Moments].n, float(trials), textbook_variance=textbook
    )
    return as_share(share, trials, dependent=False)
