"""The value of a statistic, or of its comparison with a baseline, in every replicate."""

import math
from collections.abc import Iterator
from itertools import islice

from bootstream.cells import SumsSource
from bootstream.inference import finite, infer
from bootstream.questions.arms import pair_arms
from bootstream.questions.compare import comparing_scope, two_windows
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.scope import Envelope, Scope
from bootstream.results import Answer, Replicates
from bootstream.results.pages import joined
from bootstream.schema import BaselineWindow, EffectQuery, GroupValues, ReplicatesQuery
from bootstream.statistics import BootstrapDistribution
from bootstream.sums import Sums

_PAGE_NUMBERS = 20_000  # a few megabytes, even as rows of CSV

Labelled = tuple[GroupValues, GroupValues | None, BootstrapDistribution]
"""A group, its baseline if it is compared with one, and the statistic or the effect."""


def answer(source: SumsSource, query: ReplicatesQuery) -> Answer[Replicates]:
    return joined(pages(source, query))


def pages(source: SumsSource, query: ReplicatesQuery) -> Iterator[Answer[Replicates]]:
    """The answer, with some of its rows at a time."""
    count, found, envelope = distributions(scope_of(source, query), query)
    per_page = max(_PAGE_NUMBERS // source.definition.replicates, 1)
    for _ in range(0, count or 1, per_page):
        results = [
            Replicates(
                group=group,
                baseline=baseline,
                stat=query.stat,
                estimate=finite(result.estimate),
                n=(result.sides[0] if result.sides else result).n,
                replicates=[x if math.isfinite(x) else None for x in result.values[1:].tolist()],
                warnings=infer(result, query.interval(source.definition)).warnings,
            )
            for group, baseline, result in islice(found, per_page)
        ]
        yield Answer[Replicates](results=results, **envelope)


def scope_of(source: SumsSource, query: EffectQuery) -> Scope:
    """The scope, split by the arms' field if the query compares groups."""
    return comparing_scope(source, query) if query.compares else Scope.of(source, query, query.by)


def distributions(scope: Scope, query: EffectQuery) -> tuple[int, Iterator[Labelled], Envelope]:
    """The number of rows; each group's statistic or each effect; the answer's other fields."""
    evaluation = Evaluation.with_effects(scope.source.definition, query)
    label = scope.selection.label
    if isinstance(query, BaselineWindow) and query.compares_windows:
        sides, _, envelope = two_windows(scope, evaluation, query)
        effects = ((label(g), None, sides.effect(evaluation, g, g)) for g in sides.ours)
        return len(sides.ours), effects, envelope
    snapshot = scope.read(evaluation.statistic.kinds)
    groups, warnings = snapshot.sums[0], evaluation.warnings(snapshot)
    if not query.compares:
        envelope = scope.envelope(snapshot, *warnings)
        return len(groups), ((label(g), None, evaluation(groups[g])) for g in groups), envelope
    arms = pair_arms(groups, scope.selection, query.baseline)
    found = (
        (label(group), label(base), evaluation(groups[group], groups.get(base, Sums())))
        for group, base in arms.pairs
    )
    return len(arms.pairs), found, scope.envelope(snapshot, *warnings, *arms.warnings)
