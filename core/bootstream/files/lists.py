"""Reading into the lists of a file: paths such as `items[0].price` in a table, and `unnest`."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from bootstream.errors import DataError, quoted
from bootstream.events.nested import below
from bootstream.events.records import side_by_side
from bootstream.events.unnesting import unnest
from bootstream.files import names
from bootstream.files.chunks import Chunk
from bootstream.schema import Definition
from bootstream.schema.paths import field_suggestion, is_within, list_of


def has_lists(definition: Definition) -> bool:
    """Whether the metric unnests a list, or has a path that enters one."""
    return bool(definition.unnest) or any(map(list_of, definition.inputs))


class ListReader:
    """Turns chunks of the fields that a file stores into chunks of a metric's inputs."""

    def __init__(
        self,
        inputs: Sequence[str],
        unnest: str | None,
        columns: Sequence[str] | None,
        label: str,
        optional: Collection[str] = (),
    ) -> None:
        """`columns` are a table's. JSON has none, and its reader follows any path itself.

        An `optional` input that the table lacks is null.
        """
        self._inputs, self._unnest, self._label, self._optional = inputs, unnest, label, optional
        self._seen: set[str] = set()
        self._names: list[str] = []
        self._sources: dict[str, tuple[str, str]] = {}
        """For each input that the file may have, its column and the rest of its path."""
        for field in inputs:
            if columns is None or names.find(field, columns, label) is not None:
                self._sources[field] = field, ""
            elif (entered := list_of(field)) and names.find(entered[0], columns, label) is not None:
                self._sources[field] = entered
            elif unnest in (None, field) and field not in optional:
                names.require(field, columns, label)
        self.stored = list(dict.fromkeys(column for column, _ in self._sources.values()))
        """The fields to read from the file."""

    def may_have(self, field: str) -> bool:
        """Whether the file has a column for an input, or has no columns to tell by."""
        return field in self._sources

    def expand(self, chunk: Chunk) -> Chunk:
        """Raises `DataError` for a path that the type of its column rules out."""
        absent, columns = dict(chunk.absent), []
        for field in self._inputs:
            stored, rest = self._sources.get(field, (None, ""))
            column = below(chunk.frame[stored], rest) if stored else None
            if column is None:
                if not self._unnest and field not in self._optional:
                    raise DataError(
                        f"{self._label}: the elements of {quoted(stored)} have no field for "
                        f"{quoted(field)}"
                    )
                column, absent[field] = pl.repeat(None, len(chunk), eager=True), ""
            columns.append(column.alias(field))
        chunk = replace(chunk, frame=side_by_side(columns, len(chunk)), absent=absent)
        return self._unnested(chunk, self._unnest) if self._unnest else chunk

    def _unnested(self, chunk: Chunk, path: str) -> Chunk:
        found = unnest(chunk.frame, path)
        parents, self._names = found.parents, self._names or found.names
        self._seen |= {
            field
            for field in chunk.absent
            if field != path and (field not in found.absent or is_within(field, found.names))
        }
        absent = {
            field: (field != path and field_suggestion(field, self._names)) or suggested
            for field, suggested in chunk.absent.items()
            if field not in self._seen
        }
        return replace(
            chunk,
            frame=found.frame,
            lines=chunk.lines[parents],
            unreadable={int(found.first_rows[row]): why for row, why in chunk.unreadable.items()},
            absent=absent,
            flagged={
                c: np.flatnonzero(np.isin(parents, rows)) for c, rows in chunk.flagged.items()
            },
        )
