"""Many questions about one metric from few reads of the store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from bootstream.cells.buckets import Span, Timeline
from bootstream.cells.source import Request, Selection, Snapshot, SumsSource
from bootstream.metrics.base import Metric
from bootstream.schema.groups import Group, sort_key
from bootstream.schema.queries import Query
from bootstream.sums.part import Part
from bootstream.sums.total import Sums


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
    timeline: Timeline | None
    snapshot: Snapshot

    def serves(self, request: Request) -> bool:
        if request.selection.where != self.request.selection.where:
            return False
        if not set(request.kinds) <= set(self.request.kinds):
            return False
        if request.plan is None or self.timeline is None:
            return request.plan is None and self.timeline is None
        return request.plan(self.timeline) == self.snapshot.spans


class _SharedSource:
    def __init__(self, source: SumsSource, by: Sequence[str]) -> None:
        self.name, self.definition = source.name, source.definition
        self._source, self._by = source, tuple(by)
        self._reads: list[_Read] = []

    def read(self, request: Request) -> Snapshot:
        wanted = request.selection
        # Distinct counts, the kind kept for all time only, do not add across groups.
        if not all(kind.timed for kind in request.kinds) or not set(wanted.by) <= set(self._by):
            return self._source.read(request)
        known = next((read for read in self._reads if read.serves(request)), None)
        snapshot = (known or self._read_finely(request)).snapshot
        # Where no group is singled out, it does not matter that some were pooled.
        pooling_shows = bool(wanted.by or wanted.where)
        return Snapshot(
            snapshot.spans,
            [_merged(groups, replace(wanted, fields=self._by)) for groups in snapshot.sums],
            [each for each in snapshot.warnings if pooling_shows or each.code != "too_many_groups"],
        )

    def _read_finely(self, request: Request) -> _Read:
        timelines: list[Timeline] = []
        fine = replace(request, selection=replace(request.selection, by=self._by))
        if plan := request.plan:

            def noting(timeline: Timeline) -> list[Span]:
                timelines.append(timeline)
                return plan(timeline)

            fine = replace(fine, plan=noting)
        snapshot = self._source.read(fine)
        timeline = timelines[-1] if timelines else None
        self._reads.append(_Read(replace(request, plan=None), timeline, snapshot))
        return self._reads[-1]


def _merged(groups: Mapping[Group, Sums], selection: Selection) -> dict[Group, Sums]:
    piles: dict[Group, list[Part]] = {} if selection.by else {(): []}
    for group, sums in groups.items():
        piles.setdefault(selection.project(group), []).extend(sums.parts.values())
    return {group: Sums.of(piles[group]) for group in sorted(piles, key=sort_key)}
