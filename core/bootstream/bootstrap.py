"""A bootstrap of data frames, in this process."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bootstream.askable import Askable
from bootstream.cell_table import CellTable
from bootstream.definition import Definition
from bootstream.errors import DefinitionConflictError, UsageError
from bootstream.events.extract import extract
from bootstream.events.frames import to_frame
from bootstream.keys import position_keys
from bootstream.queries import Query
from bootstream.reading import (
    Reading,
    Request,
    Supplier,
    about_rejects,
    refuse_windows_without_sums,
)
from bootstream.sums import Sums
from bootstream.tally import Tally

_CHUNK_ROWS = 250_000


class Bootstrap(Askable):
    """Running sums of the events given to `update`. It takes the keys of a metric.

    >>> orders = Bootstrap(value="amount", entities=["user"])
    >>> orders.update({"user": [1, 1, 2], "amount": [10, 20, 60]}).estimate("mean")[0].estimate
    30.0

    Two of them add, and one can be pickled to be sent to another machine. It is not safe to
    update one from two threads at once.
    """

    def __init__(self, **keys: Any) -> None:
        self._table = CellTable(Definition.parse(keys))
        self._tally = Tally()

    @property
    def definition(self) -> Definition:
        return self._table.definition

    @property
    def tally(self) -> Tally:
        """How many events were counted, filtered and rejected, with the first rejects."""
        return self._tally

    def update(self, data: Any) -> Self:
        """Add a Polars, pandas or Arrow table, a dict of arrays or a list of dicts.

        A bad row is skipped, and shows in `tally` and in the warnings of every answer. A field
        that no row has raises `DataError`, and then nothing is added.
        """
        for chunk in to_frame(data, self.definition.fields).iter_slices(_CHUNK_ROWS):
            self._add_chunk(chunk, first=self._tally.read)
        return self

    def _add_chunk(self, chunk: Any, first: int) -> None:
        rows = np.arange(first, first + len(chunk), dtype=np.uint64)
        events, tally = extract(
            self.definition,
            chunk,
            position_keys=lambda: position_keys("", rows),
            locate=lambda row: f"row {first + row}",
        )
        self._table.add_tiered(events)
        self._tally += tally

    def __add__(self, other: "Bootstrap") -> "Bootstrap":
        if not isinstance(other, Bootstrap):
            return NotImplemented
        if differences := self.definition.differences(other.definition):
            raise DefinitionConflictError(f"these bootstraps differ in {', '.join(differences)}")
        cells = other._table.cells
        if not self.definition.entities and self._tally.read:
            # Both numbered their events from zero, so both used the same weights. Shuffling one's
            # replicates makes them independent, as the weights of different events must be.
            shuffle = np.random.default_rng([self._tally.read, other._tally.read])
            order = np.append(0, 1 + shuffle.permutation(self.definition.replicates))
            cells = {
                cell: Sums.of(part.reordered(order) for part in sums.parts.values())
                for cell, sums in cells.items()
            }
        total = Bootstrap(**dict(self.definition))
        total._tally = self._tally + other._tally
        for table in (self._table, other._table):
            total._table.take_in(table)
        total._table.add(self._table.cells)
        total._table.add(cells)
        return total

    def __radd__(self, other: object) -> "Bootstrap":
        """Lets `sum` add a list of them."""
        return Bootstrap(**dict(self.definition)) + self if other == 0 else NotImplemented

    def __repr__(self) -> str:
        keys = self.definition.model_dump(mode="json", exclude_defaults=True)
        shown = ", ".join(f"{key}={value!r}" for key, value in keys.items())
        return f"<Bootstrap({shown}) of {self._tally.counted:,} events>"

    def _supplier(self, query: Query) -> Supplier:
        return _TableSupplier(self.definition.value or "events", self._table, self._tally)


@dataclass(frozen=True)
class _TableSupplier:
    name: str
    table: CellTable
    tally: Tally

    @property
    def definition(self) -> Definition:
        return self.table.definition

    def read(self, request: Request) -> Reading:
        if request.plan and not self.definition.time:
            raise UsageError("a window or a series needs the events' times; set time to a field")
        refuse_windows_without_sums(request)
        spans = request.plan(self.table.timeline) if request.plan else None
        parts = self.table.parts(request.kinds)
        return Reading.merge(
            request.selection, spans, self.table.groups, parts, about_rejects(self.tally)
        )
