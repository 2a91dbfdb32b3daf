"""Stateful operators: the pipeline steps that need to remember something about each entity."""

from bootstream.operators.deduplication import (
    EVENT_IDS,
    deduplicate,
    deduplicate_in_memory,
    without_duplicates,
)
from bootstream.operators.distinct import TABLES
from bootstream.operators.memory import RecordsInMemory
from bootstream.operators.registry import operators_of
from bootstream.operators.state import Lookup, Records, StateUpdate, Table

__all__ = [
    "EVENT_IDS", "TABLES", "Lookup", "Records", "RecordsInMemory", "StateUpdate", "Table",
    "deduplicate", "deduplicate_in_memory", "operators_of", "without_duplicates",
]  # fmt: skip
