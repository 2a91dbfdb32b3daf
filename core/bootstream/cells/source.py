"""The interface through which a question reads sums from a file, a data frame or a store."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

from bootstream.cells.buckets import ALL_TIME, Bucket, Span, Timeline
from bootstream.cells.partition import Cell
from bootstream.cells.selection import Selection, where_warnings
from bootstream.errors import UsageError, quoted
from bootstream.events.batch import Events
from bootstream.schema import OTHER, Caveat, Definition, Group, Tally, composed
from bootstream.sums import KINDS, Kind, Part, Sums

# This takes seconds to read and add. A higher limit would let one question occupy a server.
MAX_READ_BYTES = 2**30

Plan = Callable[[Timeline], list[Span]]


@dataclass(frozen=True)
class Request:
    """The sums that a question needs: which kinds, groups and spans of time."""

    kinds: tuple[Kind, ...]
    selection: Selection
    plan: Plan | None = None
    """Chooses the spans to read, and may be called more than once. None reads all time."""

    @property
    def rollup_kinds(self) -> list[Kind]:
        """The kinds that do not add across cells. A store keeps them by rollup, for all time."""
        return [kind for kind in self.kinds if kind not in KINDS]

    def check_window(self) -> None:
        """Raises `UsageError` if sums that are kept in time buckets cannot answer this."""
        if self.plan and self.rollup_kinds:
            raise UsageError(
                "distinct entities are counted for all time only, since adding time buckets would "
                "count a returning entity twice; remove the window, or query a file of the events"
            )


def check_read_size(cells: int, size: int) -> None:
    """Raises `UsageError` if the cells that a question has found so far are too large."""
    if size > MAX_READ_BYTES:
        raise UsageError(
            f"this question needs {cells:,} cells or more, and their sums are over the limit of "
            f"{MAX_READ_BYTES >> 20:,} MiB; use where, a longer step or a shorter window"
        )


@dataclass(frozen=True)
class Snapshot:
    """One consistent view of a metric's sums, merged as the selection says."""

    timeline: Timeline
    """What the request's plan chose the spans from."""
    spans: Sequence[Span] | None
    """None for all time."""
    sums: Sequence[Mapping[Group, Sums]]
    """For each span, every selected group in order, with empty sums where it had no events.

    A store makes them as they are used, so go through them in order and do not keep them all.
    """
    warnings: Sequence[Caveat]
    versions: Sequence[bytes] | None = None
    """For each span, a hash that changes when its sums do. None if the source cannot tell."""

    @classmethod
    def merge(
        cls,
        selection: Selection,
        timeline: Timeline,
        spans: Sequence[Span] | None,
        groups: Collection[Group],
        parts: Iterable[tuple[Cell, Part]],
        warnings: Iterable[Caveat],
    ) -> Self:
        """Add `parts` into their spans and projected groups. `groups` are all of the metric's."""
        selection = selection.spelled_as(groups)
        projected, rows = selection.rows(groups)
        covers = [(ALL_TIME,)] if spans is None else [span.buckets for span in spans]
        by_span: list[dict[Group, list[Part]]] = [{row: [] for row in rows} for _ in covers]
        rows_of: dict[Bucket, list[dict[Group, list[Part]]]] = {}
        for by_row, buckets in zip(by_span, covers, strict=True):
            for bucket in buckets:
                rows_of.setdefault(bucket, []).append(by_row)
        present = set()
        for (bucket, group), part in parts:
            if group in projected:
                for by_row in rows_of.get(bucket, ()):
                    by_row[projected[group]].append(part)
                    present.add(group)
        sums = [{row: Sums.of(by_row[row]) for row in rows} for by_row in by_span]
        warnings = [*warnings, *group_warnings(selection, groups, present)]
        return cls(timeline, spans, sums, warnings)


def group_warnings(
    selection: Selection, groups: Collection[Group], present: Collection[Group]
) -> Iterable[Caveat]:
    """Given all of a metric's groups, and those that have events in the answer."""
    used, at = {*selection.by, *selection.where}, selection.fields.index
    # `where` leaves the overflow groups out, so the answer cannot show whether they matter.
    overflowed = [
        name
        for name in (selection.fields if used else ())
        if any(
            group[at(name)] == OTHER for group in (groups if name in selection.where else present)
        )
    ]
    if overflowed:
        effect = "That changes no number in this answer."
        if not used.isdisjoint(overflowed):
            effect = "They are missing from their own groups; raise max_groups."
        yield Caveat(
            code="too_many_groups",
            message=f'There are more groups than max_groups, so some events count under "{OTHER}" '
            f"in {' and '.join(map(quoted, overflowed))}. {effect}",
        )
    if selection.where and groups:
        any_kept = any(map(selection.keeps, groups))
        yield from where_warnings(selection.unmatched(groups), any_kept)
    for name in dict.fromkeys((*selection.by, *selection.where)):
        printed: dict[str, str] = {}
        for value in sorted(filter(None, {group[at(name)] for group in groups})):
            if (first := printed.setdefault(composed(value).strip(), value)) != value:
                yield Caveat(
                    code="similar_groups",
                    message=f"In {quoted(name)}, {quoted(first)} and {quoted(value)} are separate "
                    "groups, though they differ only in spaces or in Unicode form. If they mean "
                    "the same, fix the data.",
                )
                break


Batches = Iterable[tuple[Events, Tally]]


@dataclass(frozen=True)
class Replay:
    """Events that can be read again under any definition, such as those of a file."""

    batches: Callable[[Definition], Batches]
    """Each call yields all the events from the start."""
    definition: Definition
    """As the user gave it, so knots and levels may be missing."""

    def redefined(self, **keys: Any) -> Self:
        """The same events with some of the metric's keys changed. Raises `UsageError`."""
        return replace(self, definition=Definition.parse(dict(self.definition) | keys))


class SumsSource(Protocol):
    """What a question reads from: a store, sums in memory, or events that are replayed."""

    @property
    def name(self) -> str: ...

    @property
    def definition(self) -> Definition: ...

    @property
    def replay(self) -> Replay | None:
        """The events themselves, or None if only their sums are kept."""

    def read(self, request: Request) -> Snapshot:
        """May block on I/O. Raises `UsageError` if it cannot give these sums correctly."""
