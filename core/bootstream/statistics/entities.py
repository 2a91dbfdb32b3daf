"""Statistics per entity, which count each one once however many events it has."""

from bootstream.schema import Definition
from bootstream.statistics.distribution import BootstrapDistribution
from bootstream.statistics.moments import from_sum, sum_of_squares
from bootstream.statistics.shares import as_share
from bootstream.sums import Distinct, Moments, Sums


def per_entity(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """Σ value / distinct entities."""
    entities, _ = sums[Distinct].counts()
    # Sums do not hold the spread of the entities' totals. That of the events moves with it.
    spread = sum_of_squares(sums[Moments]) / entities / entities[0]
    return from_sum(sums, definition, entities, textbook_replicates=lambda: spread)


def conversion(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """The share of entities with any value above zero."""
    entities, converted = sums[Distinct].counts()
    values, trials = converted / entities, round(entities[0])
    textbook = values * (1 - values) / trials
    share = BootstrapDistribution(
        values,
        sums[Moments].n,
        float(trials),
        textbook_variance=float(textbook[0]),
        textbook_replicates=lambda: textbook,
        is_independent=True,
    )
    return as_share(share, trials, dependent=False)
