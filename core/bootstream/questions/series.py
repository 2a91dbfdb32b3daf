"""An estimate, or a comparison, over time."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, chain
from typing import Any

from xxhash import xxh3_128_digest

from bootstream.cells import Snapshot, SumsSource
from bootstream.cells.budget import BUDGET_BYTES, CACHE, Spill
from bootstream.questions import windows
from bootstream.questions.arms import Arms, arm_fields
from bootstream.questions.compare import checked_arms, comparisons, with_holm
from bootstream.questions.estimate import estimates
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.scope import Scope
from bootstream.results import Answer, ComparisonStep, EstimateStep, Step
from bootstream.results.pages import joined
from bootstream.schema import Group, SeriesQuery, instant
from bootstream.statistics.parametric import SIMULATED
from bootstream.sums import Sums

_PAGE_ROWS = 2000  # a few megabytes
_CACHED_ROW_BYTES = 2400  # as tracemalloc measures a row with a warning
_MAX_CACHED_ROWS = BUDGET_BYTES // 4 // _CACHED_ROW_BYTES  # more would push out all else
_RUNNING_BYTES = 16 * 2**20  # of cumulative sums at a time; more groups than fit take turns


def answer(source: SumsSource, query: SeriesQuery) -> Answer[Step]:
    return joined(pages(source, query))


def pages(source: SumsSource, query: SeriesQuery) -> Iterator[Answer[Step]]:
    """The answer, with some of its steps at a time."""
    compares = query.compares or bool(query.split)
    by = arm_fields(source.definition, query.by, query.baseline) if compares else query.by
    scope = Scope.of(source, query, by)
    evaluation = Evaluation.with_effects(source.definition, query)
    snapshot = scope.read(evaluation.statistic.kinds, partial(windows.steps, query, query.step))
    assert snapshot.spans
    groups, spans = snapshot.sums[0], snapshot.spans
    arms = checked_arms(scope, groups, query.baseline, query.split) if compares else None
    warnings = evaluation.warnings(snapshot) + (arms.warnings if arms else [])
    envelope = scope.envelope(snapshot, *warnings, sliding=not query.cumulative)
    parts = list(_parts(scope, evaluation, list(groups), arms, query.cumulative))
    steps = [part.steps(snapshot) for part in parts]
    if len(steps) > 1:
        # Each part ends before the next begins, so that only its own sums are in memory.
        spill = Spill()
        steps = [map(spill.read, [spill.write(rows) for rows in each]) for each in steps]

    row_type: type[Step] = ComparisonStep if compares else EstimateStep
    results: list[Step] = []
    for span, *rows in zip(spans, *steps, strict=True):
        if len(results) >= _PAGE_ROWS:
            yield Answer[Step](results=results, **envelope)
            results = []
        since = instant((spans[0] if query.cumulative else span).since)
        until, whole = instant(span.until), list(chain(*rows))
        whole = with_holm(whole) if arms else whole
        results += [row_type(**vars(row), since=since, until=until) for row in whole]
    yield Answer[Step](results=results, **envelope)


@dataclass(frozen=True)
class _Part:
    """Some of the rows of every step: those of `groups`, or with `arms` those of its pairs."""

    scope: Scope
    evaluation: Evaluation
    groups: Sequence[Group]
    arms: Arms | None
    cumulative: bool

    def steps(self, snapshot: Snapshot) -> Iterator[Sequence[Any]]:
        """The rows of each step. Those of a step whose sums are unchanged come from the cache."""
        subject, versions = self._subject(), snapshot.versions
        if versions and self.cumulative:
            versions = list(accumulate(versions, lambda a, b: xxh3_128_digest(a + b)))
        if self.evaluation.method in SIMULATED:  # its rows depend on the draws for earlier ones
            versions = None
        if len(snapshot.sums) * len(snapshot.sums[0]) > _MAX_CACHED_ROWS:
            versions = None
        so_far, added = dict.fromkeys(self.groups, Sums()), 0
        for at, sums in enumerate(snapshot.sums):
            if versions and (rows := CACHE.get((subject, versions[at]), None)) is not None:
                yield rows
                continue
            if self.cumulative:
                for step in snapshot.sums[added : at + 1]:
                    so_far = {g: total + step.get(g, Sums()) for g, total in so_far.items()}
                sums, added = so_far, at + 1
            yield (rows := self._rows(sums))
            if versions:
                CACHE.put((subject, versions[at]), None, rows, (1 + len(rows)) * _CACHED_ROW_BYTES)

    def _rows(self, sums: Mapping[Group, Sums]) -> Sequence[Any]:
        if self.arms:
            return comparisons(self.scope, self.evaluation, sums, self.arms)
        return estimates(self.scope, self.evaluation, sums)

    def _subject(self) -> Hashable:
        """A hash of all that the rows depend on, apart from the sums."""
        selection, evaluation = self.scope.selection, self.evaluation
        where = {field: sorted(values, key=str) for field, values in selection.where.items()}
        asked = evaluation, self.scope.interval, selection.by, where, self.groups, self.arms
        return xxh3_128_digest(ascii(asked).encode())


def _parts(
    scope: Scope, evaluation: Evaluation, groups: list[Group], arms: Arms | None, cumulative: bool
) -> Iterator[_Part]:
    size = sum(kind.size(evaluation.definition) for kind in evaluation.statistic.kinds)
    count = len(arms.pairs if arms else groups)
    per_part = max(_RUNNING_BYTES // size, 1) if cumulative else count or 1
    for first in range(0, count, per_part):
        if arms:
            pairs = arms.pairs[first : first + per_part]
            needed = list(dict.fromkeys(chain(*pairs)))
            yield _Part(scope, evaluation, needed, arms._replace(pairs=pairs), cumulative)
        else:
            yield _Part(scope, evaluation, groups[first : first + per_part], None, cumulative)
