"""Many questions about one metric from few reads of the store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from bootstream.cells import Request, Selection, Snapshot, SumsSource
from bootstream.metrics.base import Metric
from bootstream.schema import Group, Query, sort_key
from bootstream.sums import Part, Sums


class CachedMetric(Metric):
    """Reads each window once, split by `by`, and merges that for any coarser grouping.

    Answers about one window therefore describe the same instant. Make one for each round of
    questions: it never reads a window again.
    """

    def __init__(self, metric: Metric, by: Sequence[str]) -> None:
        self._shared = _SharedSource(metric._source(Query()), by)

    def _source(self, query: Query) -> SumsSource:
        return self._shared


@dataclass(frozen=True)
class _Read:
    request: Request
    """Without its plan, which would tie all the sums into a cycle that is freed late."""
    snapshot: Snapshot

    def serves(self, request: Request) -> bool:
        if request.selection.where != self.request.selection.where:
            return False
        if not set(request.kinds) <= set(self.request.kinds):
            return False
        spans = request.plan(self.snapshot.timeline) if request.plan else None
        return spans == self.snapshot.spans


class _SharedSource:
    replay = None

    def __init__(self, source: SumsSource, by: Sequence[str]) -> None:
        self.name, self.definition = source.name, source.definition
        self._source, self._by = source, tuple(by)
        self._reads: list[_Read] = []

    def read(self, request: Request) -> Snapshot:
        wanted = request.selection
        if request.rollup_kinds or not set(wanted.by) <= set(self._by):
            return self._source.read(request)
        snapshot = next((read.snapshot for read in self._reads if read.serves(request)), None)
        if snapshot is None:
            snapshot = self._source.read(replace(request, selection=replace(wanted, by=self._by)))
            self._reads.append(_Read(replace(request, plan=None), snapshot))
        # Where no group is singled out, it does not matter that some were pooled.
        pooling_shows = bool(wanted.by or wanted.where)
        return Snapshot(
            snapshot.timeline,
            snapshot.spans,
            [_merged(groups, replace(wanted, fields=self._by)) for groups in snapshot.sums],
            [each for each in snapshot.warnings if pooling_shows or each.code != "too_many_groups"],
        )


def _merged(groups: Mapping[Group, Sums], selection: Selection) -> dict[Group, Sums]:
    piles: dict[Group, list[Part]] = {} if selection.by else {(): []}
    for group, sums in groups.items():
        piles.setdefault(selection.project(group), []).extend(sums.parts.values())
    return {group: Sums.of(piles[group]) for group in sorted(piles, key=sort_key)}
