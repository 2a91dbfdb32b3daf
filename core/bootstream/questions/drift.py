"""Whether the vectors of two groups, or of two windows, differ."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bootstream.cells.buckets import Span, Timeline
from bootstream.cells.source import Request, SumsSource
from bootstream.errors import UsageError
from bootstream.inference.interval import holm
from bootstream.questions import windows
from bootstream.questions.arms import Arms, comparing_by
from bootstream.questions.compare import NOTHING_TO_COMPARE
from bootstream.questions.scope import Scope
from bootstream.results.answer import Caveat, GroupValues
from bootstream.results.drift import Drift, DriftTest
from bootstream.schema.durations import instant, seconds
from bootstream.schema.queries import DriftQuery, Query
from bootstream.statistics.projections import Pooled, operations, p_value, unpaired
from bootstream.sums.moments import Moments
from bootstream.sums.sample import Sample
from bootstream.sums.total import Sums

MAX_OPERATIONS = 1e12
_KINDS = (Moments, Sample)
_FEW_VECTORS = 5


@dataclass(frozen=True)
class _Pair:
    group: GroupValues
    baseline: GroupValues | None
    ours: Sums
    theirs: Sums

    @property
    def counts(self) -> list[int]:
        return [len(sums[Sample].keys) if sums else 0 for sums in (self.ours, self.theirs)]

    @property
    def dimensions(self) -> int | None:
        either = self.ours or self.theirs
        return either[Sample].vectors.shape[1] if either else None


def answer(source: SumsSource, query: DriftQuery) -> Drift:
    if not source.definition.vector:
        raise UsageError("drift needs a metric with a vector (for a file, --vector)")
    pairs, envelope = (_windows if query.compares_windows else _groups)(source, query)
    work = sum(
        operations(sum(pair.counts), pair.dimensions or 0, query.projections, query.permutations)
        for pair in pairs
    )
    if work > MAX_OPERATIONS:
        raise UsageError(
            f"these tests need {work / MAX_OPERATIONS:.1f} times the arithmetic that a question "
            "may take; use fewer projections, permutations or groups, or a smaller sample_size"
        )
    rows = [_test(pair, query, source.definition.seed) for pair in pairs]
    if (tests := sum("p_value" in row for row in rows)) > _alpha(query) * (query.permutations + 1):
        message = (
            f"With {query.permutations:,} permutations the least adjusted p-value is "
            f"{min(tests / (query.permutations + 1), 1):.2g}, so no difference can be found; "
            "use more permutations."
        )
        envelope["warnings"].append(Caveat(code="few_permutations", message=message))
    for row, adjusted in zip(rows, holm([row.get("p_value") for row in rows]), strict=True):
        if adjusted is not None:
            row |= {"p_adjusted": adjusted, "differs": adjusted <= _alpha(query)}
    return Drift(results=[DriftTest(**row) for row in rows], **envelope)


def _alpha(query: DriftQuery) -> float:
    return 1 - query.level + 1e-12


def _groups(source: SumsSource, query: DriftQuery) -> tuple[list[_Pair], dict[str, Any]]:
    if not (query.by or source.definition.group_by):
        raise UsageError(
            "drift compares two groups or two windows; name a group field with by, or a "
            "baseline window with earlier, or with baseline_since and baseline_until"
        )
    scope = Scope.of(source, query, comparing_by(source.definition, query.by, query.baseline))
    snapshot = scope.read(_KINDS)
    groups, label = snapshot.sums[0], scope.selection.label
    arms = Arms.among(groups, scope.selection.by, query.baseline)
    pairs = [
        _Pair(label(group), label(base), groups[group], groups.get(base, Sums()))
        for group, base in arms.pairs()
    ]
    return pairs, scope.envelope(snapshot, *arms.warnings, *[NOTHING_TO_COMPARE] * (not pairs))


def _windows(source: SumsSource, query: DriftQuery) -> tuple[list[_Pair], dict[str, Any]]:
    current: Query = query if query.windowed else Query(since=query.baseline_until)
    about_ranges: list[Caveat] = []

    def plan(timeline: Timeline) -> list[Span]:
        (now,) = windows.window(current, timeline)
        baseline = _baseline(query, current, now, timeline)
        (before,) = windows.window(baseline, timeline)
        about_ranges[:] = windows.about_range(current, timeline, [now])
        for caveat in windows.about_range(baseline, timeline, [before]):
            about_ranges.append(Caveat(code=caveat.code, message=f"Baseline: {caveat.message}"))
        if before.since < now.until and now.since < before.until:
            message = "The windows overlap, which hides some of any difference between them."
            about_ranges.append(Caveat(code="windows_overlap", message=message))
        return [now, before]

    selection = Scope.of(source, query, query.by).selection
    snapshot = source.read(Request(_KINDS, selection, plan))
    assert snapshot.spans
    (now, before), (ours, theirs) = snapshot.spans, snapshot.sums
    return [_Pair(selection.label(group), None, ours[group], theirs[group]) for group in ours], {
        "metric": source.name,
        "since": instant(now.since),
        "until": instant(now.until),
        "baseline_since": instant(before.since),
        "baseline_until": instant(before.until),
        "warnings": [*snapshot.warnings, *about_ranges],
    }


def _baseline(query: DriftQuery, current: Query, now: Span, timeline: Timeline) -> Query:
    since, until = query.baseline_since, query.baseline_until or instant(now.since)
    if query.earlier:
        lag, (start, end) = seconds(query.earlier), windows.bounds(current, timeline)
        # Widening to whole buckets must not make neighbouring windows share one.
        end = min(end - lag, now.since) if lag >= end - start else end - lag
        since, until = instant(min(start, now.since) - lag), instant(end)
    return Query.parse({"since": since if since and since < until else None, "until": until})


def _test(pair: _Pair, query: DriftQuery, seed: int) -> dict[str, Any]:
    counts = pair.counts
    row: dict[str, Any] = {
        "group": pair.group,
        "baseline": pair.baseline,
        "n": pair.ours[Moments].n if pair.ours else 0,
        "baseline_n": pair.theirs[Moments].n if pair.theirs else 0,
        "vectors": counts[0],
        "baseline_vectors": counts[1],
        "shared": 0,
        "dimensions": pair.dimensions,
        "projections": query.projections,
        "permutations": query.permutations,
        "permuted": [],
        "warnings": [],
    }
    if not (fewest := min(counts)):
        side = "in the baseline" if counts[0] else "here"
        return row | _warned("no_data", f"There are no events {side}.")
    if fewest == 1:
        return row | _warned("few_entities", "One side has one vector, which is too few to test.")
    random = np.random.default_rng(seed)
    ours, theirs = unpaired(pair.ours[Sample], pair.theirs[Sample])
    pooled = Pooled.of(ours, theirs, query.permutations, random)
    row |= {"vectors": len(ours.keys), "baseline_vectors": len(theirs.keys)}
    row["shared"] = pooled.shared
    if not pooled.rank:
        return row | _warned("no_variation", "Every vector is the same.")
    # Five pairs can be split in only 16 ways, which puts every p-value above 0.06.
    if fewest < _FEW_VECTORS or fewest == pooled.shared == _FEW_VECTORS:
        row |= _warned("few_entities", f"One side has {fewest} vectors, so little can be found.")
    projected = pooled.projected(query.projections, random)
    for name, statistics in (("hotelling", pooled.hotelling()), ("dempster", pooled.dempster())):
        if statistics is not None:
            row |= {name: float(statistics[0]), f"{name}_p_value": p_value(statistics)}
    return row | {
        "projected_dimensions": pooled.projected_dimensions,
        "statistic": float(projected[0]),
        "p_value": p_value(projected),
        "permuted": projected[1:].tolist(),
    }


def _warned(code: str, message: str) -> dict[str, Any]:
    return {"warnings": [Caveat(code=code, message=message)]}
