"""Asking questions of files. The question is known first, so only the sums it needs are made."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from bootstream.askable import Askable
from bootstream.buckets import Bucket, Span, Timeline
from bootstream.cell_table import CellTable
from bootstream.cells import Runs, time_range
from bootstream.definition import Definition
from bootstream.errors import UsageError
from bootstream.events.batch import Events
from bootstream.files import Files
from bootstream.queries import Query, quantile_level
from bootstream.reading import NO_SUCH_GROUP, Reading, Request, Selection, Supplier, about_rejects
from bootstream.tally import Tally

T = TypeVar("T")


class FileMetric(Askable):
    """Files with a metric's keys. What else a question needs of the metric is switched on."""

    def __init__(self, files: Files, keys: Mapping[str, Any]) -> None:
        self._files, self._keys = files, keys

    def _supplier(self, query: Query) -> Supplier:
        return FileSupplier(self._files, Definition.parse(_keys_for(query, self._keys)))


def _keys_for(query: Query, given: Mapping[str, Any]) -> dict[str, Any]:
    asked, keys = dict(query), dict(given)
    stat = asked.get("stat", "")
    fields = [part for name in asked.get("by", ()) for part in name.split(",")]
    pairs = query.where if fields else (*asked.get("baseline", ()), *query.where)
    fields += [pair.partition(":")[0] for pair in pairs if ":" in pair]
    keys["group_by"] = list(dict.fromkeys([*keys.get("group_by", ()), *fields]))
    if quantile_level(stat):
        keys["quantiles"] = True
    if stat in ("per_entity", "conversion") or (asked.get("split") and keys.get("entities")):
        keys["distinct"] = True
    if query.method in ("exact", "posterior") and stat == "mean":
        keys["binary"] = True
    return keys


@dataclass(frozen=True)
class FileSupplier:
    files: Files
    definition: Definition

    @property
    def name(self) -> str:
        return self.files.name

    def read(self, request: Request) -> Reading:
        selection = request.selection
        spans = _in_pieces(request.plan(self._timeline())) if request.plan else None
        table, tally = CellTable(self.definition), Tally()
        for events, part_of_tally in _read_ahead(self.files.events(self.definition)):
            tally += part_of_tally
            events = table.admit(_selected(events, selection))
            runs = Runs.all_time(events) if spans is None else _runs_in(events, spans)
            request.check_size(self.definition, len({*table.cells}.union(*runs.cells)))
            table.add(runs.sums(self.definition, request.kinds))
        warnings = about_rejects(tally)
        if tally.counted and not table.groups:
            warnings.append(NO_SUCH_GROUP)
        merged = Selection(selection.by, selection.by, {})
        return Reading.merge(merged, spans, table.groups, table.parts(request.kinds), warnings)

    def _timeline(self) -> Timeline:
        if not self.definition.time:
            raise UsageError("a window or a series needs the events' times; name them with --time")
        ranges = (time_range(events) for events, _ in self.files.events(self.definition))
        if not (times := [time for found in ranges for time in found or ()]):
            return Timeline(now=0)
        return Timeline(max(times) + 1, min(times), max(times))


def _selected(events: Events, selection: Selection) -> Events:
    """Narrow and merge before `max_groups` applies, so that it limits only the answer's rows."""
    if selection.where:
        kept = np.array([selection.keeps(group) for group in events.groups], bool)
        events = events.take(kept[events.group_index])
        groups = [group for group, keep in zip(events.groups, kept, strict=True) if keep]
        events = replace(
            events, groups=groups, group_index=(np.cumsum(kept) - 1)[events.group_index]
        )
    return events.regrouped([selection.project(group) for group in events.groups])


def _in_pieces(spans: list[Span]) -> list[Span]:
    """A file needs no tiers: its buckets are the pieces between the ends of the spans."""
    edges = _edges(spans)
    places = {edge: place for place, edge in enumerate(edges)}
    return [
        replace(span, buckets=tuple(map(_piece, edges[places[span.since] : places[span.until]])))
        for span in spans
    ]


def _runs_in(events: Events, spans: list[Span]) -> Runs:
    edges = _edges(spans)
    events = events.take((events.times >= edges[0]) & (events.times < edges[-1]))
    slots = np.searchsorted(edges, events.times, side="right") - 1
    return Runs.by_slot(events, slots, [[_piece(edge)] for edge in edges])


def _edges(spans: list[Span]) -> list[int]:
    return sorted({end for span in spans for end in (span.since, span.until)})


def _piece(start: int) -> Bucket:
    return Bucket("piece", start)


def _read_ahead(chunks: Iterator[T]) -> Iterator[T]:
    """Parse the next chunk on another thread while this one is weighted."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = reader.submit(next, chunks, None)
            yield chunk
