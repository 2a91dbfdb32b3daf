"""Rows: the hashed keys and the numbers of a few events, kept in place of their sums.

A weight depends only on a key, so rows give the same sums whenever they are weighted.
"""

from typing import Any

import numpy as np

from bootstream.events.batch import Events
from bootstream.schema import Definition
from bootstream.sums.total import kinds_of


def _row_type(definition: Definition) -> np.dtype[Any]:
    """The stored form of one event, which docs/format.md describes."""
    fields: list[Any] = [
        ("keys", "<u8", (len(definition.entities) or 1,)),
        ("numbers", "<f8", (definition.width,)),
    ]
    if definition.vector:
        fields += [("times", "<i8"), ("vectors", "<f8", (definition.dimensions,))]
    if definition.join:
        fields += [("signs", "<f8")]
    return np.dtype(fields)


def row_bytes(definition: Definition) -> int:
    """The size of one row."""
    vector = 1 + (definition.dimensions or 0) if definition.vector else 0
    return 8 * ((len(definition.entities) or 1) + definition.width + vector + bool(definition.join))


def max_rows(definition: Definition) -> int:
    """The most rows that a stored cell keeps. More would be larger than sums, or slower to read."""
    if not definition.sparse:
        return 0
    kinds = kinds_of(definition)
    same_size = sum(kind.size(definition) for kind in kinds) // row_bytes(definition)
    return min(same_size, max(kind.worth_rows for kind in kinds))


def to_rows(definition: Definition, events: Events) -> np.ndarray[Any, Any]:
    """An array of records in the stored form, with one for each event."""
    rows = np.empty(len(events), _row_type(definition))
    for field in rows.dtype.names or ():
        rows[field] = getattr(events, field)
    return rows


def from_rows(definition: Definition, data: bytes) -> Events:
    """The events of some rows' bytes, as one group. Raises `ValueError` if they do not fit."""
    rows = np.frombuffer(data, _row_type(definition))
    zeros = np.zeros(len(rows), np.int64)
    times, vectors = (rows["times"], rows["vectors"]) if definition.vector else (zeros, None)
    signs = rows["signs"] if definition.join else None
    return Events(rows["keys"], rows["numbers"], [()], zeros, times, vectors, signs=signs)
