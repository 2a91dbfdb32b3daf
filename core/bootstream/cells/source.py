"""How a question gets its sums. A file, a data frame and a live metric each only supply these."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, Self

from bootstream.cells.buckets import ALL_TIME, Bucket, Span, Timeline
from bootstream.cells.partition import Cell
from bootstream.errors import UsageError, quoted, suggestion
from bootstream.results.answer import Caveat, GroupValues
from bootstream.schema.definition import Definition
from bootstream.schema.groups import OTHER, Group, as_text, sort_key
from bootstream.schema.tally import Tally
from bootstream.sums.part import Part
from bootstream.sums.total import Kind, Sums

MAX_READ_BYTES = 2**30


@dataclass(frozen=True)
class Selection:
    """Which of a metric's groups a question keeps (`where`), and how it merges them (`by`)."""

    fields: tuple[str, ...]
    by: tuple[str, ...]
    where: Mapping[str, frozenset[str | None]]

    @classmethod
    def parse(cls, definition: Definition, by: Sequence[str], where: Sequence[str]) -> Self:
        fields = definition.group_by
        names = [part for name in by for part in ([name] if name in fields else name.split(","))]
        conditions: dict[str, frozenset[str | None]] = {}
        for condition in where:
            if ":" not in condition:
                raise UsageError(f"where: write {quoted(condition)} as field:value")
            name, value = split_pair(condition, fields) or (condition.partition(":")[0], None)
            conditions[name] = conditions.get(name, frozenset()) | {value}
        for parameter, used in (("by", names), ("where", conditions)):
            if unknown := [name for name in used if name not in fields]:
                fix = suggestion(unknown[0], fields) or "; name it in the metric's group_by"
                raise UsageError(f"{parameter}: no group field {quoted(unknown[0])}{fix}")
        return cls(fields, tuple(dict.fromkeys(names)), conditions)

    def keeps(self, group: Group) -> bool:
        return all(group[self.fields.index(name)] in kept for name, kept in self.where.items())

    def unmatched(self, groups: Collection[Group]) -> set[tuple[str, str | None]]:
        """The fields and values in `where` that none of these groups has."""
        return {
            (name, value)
            for name, kept in self.where.items()
            for value in kept - {group[self.fields.index(name)] for group in groups}
        }

    def project(self, group: Group) -> Group:
        return tuple(group[self.fields.index(name)] for name in self.by)

    def label(self, projected: Group) -> GroupValues:
        return dict(zip(self.by, projected, strict=True))


def split_pair(pair: str, fields: Iterable[str]) -> tuple[str, str | None] | None:
    """`field:value`, if it starts with one of the fields. Either may hold colons of its own."""
    for name in sorted(fields, key=len, reverse=True):
        if pair.startswith(f"{name}:"):
            return name, as_text(pair[len(name) + 1 :])
    return None


Plan = Callable[[Timeline], list[Span]]


@dataclass(frozen=True)
class Request:
    kinds: tuple[Kind, ...]
    selection: Selection
    plan: Plan | None = None
    """Chooses the spans to read, and may be called more than once. None reads all time."""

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

    spans: Sequence[Span] | None
    """None for all time."""
    sums: Sequence[Mapping[Group, Sums]]
    """For each span, every selected group in order, with empty sums where it had no events."""
    warnings: Sequence[Caveat] = field(default_factory=list)

    @classmethod
    def merge(
        cls,
        selection: Selection,
        spans: Sequence[Span] | None,
        groups: Collection[Group],
        parts: Iterable[tuple[Cell, Part]],
        warnings: Iterable[Caveat] = (),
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
        return cls(spans, sums, [*warnings, *_about_groups(selection, groups, projected)])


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


def about_where(unmatched: Collection[tuple[str, str | None]], any_kept: bool) -> list[Caveat]:
    named = sorted(f"{name} {quoted(value or '')}" for name, value in unmatched)
    if not named and any_kept:
        return []
    more = f", or {len(named) - 10:,} more" if named[10:] else ""
    cause = f"No event has {' or '.join(named[:10])}{more}" if named else "No group matches where"
    return [Caveat(code="no_such_group", message=f"{cause}; check the spelling.")]


class SumsSource(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def definition(self) -> Definition: ...

    def read(self, request: Request) -> Snapshot:
        """May block on I/O. Raises `UsageError` if it cannot give these sums rightly."""


def refuse_windows_without_sums(request: Request) -> None:
    """For sources that keep sums in tiers, where some kinds exist for all time alone."""
    if request.plan and not all(kind.timed for kind in request.kinds):
        raise UsageError(
            "distinct entities are counted for all time only, since adding time buckets would "
            "count a returning entity twice; ask with no window, or ask a file of the events"
        )


def about_filter(counted: int, filtered: int) -> list[Caveat]:
    if counted or not filtered:
        return []
    message = f"The filter has left out {filtered:,} events, and none is counted; check its values."
    return [Caveat(code="all_filtered", message=message)]


def about_tally(tally: Tally) -> list[Caveat]:
    return [*_about_rejects(tally), *about_filter(tally.counted, tally.filtered)]


def _about_rejects(tally: Tally) -> list[Caveat]:
    if not tally.rejects:
        return []
    reasons = []
    for reason, count in tally.rejects.items():
        examples = [reject for reject in tally.reject_examples if reject.reason == reason][:3]
        where = ", ".join(reject.position for reject in examples)
        if examples and examples[0].field:
            where = f"field {quoted(examples[0].field)}, {where}"
        more = ", …" if count > len(examples) else ""
        reasons.append(f"{count:,} {reason}" + (f" ({where}{more})" if examples else ""))
    message = f"{tally.rejected:,} of {tally.read:,} rows were skipped: "
    message += f"{'; '.join(reasons)}."
    if "invalid_covariate" in tally.rejects and not tally.counted:
        message += ' A covariate that holds names needs levels, as in "country:levels".'
    if "invalid_vector" in tally.rejects and not tally.counted:
        message += " A vector is one field with a list such as [1, 2], or several with a number."
    return [Caveat(code="rejected_rows", message=message)]
