"""Stateful operators: the pipeline steps that need to remember something about each entity."""

from bootstream.operators.deduplication import (
    EVENT_IDS,
    deduplicate,
    deduplicate_in_memory,
    without_duplicates,
)
from bootstream.operators.distinct import TABLES
from bootstream.operators.join import is_record, join, join_all
from bootstream.operators.memory import RecordsInMemory
from bootstream.operators.registry import operators_of, run_operators
from bootstream.operators.state import Lookup, Packed, Records, StateUpdate, Table

__all__ = [
    "EVENT_IDS", "TABLES", "Lookup", "Packed", "Records", "RecordsInMemory", "StateUpdate", "Table",
    "deduplicate", "deduplicate_in_memory", "is_record", "join", "join_all", "operators_of",
    "run_operators", "without_duplicates",
]  # fmt: skip
