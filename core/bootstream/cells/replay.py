"""Sums from events that can be read again, such as a file's. Only the needed sums are built."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bootstream.cells.buckets import Bucket, Span, Timeline
from bootstream.cells.event_times import EventTimes, implausible_time_warnings
from bootstream.cells.knots import CovariateSummary
from bootstream.cells.memory import CellTable
from bootstream.cells.multinomial import multinomial_sums
from bootstream.cells.partition import Cell, SortedEvents
from bootstream.cells.selection import Selection, where_warnings
from bootstream.cells.source import Batches, Replay, Request, Snapshot, check_read_size
from bootstream.errors import UsageError
from bootstream.events.batch import Events
from bootstream.kernel import Mask
from bootstream.schema import Definition, Group, Tally
from bootstream.schema.tally_warnings import table_warnings
from bootstream.sums import Kind, Sums

# This many chunks are summed while the next is read. With one, cores would idle between chunks.
_PARALLEL_CHUNKS = 2


@dataclass(frozen=True)
class ReplaySource:
    """A `SumsSource` that sums the events again for each request."""

    name: str
    replay: Replay

    @cached_property
    def definition(self) -> Definition:
        """The definition with all knots and levels. Finding any that are missing reads the data."""
        return CovariateSummary.of(self.replay).resolve(self.replay.definition)

    def read(self, request: Request) -> Snapshot:
        definition, selection = self.definition, request.selection.spelled_as(())
        timeline, spans = self._plan(request)
        classic = definition.weights == "multinomial"
        if classic and len(spans or ()) > 1 and request.rollup_kinds:
            raise UsageError("a series of distinct entities cannot use multinomial weights")
        table, tally = CellTable(self.name, definition), Tally()
        chunks, unmatched = self.replay.batches(definition), selection.unmatched(())
        size = _Size(definition, request.kinds)
        named: dict[Group, None] = {}
        running: deque[Future[dict[Cell, Sums]]] = deque()
        with ThreadPoolExecutor(_PARALLEL_CHUNKS) as pool:
            for events, chunk_tally in _concatenated(chunks) if classic else chunks:
                tally += chunk_tally
                unmatched &= selection.unmatched(events.groups)
                events = _selected(events, selection)
                if len(named) < definition.max_groups:
                    named |= dict.fromkeys(events.groups)
                slices = _sorted(table.admit(_within(events, spans)), spans)
                size.add(slices)
                if classic:
                    table.add(multinomial_sums(definition, slices, request.kinds))
                    continue
                if len(running) == _PARALLEL_CHUNKS:
                    table.add(running.popleft().result())
                running.append(pool.submit(slices.sums, definition, request.kinds))
            for summing in running:
                table.add(summing.result())
        # Groups with no events in the window still have rows, but take no other group's place.
        table.groups.update(list(named)[: definition.max_groups])
        warnings = table_warnings(tally) + implausible_time_warnings(timeline, definition)
        if tally.counted and selection.where:
            warnings += where_warnings(unmatched, any_kept=bool(table.groups))
        merged = Selection(selection.by, selection.by, {})
        return Snapshot.merge(merged, timeline, spans, table.groups, table.parts(), warnings)

    def events(self, request: Request) -> Iterator[Events]:
        """Yield the events that `read` would sum."""
        selection, (_, spans) = request.selection.spelled_as(()), self._plan(request)
        for events, _ in self.replay.batches(self.definition):
            yield _sorted(_within(_selected(events, selection), spans), spans).events

    def _plan(self, request: Request) -> tuple[Timeline, list[Span] | None]:
        if not request.plan:
            return Timeline(now=0), None
        if not self.definition.time:
            raise UsageError(
                "a window or a series needs the events' times; set time to a field (--time)"
            )
        batches = self.replay.batches(self.definition)
        times = sum((EventTimes.of(events.times) for events, _ in batches), EventTimes())
        timeline = replace(times.timeline(), zone=self.definition.zone)
        return timeline, _in_pieces(request.plan(timeline))


class _Size:
    """The memory that the cells of one read will take, known before they are summed."""

    def __init__(self, definition: Definition, kinds: Sequence[Kind]) -> None:
        self._definition, self._kinds = definition, kinds
        self._events: Counter[Cell] = Counter()
        self._bytes = 0

    def add(self, slices: SortedEvents) -> None:
        """Raises `UsageError` if the cells become too large."""
        for (cell,), count in zip(slices.cells, np.diff(slices.offsets).tolist(), strict=True):
            before, self._events[cell] = self._events[cell], self._events[cell] + count
            self._bytes += self._of(before + count) - (before and self._of(before))
        check_read_size(len(self._events), self._bytes)

    def _of(self, events: int) -> int:
        return sum(kind.size_for(self._definition, events) for kind in self._kinds)


def _concatenated(chunks: Batches) -> Batches:
    if every := list(chunks):
        batches, tallies = zip(*every, strict=True)
        yield Events.concatenate(batches), sum(tallies, Tally())


def _selected(events: Events, selection: Selection) -> Events:
    """Filter and merge before `max_groups` applies, so that it limits only the answer's rows."""
    if selection.where:
        kept = np.array([selection.keeps(group) for group in events.groups], bool)
        events = _only(events, kept[events.group_index])
    return events.regrouped([selection.project(group) for group in events.groups])


def _within(events: Events, spans: list[Span] | None) -> Events:
    if spans is None:
        return events
    edges, wanted = _edges(spans), {bucket for span in spans for bucket in span.buckets}
    is_wanted = np.array([False, *(_piece(edge) in wanted for edge in edges)])
    return _only(events, is_wanted[np.searchsorted(edges, events.times, side="right")])


def _only(events: Events, rows: Mask) -> Events:
    """Keep only these rows, and only the groups that occur in them."""
    events = events.take(rows)
    kept = np.bincount(events.group_index, minlength=len(events.groups)) > 0
    groups = [group for group, keep in zip(events.groups, kept, strict=True) if keep]
    return replace(events, groups=groups, group_index=(np.cumsum(kept) - 1)[events.group_index])


def _in_pieces(spans: list[Span]) -> list[Span]:
    """Give the spans their own buckets, one between each two edges. Raw events need no tiers."""
    edges = _edges(spans)
    index = {edge: at for at, edge in enumerate(edges)}
    return [
        replace(span, buckets=tuple(map(_piece, edges[index[span.since] : index[span.until]])))
        for span in spans
    ]


def _sorted(events: Events, spans: list[Span] | None) -> SortedEvents:
    if spans is None:
        return SortedEvents.all_time(events)
    edges = _edges(spans)
    slots = np.searchsorted(edges, events.times, side="right") - 1
    return SortedEvents.by_slot(events, slots, [[_piece(edge)] for edge in edges])


def _edges(spans: list[Span]) -> list[int]:
    return sorted({end for span in spans for end in (span.since, span.until)})


def _piece(start: int) -> Bucket:
    return Bucket("piece", start)
