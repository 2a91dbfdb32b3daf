"""Many questions about one metric from few reads of the store."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bootstream.cells import Request, Selection, Snapshot, SumsSource
from bootstream.metrics.base import Metric
from bootstream.schema import Group, Query, sort_key
from bootstream.sums import Part, Sums


class CachedMetric(Metric):
    """Reads each window once, split by `by`, and merges that for any coarser grouping.

    Answers about one window therefore describe the same instant. Make one for each round of
    questions: it never reads a window again.
    """

    replay = None

    def __init__(self, metric: Metric, by: Sequence[str]) -> None:
        self._uncached, self._by = metric._source(Query()), tuple(by)
        self.name, self.definition = self._uncached.name, self._uncached.definition
        self._reads: list[tuple[Request, Snapshot]] = []

    def _source(self, query: Query) -> SumsSource:
        return self

    def read(self, request: Request) -> Snapshot:
        wanted = request.selection
        if request.rollup_kinds or not set(wanted.by) <= set(self._by):
            return self._uncached.read(request)
        snapshot = self._read_once(replace(request, selection=replace(wanted, by=self._by)))
        sums = [_merged(groups, replace(wanted, fields=self._by)) for groups in snapshot.sums]
        # The "(other)" group does not affect an answer that merges all groups.
        grouped = wanted.by or wanted.where
        warnings = [each for each in snapshot.warnings if grouped or each.code != "too_many_groups"]
        return replace(snapshot, sums=sums, warnings=warnings)

    def _read_once(self, request: Request) -> Snapshot:
        for earlier, snapshot in self._reads:
            if earlier.selection == request.selection and set(request.kinds) <= set(earlier.kinds):
                spans = request.plan(snapshot.timeline) if request.plan else None
                if spans == snapshot.spans:
                    return snapshot
        snapshot = self._uncached.read(request)
        # Keeping the plan would put the sums in a reference cycle, which is freed late.
        self._reads.append((replace(request, plan=None), snapshot))
        return snapshot


def _merged(groups: Mapping[Group, Sums], selection: Selection) -> dict[Group, Sums]:
    parts: dict[Group, list[Part]] = {} if selection.by else {(): []}
    for group, sums in groups.items():
        parts.setdefault(selection.project(group), []).extend(sums.parts.values())
    return {group: Sums.of(parts[group]) for group in sorted(parts, key=sort_key)}
