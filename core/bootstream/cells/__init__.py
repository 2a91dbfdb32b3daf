"""Cells: the sums of one group in one time bucket. How they are made, held in memory and read."""

from bootstream.cells.aggregation import Delta, aggregate
from bootstream.cells.buckets import (
    ALL_TIME,
    KEEP_ALL,
    TIERS,
    Bucket,
    Horizons,
    Span,
    Timeline,
    advance,
    ceiling,
    floor,
)
from bootstream.cells.joined import JoinedSource
from bootstream.cells.knots import CovariateSummary
from bootstream.cells.memory import CellTable
from bootstream.cells.multinomial import MultinomialWeights
from bootstream.cells.partition import Cell
from bootstream.cells.replay import ReplaySource
from bootstream.cells.selection import Selection, split_pair
from bootstream.cells.source import Batches, Plan, Replay, Request, Snapshot, SumsSource

__all__ = [
    "ALL_TIME", "KEEP_ALL", "TIERS", "Batches", "Bucket", "Cell", "CellTable", "CovariateSummary",
    "Delta", "Horizons", "JoinedSource", "MultinomialWeights", "Plan", "Replay", "ReplaySource",
    "Request", "Selection", "Snapshot", "Span", "SumsSource", "Timeline", "advance", "aggregate",
    "ceiling", "floor", "split_pair",
]  # fmt: skip
