"""Sums: all that is kept of a set of events. They add, in any order and any grouping."""

from bootstream.sums.distinct import Distinct
from bootstream.sums.histogram import Histogram
from bootstream.sums.moments import Moments, OutOfBag, PoissonCounts
from bootstream.sums.part import Part
from bootstream.sums.sample import Sample
from bootstream.sums.total import KINDS, Kind, Sums, kinds_of

__all__ = [
    "KINDS", "Distinct", "Histogram", "Kind", "Moments", "OutOfBag", "Part", "PoissonCounts",
    "Sample", "Sums", "kinds_of",
]  # fmt: skip
