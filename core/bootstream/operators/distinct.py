"""Distinct entities are counted for every subset of the group fields, so no count is ever added.

A user seen in two countries is then one user of their variant, and one user in all.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations

from bootstream.cells.source import Selection
from bootstream.errors import UsageError, quoted
from bootstream.schema.groups import Group
from bootstream.store.layout import Rollup
from bootstream.sums.distinct import Distinct
from bootstream.sums.total import Sums


def rollups_of(fields: tuple[str, ...], group: Group) -> Iterator[Rollup]:
    for size in range(len(fields) + 1):
        yield from combinations(zip(fields, group, strict=True), size)


def roll_up(fields: tuple[str, ...], groups: Mapping[Group, Distinct]) -> dict[Rollup, Distinct]:
    parts: dict[Rollup, list[Distinct]] = {}
    for group, part in groups.items():
        for rollup in rollups_of(fields, group):
            parts.setdefault(rollup, []).append(part)
    return {rollup: Sums.of(same)[Distinct] for rollup, same in parts.items()}


def rollups_for(selection: Selection, groups: Iterable[Group]) -> dict[Rollup, Group]:
    """The rollup that answers each row of a selection, with one of the groups in it."""
    for name, values in selection.where.items():
        if len(values) > 1 and name not in selection.by:
            raise UsageError(
                f"merging several values of {quoted(name)} could count an entity twice; keep one "
                "value in where, or add the field to by"
            )
    used = {*selection.by, *selection.where}
    return {
        tuple(pair for pair in zip(selection.fields, group, strict=True) if pair[0] in used): group
        for group in groups
    }
