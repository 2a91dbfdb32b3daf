"""What an erasure will remove, and the cells that it rebuilds from. Nothing is changed here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bootstream.cells import ALL_TIME, Bucket
from bootstream.errors import quoted
from bootstream.schema import Group
from bootstream.store.entries import Lists, count_events
from bootstream.store.erasure.plan import RangePlan, expired_error
from bootstream.store.reading.blocks import Block, Blocks
from bootstream.store.reading.view import View
from bootstream.sums import Moments, kinds_of


@dataclass(frozen=True)
class Cells:
    """Some cells of a group. They can be gone through again, and are not all in memory."""

    found: Sequence[tuple[Block, int]]

    def __iter__(self) -> Iterator[Lists]:
        return (block.lists(index) for block, index in self.found)


class Survey:
    """With no `plan`, the groups are erased whole."""

    def __init__(self, view: View, groups: Sequence[Group], plan: RangePlan | None) -> None:
        """Reads the store. `view` is of every bucket. Raises `Conflict` or `StoreError`."""
        self.view, self.plan, self._definition = view, plan, view.meta.definition
        self._blocks = Blocks(view, limited=False)
        stored = [bucket for bucket in view.versions if bucket != ALL_TIME]
        if plan is None:
            self._blocks.want_cells([ALL_TIME], (Moments,), groups)
        else:
            if not plan.takes_expired:
                inside = [b for b in plan.rebuilds[ALL_TIME].erased if b in view.versions]
                groups = list({g: None for _, cells in view.cells(inside, groups) for g in cells})
            needed = {b for whole, r in plan.rebuilds.items() for b in (whole, *r.kept, *r.erased)}
            sources = [bucket for bucket in view.versions if bucket in needed]
            self._blocks.want_cells(sources, kinds_of(self._definition), groups)
        self._blocks.fetch()
        self._cells: dict[Group, dict[Bucket, tuple[Block, int]]] = {group: {} for group in groups}
        for bucket in self._blocks.by_bucket:
            for group, block, index in self._blocks.cells([bucket]):
                self._cells[group][bucket] = block, index

        self.deleted: dict[Group, list[Bucket]] = {group: [] for group in groups}
        """For each group that may have events to erase, the buckets whose cells go whole."""
        deleted = plan.deleted(stored, view.meta.definition.zone) if plan else [*view.versions]
        for bucket, cells in view.cells(deleted, groups):
            for group in cells:
                self.deleted[group].append(bucket)

    def cells(self, group: Group, buckets: Sequence[Bucket]) -> Cells:
        """Those of the buckets that the group has, out of the ones that the plan names."""
        return Cells(list(filter(None, map(self._cells[group].get, buckets))))

    def is_emptied(self, group: Group) -> bool:
        """Whether a group loses all its events."""
        return not (self.plan and self.cells(group, self.plan.rebuilds[ALL_TIME].kept).found)

    def events(self, group: Group) -> int:
        """How many a group loses. Raises `UsageError` if one of its cells cannot be rebuilt."""

        def count(*buckets: Bucket) -> int:
            return sum(count_events(each, self._definition) for each in self.cells(group, buckets))

        if not (plan := self.plan):
            return count(ALL_TIME)
        for whole, parts in plan.rebuilds.items():
            unplaced = count(whole) - count(*parts.kept, *parts.erased)
            if unplaced and not (whole == ALL_TIME and plan.takes_expired):
                which = f" of {quoted(', '.join(value or '' for value in group))}" * bool(group)
                cause = f"{unplaced:,} of the events{which} are in no bucket"
                raise expired_error(self.view.meta.timeline(0), cause, bool(self._definition.time))
        return count(ALL_TIME) - count(*plan.rebuilds[ALL_TIME].kept)
