"""How a question gets its sums. A file, a data frame and a live metric each only supply these."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

from bootstream.cells.aggregation import Cell
from bootstream.cells.buckets import ALL_TIME, Bucket, Span, Timeline
from bootstream.cells.selection import Selection, about_where
from bootstream.errors import UsageError
from bootstream.events.batch import Events
from bootstream.schema import OTHER, Caveat, Definition, Group, Tally, sort_key
from bootstream.sums import KINDS, Kind, Part, Sums

MAX_READ_BYTES = 2**30


Plan = Callable[[Timeline], list[Span]]


@dataclass(frozen=True)
class Request:
    kinds: tuple[Kind, ...]
    selection: Selection
    plan: Plan | None = None
    """Chooses the spans to read, and may be called more than once. None reads all time."""

    @property
    def rollup_kinds(self) -> list[Kind]:
        """The kinds that do not add across cells. A store keeps them by rollup, for all time."""
        return [kind for kind in self.kinds if kind not in KINDS]

    def check_tiered(self) -> None:
        """Raises `UsageError` if sums that are kept in time buckets cannot answer this."""
        if self.plan and self.rollup_kinds:
            raise UsageError(
                "distinct entities are counted for all time only, since adding time buckets would "
                "count a returning entity twice; ask with no window, or ask a file of the events"
            )

    def check_size(self, definition: Definition, cells: int) -> None:
        size = cells * sum(kind.size(definition) for kind in self.kinds)
        if size > MAX_READ_BYTES:
            raise UsageError(
                f"this question needs {cells:,} cells, up to {size >> 20:,} MB of sums, and the "
                f"limit is {MAX_READ_BYTES >> 20:,} MB; use where, a longer step or a shorter "
                "window"
            )


@dataclass(frozen=True)
class Snapshot:
    """One consistent view of a metric's sums, merged as the selection says."""

    timeline: Timeline
    """What the request's plan chose the spans from."""
    spans: Sequence[Span] | None
    """None for all time."""
    sums: Sequence[Mapping[Group, Sums]]
    """For each span, every selected group in order, with empty sums where it had no events."""
    warnings: Sequence[Caveat]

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
        """Add `parts` into their spans and projected groups. `groups` is all the metric has."""
        projected = {group: selection.project(group) for group in groups if selection.keeps(group)}
        rows = sorted(set(projected.values()), key=sort_key) if selection.by else [()]
        covers = [(ALL_TIME,)] if spans is None else [span.buckets for span in spans]
        piles: list[dict[Group, list[Part]]] = [{row: [] for row in rows} for _ in covers]
        piles_of: dict[Bucket, list[dict[Group, list[Part]]]] = {}
        for pile, buckets in zip(piles, covers, strict=True):
            for bucket in buckets:
                piles_of.setdefault(bucket, []).append(pile)
        for (bucket, group), part in parts:
            if group in projected:
                for pile in piles_of.get(bucket, ()):
                    pile[projected[group]].append(part)
        sums = [{row: Sums.of(pile[row]) for row in rows} for pile in piles]
        return cls(timeline, spans, sums, [*warnings, *_about_groups(selection, groups, projected)])


def _about_groups(
    selection: Selection, groups: Collection[Group], kept: Collection[Group]
) -> Iterable[Caveat]:
    if (selection.by or selection.where) and (OTHER,) * len(selection.fields) in groups:
        yield Caveat(
            code="too_many_groups",
            message=f"There are more groups than max_groups. Events of the later ones count under "
            f'"{OTHER}" and are missing from every other group; raise max_groups.',
        )
    if selection.where and groups:
        yield from about_where(selection.unmatched(groups), any_kept=bool(kept))


Batches = Iterable[tuple[Events, Tally]]


@dataclass(frozen=True)
class Replay:
    """Events that can be read again under any definition, as a file's can."""

    batches: Callable[[Definition], Batches]
    """Every event from the first, at each call."""
    definition: Definition
    """As the user gave it, so it may leave knots and levels to the data."""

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
