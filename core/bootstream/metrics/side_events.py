"""The events that tables have given one side of an experiment."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import polars as pl

from bootstream.cells.event_times import EventTimes
from bootstream.events.batch import Events
from bootstream.metrics.frame_table import FrameTable
from bootstream.metrics.routing import Match
from bootstream.operators import RecordsInMemory, deduplicate_in_memory
from bootstream.schema import Caveat, Side, Tally
from bootstream.schema.tally_warnings import table_warnings


@dataclass
class SideEvents:
    """They are kept transformed, and without duplicates."""

    title: str
    """Such as `the outcome "revenue"`, for errors."""
    side: Side
    tally: Tally = field(default_factory=Tally)
    times: EventTimes = field(default_factory=EventTimes)
    nearest: Match | None = None
    """Of the table that came nearest to having all its fields."""
    _batches: list[Events] = field(default_factory=list)
    _ids: RecordsInMemory = field(default_factory=RecordsInMemory)

    @property
    def has_fitted(self) -> bool:
        """Whether some table has had every field that it needs."""
        return self.nearest is not None and self.nearest.fits

    def add(self, match: Match, batches: Iterable[tuple[Events, Tally]]) -> None:
        """Add what it has read of one table, which may be nothing."""
        if self.nearest is None or match.distance < self.nearest.distance:
            self.nearest = match
        for batch in batches:
            events, tally = deduplicate_in_memory(self.side, *batch, self._ids)
            self._batches.append(events)
            self.tally += tally
            self.times += EventTimes.of(events.times)

    def events(self) -> Events:
        if not self._batches:
            empty = pl.DataFrame(schema=dict.fromkeys(self.side.inputs, pl.String))
            return next(FrameTable(empty, self.side.inputs).events(self.side))[0]
        self._batches = [Events.concatenate(self._batches)]
        return self._batches[0]

    def warnings(self) -> list[Caveat]:
        if self.has_fitted:
            found = table_warnings(self.tally)
        else:
            cause = f": {self.nearest.fault.removesuffix('?')}" if self.nearest else ""
            end = "?" if "did you mean" in cause else "."
            found = [Caveat(code="no_data", message=f"No table has given any events{cause}{end}")]
        # The scorecard adds the outcomes' names, and merges warnings that they share.
        about = "the exposures" if self.side.role == "exposure" else "the outcome's events"
        return [Caveat(code=each.code, message=f"For {about}: {each.message}") for each in found]
