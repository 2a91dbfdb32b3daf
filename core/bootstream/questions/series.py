"""An estimate, or a comparison, over time."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, chain
from typing import Any

from xxhash import xxh3_128_digest

from bootstream.cells import Snapshot, SumsSource
from bootstream.cells.budget import BUDGET_BYTES, CACHE, Spill
from bootstream.questions import windows
from bootstream.questions.arms import Arms, with_themselves
from bootstream.questions.baseline_windows import read_steps
from bootstream.questions.compare import (
    Sides,
    checked_arms,
    comparing_scope,
    comparisons,
    with_holm,
)
from bootstream.questions.estimate import estimates
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.scope import Envelope, Scope
from bootstream.results import Answer, ComparisonStep, EstimateStep, Step
from bootstream.results.pages import joined
from bootstream.schema import Group, SeriesQuery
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
    scope = comparing_scope(source, query) if compares else Scope.of(source, query, query.by)
    evaluation = Evaluation.with_effects(source.definition, query)
    snapshot, sides, arms, envelope = _read(scope, evaluation, query, compares)
    assert snapshot.spans
    spans, zone = snapshot.spans, snapshot.timeline.zone
    parts = _parts(scope, evaluation, list(snapshot.sums[0]), arms, query.cumulative)
    steps = [part.steps(sides, snapshot.versions) for part in parts]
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
        since = zone.instant((spans[0] if query.cumulative else span).since)
        until, whole = zone.instant(span.until), list(chain(*rows))
        whole = with_holm(whole) if arms else whole
        results += [row_type(**vars(row), since=since, until=until) for row in whole]
    yield Answer[Step](results=results, **envelope)


def _read(
    scope: Scope, evaluation: Evaluation, query: SeriesQuery, compares: bool
) -> tuple[Snapshot, list[Sides], Arms | None, Envelope]:
    """The steps, the sums that each compares, the pairs of groups, and the other fields."""
    kinds, sliding = evaluation.statistic.kinds, not query.cumulative
    if query.earlier:
        is_total = evaluation.statistic.is_total
        both = read_steps(
            scope, query.earlier, query.step, kinds, is_total=is_total, cumulative=query.cumulative
        )
        snapshot = both.snapshot
        sides = list(map(Sides, snapshot.sums, both.baseline_sums, both.lengths))
        envelope = both.envelope(*evaluation.warnings(snapshot), sliding=sliding)
        return snapshot, sides, with_themselves(snapshot.sums[0]), envelope
    snapshot = scope.read(kinds, partial(windows.steps, query, query.step))
    arms, warnings = None, evaluation.warnings(snapshot)
    if compares:
        arms, _ = checked_arms(scope, snapshot.sums[0], query.baseline, query.split)
        warnings += arms.warnings
    envelope = scope.envelope(snapshot, *warnings, sliding=sliding)
    return snapshot, [Sides(sums, sums) for sums in snapshot.sums], arms, envelope


@dataclass(frozen=True)
class _Part:
    """Some of the rows of every step: those of `groups`, or with `arms` those of its pairs."""

    scope: Scope
    evaluation: Evaluation
    groups: Sequence[Group]
    arms: Arms | None
    cumulative: bool

    def steps(
        self, sides: Sequence[Sides], versions: Sequence[bytes] | None
    ) -> Iterator[Sequence[Any]]:
        """The rows of each step. Those of a step whose sums are unchanged come from the cache."""
        if versions and self.cumulative:
            versions = list(accumulate(versions, lambda a, b: xxh3_128_digest(a + b)))
        if self.evaluation.method in SIMULATED:  # its rows depend on the draws for earlier ones
            versions = None
        if len(sides) * len(sides[0].ours) > _MAX_CACHED_ROWS:
            versions = None
        subject, so_far, added = self._subject(), Sides({}, {}), 0
        for at, step in enumerate(sides):
            key = versions and (subject, versions[at], step.lengths)
            if key and (rows := CACHE.get(key, None)) is not None:
                yield rows
                continue
            if self.cumulative:
                so_far = step = reduce(self._added, sides[added : at + 1], so_far)
                added = at + 1
            yield (rows := self._rows(step))
            if key:
                CACHE.put(key, None, rows, (1 + len(rows)) * _CACHED_ROW_BYTES)

    def _added(self, so_far: Sides, step: Sides) -> Sides:
        def add(totals: Mapping[Group, Sums], more: Mapping[Group, Sums]) -> dict[Group, Sums]:
            return {g: totals.get(g, Sums()) + more.get(g, Sums()) for g in self.groups}

        ours = add(so_far.ours, step.ours)
        theirs = ours if step.theirs is step.ours else add(so_far.theirs, step.theirs)
        return Sides(ours, theirs, step.lengths)

    def _rows(self, sides: Sides) -> Sequence[Any]:
        if self.arms:
            return comparisons(self.scope, self.evaluation, sides, self.arms)
        return estimates(self.scope, self.evaluation, sides.ours)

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
