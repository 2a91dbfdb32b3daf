"""What an interval would have claimed if it took events to be independent."""

from math import sqrt
from statistics import NormalDist

from bootstream.results import Estimate, Result
from bootstream.schema import IntervalOptions
from bootstream.statistics import true_design_effect


class Textbook(Result):
    """The interval that assumes independent events: how many times too narrow, and its coverage."""

    too_narrow: float
    coverage: float


def textbook(row: Estimate, options: IntervalOptions) -> Textbook | None:
    """None if the row has no interval, or its statistic has no textbook formula."""
    if not row.design_effect or row.low is None:
        return None
    design_effect = row.design_effect
    if not options.calibrate:  # The overcount of product weights is no fault of the textbook.
        design_effect = true_design_effect(design_effect, options.entity_fields)
    normal, too_narrow = NormalDist(), sqrt(design_effect)
    z = -normal.inv_cdf((1 - row.level) / 2) / too_narrow
    return Textbook(too_narrow=too_narrow, coverage=2 * normal.cdf(z) - 1)
