"""A bootstrap of data frames, in this process."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import polars as pl

from bootstream.cells import Batches, CellTable, Replay, ReplaySource, SumsSource
from bootstream.errors import DataError, DefinitionConflictError
from bootstream.events.frames import CHUNK_ROWS, metric_frame
from bootstream.events.raw import RawEvents
from bootstream.events.transform import transform
from bootstream.metrics.base import Metric
from bootstream.operators import RecordsInMemory, deduplicate_in_memory, without_duplicates
from bootstream.questions.defaults import check_defaults
from bootstream.schema import Definition, Query, Tally, with_signature_of
from bootstream.sums import Sums


class Bootstrap(Metric):
    """An online bootstrap in this process: add events with `update`, and ask at any time.

    It answers all the `Questions`, such as `estimate` and `compare`. By default it keeps sums and
    not events. It can be pickled. Only one thread at a time may update it.

    Args:
        keep_events: Keep the columns that it reads, and sum them for each question, so that it can
            answer all that a file can. Multinomial weights, and covariates whose knots or levels
            are not listed, turn this on.
        **keys: The keys of a `[metrics.NAME]` table in a settings file. The main ones follow.

    Keyword Args:
        value (str): The field to measure. Without it, events are only counted.
        entities (str | list[str]): The fields that make events dependent, such as a user's id.
        group_by (str | list[str]): The fields that questions may split or narrow by.
        time (str): The field with the event's time, for windows and `series`.
        method (str): The method of a question that names none. `calibrated` is recommended.
        quantiles (bool): Keep what the median and percentiles need.
        distinct (bool): Keep what `per_entity` and `conversion` need.
        replicates (int): How many replicates. The default is 1,000.

    Raises:
        UsageError: A key is unknown or invalid.

    Examples:
        >>> import bootstream
        >>> orders = {"user": [n % 100 for n in range(1000)], "amount": [10, 20, 30, 60] * 250}
        >>> revenue = bootstream.Bootstrap(value="amount", entities=["user"], method="calibrated")
        >>> [row] = revenue.update(orders).estimate("mean")
        >>> print(f"{row.estimate:.1f}, from {row.low:.1f} to {row.high:.1f}")
        30.0, from 26.1 to 34.2
    """

    @with_signature_of(Definition)
    def __init__(self, *, keep_events: bool = False, **keys: Any) -> None:
        definition = Definition.parse(keys)
        check_defaults(definition)
        vector = definition.vector
        name = definition.value or (vector if isinstance(vector, str) else "events")
        self._table = CellTable(name, definition)
        self._dimensions = definition.dimensions
        self._ids = RecordsInMemory()
        self._frames: list[pl.DataFrame] = []
        self._keeps_events = (
            keep_events
            or definition.weights == "multinomial"
            or not all(covariate.is_resolved for covariate in definition.covariates)
        )

    @property
    def definition(self) -> Definition:
        """The metric's keys, with their defaults filled in."""
        return self._table.definition

    @property
    def tally(self) -> Tally:
        """How many events were counted, filtered and rejected, with the first rejects."""
        return self._table.tally

    def update(self, data: Any) -> Self:
        """Add events.

        An invalid row is rejected, and appears in `tally` and in every answer's warnings.

        Args:
            data: A Polars, pandas or Arrow table, a dict of arrays, or a list of dicts.

        Returns:
            This bootstrap, so that calls can be chained.

        Raises:
            DataError: The data cannot be read as a table, or no row has a field that the metric
                needs. Then nothing is added.
        """
        for frame in metric_frame(data, self.definition).iter_slices(CHUNK_ROWS):
            raw = RawEvents.numbered(frame, first=self.tally.read)
            events, validation = transform(self.definition, raw, dimensions=self._dimensions)
            self._dimensions = events.dimensions or self._dimensions
            events, tally = deduplicate_in_memory(
                self.definition, events, validation.tally(), self._ids
            )
            if self._keeps_events:
                # Polars may share a numpy array's memory, which the caller is free to reuse.
                self._frames.append(frame[np.arange(len(frame))] if frame.width else frame)
            else:
                self._table.add_events(events)
            self._table.tally += tally
        return self

    def _replay(self, definition: Definition) -> Batches:
        return without_duplicates(definition, self._transformed(definition))

    def _transformed(self, definition: Definition) -> Batches:
        first = 0
        for frame in self._frames:
            raw = RawEvents.numbered(frame, first)
            events, validation = transform(definition, raw, dimensions=self._dimensions)
            yield events, validation.tally()
            first += len(frame)

    def __add__(self, other: "Bootstrap") -> "Bootstrap":
        """Make a new bootstrap of the events of both, as `a + b` or `sum([a, b])`.

        Raises:
            DefinitionConflictError: They differ in a key that changes the sums, such as `seed`.
            DataError: They have events with the same `event_id`.
        """
        if not isinstance(other, Bootstrap):
            return NotImplemented
        if differences := self._differences(other):
            raise DefinitionConflictError(f"these bootstraps differ in {', '.join(differences)}")
        if self._ids.overlap(other._ids):
            raise DataError(
                "these bootstraps have events with the same event_id, which would count twice; "
                "split the events by id, or give them all to one bootstrap"
            )
        cells = other._table.cells
        if not self.definition.entities and self.tally.read:
            # Both numbered their events from zero, so both used the same weights. Shuffling one's
            # replicates makes them independent, as the weights of different events must be.
            shuffle = np.random.default_rng([self.tally.read, other.tally.read])
            order = np.append(0, 1 + shuffle.permutation(self.definition.replicates))
            cells = {
                cell: Sums.of(part.reordered(order) for part in sums.parts.values())
                for cell, sums in cells.items()
            }
        total = self._empty()
        total._frames = self._frames + other._frames
        total._ids = self._ids + other._ids
        total._dimensions = self._dimensions or other._dimensions
        total._table.merge(self._table)
        total._table.merge(replace(other._table, cells=cells))
        return total

    def __radd__(self, other: object) -> "Bootstrap":
        """Lets `sum` add a list of them."""
        return self._empty() + self if other == 0 else NotImplemented

    def _differences(self, other: "Bootstrap") -> list[str]:
        if differences := self.definition.differences(other.definition):
            return differences
        if self._keeps_events != other._keeps_events:
            return ["keep_events"]
        if self._dimensions and other._dimensions not in (None, self._dimensions):
            return [f"dimensions ({self._dimensions} and {other._dimensions})"]
        return []

    def _empty(self) -> "Bootstrap":
        return Bootstrap(keep_events=self._keeps_events, **dict(self.definition))

    def __repr__(self) -> str:
        keys = self.definition.model_dump(mode="json", exclude_defaults=True)
        shown = ", ".join(f"{key}={value!r}" for key, value in keys.items())
        return f"<Bootstrap({shown}) of {self.tally.counted:,} events>"

    def _source(self, query: Query) -> SumsSource:
        if self._keeps_events:
            return ReplaySource(self._table.name, Replay(self._replay, self.definition))
        return self._table
