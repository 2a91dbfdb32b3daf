"""Filtering and merging groups."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from bootstream.errors import UsageError, quoted, suggestion
from bootstream.schema import (
    Caveat,
    Definition,
    Group,
    GroupValues,
    Rollup,
    as_text,
    sort_key,
    spelled_as,
)

_MAX_NAMED = 10  # values in one warning, so that it stays a few lines long


@dataclass(frozen=True)
class Selection:
    """Which of a metric's groups a question keeps (`where`), and how it merges them (`by`)."""

    fields: tuple[str, ...]
    by: tuple[str, ...]
    where: Mapping[str, frozenset[str | None]]

    @classmethod
    def parse(cls, definition: Definition, by: Sequence[str], where: Sequence[str]) -> Self:
        """Raises `UsageError` for an unknown field, or a condition that is not `field:value`."""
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

    def spelled_as(self, groups: Collection[Group]) -> Self:
        """The same selection, with the values of `where` in the Unicode form of these groups."""
        where = {}
        for name, values in self.where.items():
            known = {group[self.fields.index(name)] for group in groups}
            where[name] = frozenset(spelled_as(value, known) for value in values)
        return replace(self, where=where)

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
        """The row of the answer that a group is merged into: its values of the `by` fields."""
        return tuple(group[self.fields.index(name)] for name in self.by)

    def rows(self, groups: Iterable[Group]) -> tuple[dict[Group, Group], list[Group]]:
        """The row of each group that is kept, and all rows in the order of an answer."""
        projected = {group: self.project(group) for group in groups if self.keeps(group)}
        return projected, sorted(set(projected.values()), key=sort_key) if self.by else [()]

    def rollups(self, groups: Iterable[Group]) -> dict[Rollup, Group]:
        """Each row's rollup, with one of its groups. Raises `UsageError` if a row needs two."""
        for name, values in self.where.items():
            if len(values) > 1 and name not in self.by:
                raise UsageError(
                    f"merging several values of {quoted(name)} could count an entity twice; keep "
                    "one value in where, or add the field to by"
                )
        used = [
            (at, name) for at, name in enumerate(self.fields) if name in {*self.by, *self.where}
        ]
        return {tuple((name, group[at]) for at, name in used): group for group in groups}

    def label(self, projected: Group) -> GroupValues:
        return dict(zip(self.by, projected, strict=True))


def split_pair(pair: str, fields: Iterable[str]) -> tuple[str, str | None] | None:
    """Split `field:value`, or return None for an unknown field. Both parts may contain colons."""
    for name in sorted(fields, key=len, reverse=True):
        if pair.startswith(f"{name}:"):
            return name, as_text(pair[len(name) + 1 :])
    return None


def where_warnings(unmatched: Collection[tuple[str, str | None]], any_kept: bool) -> list[Caveat]:
    """A warning if a value in `where`, or `where` as a whole, matches no group."""
    named = sorted(f"{name} {quoted(value or '')}" for name, value in unmatched)
    if not named and any_kept:
        return []
    more = f", or {len(named) - _MAX_NAMED:,} more" if named[_MAX_NAMED:] else ""
    listed = " or ".join(named[:_MAX_NAMED])
    cause = f"No event has {listed}{more}" if named else "No group matches where"
    return [Caveat(code="no_such_group", message=f"{cause}; check the spelling.")]
