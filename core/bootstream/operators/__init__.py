"""Stateful operators: the pipeline steps that need to remember something about each entity."""

from bootstream.operators.distinct import TABLES
from bootstream.operators.registry import operators_of
from bootstream.operators.state import Lookup, StateUpdate, Table

__all__ = ["TABLES", "Lookup", "StateUpdate", "Table", "operators_of"]
