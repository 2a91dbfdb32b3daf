"""Collecting the values that metrics read, so that decoded events need not be kept."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeVar

from bootstream.events.records import paths, to_text, values_at
from bootstream_consumers.decoding.projection import Projection

NAME_SAMPLE = 100  # events searched for "did you mean": more find rarer names, but take longer
LATER_NAME_SAMPLE = 4  # from each further window of text: 256 more in a chunk of 8 MiB
MAX_NAMES = 10_000  # no more events are searched after this many; real events have far fewer
T = TypeVar("T")


class FieldValues:
    """The values of some fields, for events in order. With a projection, events are its records."""

    def __init__(self, fields: Collection[str], projection: Projection | None) -> None:
        self.by_field: dict[str, list[Any]] = {field: [] for field in fields}
        self._values_at = projection.values_at if projection else values_at
        self._unseen = set(fields)
        self.rows = 0
        self.names: dict[str, None] = {}
        """The field names in the events given to `search`."""

    def add(self, records: Sequence[Any], *, compact: bool) -> None:
        """With `compact`, lists and objects become text now, as they would in their column."""
        for field, kept in self.by_field.items():
            values = self._values_at(records, field)
            if compact and not {list, dict}.isdisjoint(map(type, values)):
                values = [to_text(v) if type(v) in (list, dict) else v for v in values]
            if field in self._unseen and any(value is not None for value in values):
                self._unseen.remove(field)
            kept += values
        self.rows += len(records)

    def search(self, events: Iterable[Any]) -> None:
        """Note the names in these events, if some field has had no value so far."""
        if self._unseen and len(self.names) < MAX_NAMES:
            self.names |= dict.fromkeys(paths(events))


def sample(items: Sequence[T], size: int = NAME_SAMPLE) -> Sequence[T]:
    """At most `size` items, evenly spaced."""
    return items[:: len(items) // size + 1]
