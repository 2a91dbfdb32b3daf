"""Many questions about one metric from few reads of the store."""

from collections.abc import Iterator, Sequence

from bootstream.cells import Request, Snapshot, SumsSource
from bootstream.metrics.base import Metric
from bootstream.metrics.live import LiveMetric
from bootstream.questions.defaults import with_defaults
from bootstream.questions.estimate import estimates_together
from bootstream.results import Estimate
from bootstream.schema import EstimateQuery, Query
from bootstream.store import Fetched


class CachedMetric(Metric):
    """Reads each window once, and adds that up for any grouping.

    Answers about one window therefore describe the same instant. Make one for each round of
    questions, on one thread: it never reads a window again.
    """

    replay = None

    def __init__(self, metric: LiveMetric, *, limited: bool = True) -> None:
        """Without `limited`, no read is refused as too large."""
        self._reader = metric._store.reader(metric.name, limited=limited)
        self.name, self.definition = metric.name, self._reader.definition
        self._reads: list[tuple[Request, Fetched]] = []

    def estimates(self, stats: Sequence[str], **parameters: object) -> Iterator[Estimate]:
        """The rows of `estimate` for several statistics, at less cost than one at a time."""
        queries = (EstimateQuery.parse({"stat": stat, **parameters}) for stat in stats)
        return estimates_together(self, [with_defaults(q, self.definition) for q in queries])

    def _source(self, query: Query) -> SumsSource:
        return self

    def read(self, request: Request) -> Snapshot:
        if request.rollup_kinds:  # which rollups are read depends on the grouping
            return self._reader.read(request)
        for earlier, fetched in self._reads:
            same_groups = earlier.selection.where == request.selection.where
            if same_groups and set(request.kinds) <= set(earlier.kinds):
                spans = request.plan(fetched.timeline) if request.plan else None
                if spans == fetched.spans:
                    return fetched.snapshot(request)
        fetched = self._reader.fetch(request)
        # Keeping the plan would put the sums in a reference cycle, which is freed late.
        self._reads.append((Request(request.kinds, request.selection), fetched))
        return fetched.snapshot(request)
