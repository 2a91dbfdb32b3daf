"""The keys of an entity field."""

from typing import NamedTuple

import polars as pl

from bootstream.events.placeholders import are_placeholders
from bootstream.events.texts import read_ids
from bootstream.kernel import Keys, Mask


class EntityColumn(NamedTuple):
    """By row. A key is meaningless where the row has a fault."""

    keys: Keys
    faults: dict[str, Mask]
    placeholders: Mask


def read_entities(column: pl.Series, seed: int, name: str | None = None) -> EntityColumn:
    """Validate and hash the ids. A name is part of the hash: by default, the column's."""
    from bootstream.kernel.hashing import column_keys  # late, as queries do not need numba

    texts, name = read_ids(column), name or column.name
    ids, faults = texts.levels, texts.faults
    if ids.has_nulls():
        ids, faults = ids.fill_null(""), {"missing": texts.rows_where(ids.is_null())} | faults
    keys = column_keys(ids, name, seed)[texts.index]
    return EntityColumn(keys, faults, are_placeholders(keys, name, seed))
