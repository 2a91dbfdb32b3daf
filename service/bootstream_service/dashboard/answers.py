"""The answers for all of a view's groups. They are the costly part, so its pages share them."""

import threading
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bootstream.cells import Selection
from bootstream.metrics.cached import CachedMetric
from bootstream.questions.arms import arm_fields
from bootstream.questions.defaults import with_defaults
from bootstream.results import Answer, Comparison, Estimate, Status
from bootstream.schema import MINUTE, PER_ENTITY_STATS, Caveat, Definition, GroupValues
from bootstream.statistics import statistic_for
from bootstream_service.dashboard.feeds import pause_after
from bootstream_service.dashboard.query import DISPLAY, Panels, ViewQuery
from bootstream_service.dashboard.verdict import Verdict, verdicts

_KEPT = 8  # A choice: each holds a few kilobytes for every group.

GroupKey = tuple[str | None, ...]


def key_of(group: GroupValues) -> GroupKey:
    return tuple(group.values())


class Version(NamedTuple):
    """While this is the same, a metric's answers are."""

    basis: tuple[Definition, int]
    """If this differs, earlier answers are wrong, and not only late."""
    progress: object

    @classmethod
    def of(cls, status: Status) -> "Version":
        # Windows move by whole minutes, so an idle metric is read once a minute.
        progress = status.read, status.last_commit, status.warnings, time.time() // MINUTE
        return cls((status.definition, status.erased), progress)


@dataclass(frozen=True)
class Answers:
    """A row for every group. Nothing here depends on the parameters in `DISPLAY`."""

    total: Answer[Estimate] | None
    is_total: bool
    """The statistic grows with the length of its window, as a count or a sum does."""
    total_change: Comparison | None
    groups: Sequence[Estimate]
    entities: dict[GroupKey, int]
    """For a per-entity statistic: how many each group has, and under () the total."""
    comparisons: Answer[Comparison] | None
    verdicts: Sequence[Verdict]
    one_look: bool
    warnings: dict[str, list[Caveat]]
    refusals: dict[str, str]


def compares(query: ViewQuery) -> bool:
    return query.compares or bool(query.split)


def resolved(query: ViewQuery, definition: Definition) -> ViewQuery:
    """With the metric's defaults. Raises `UsageError` for a field that it does not group by."""
    query = with_defaults(query, definition)
    has_arms = compares(query) and not query.compares_windows
    by = arm_fields(definition, query.by, query.baseline) if has_arms else query.by
    return query.model_copy(update={"by": Selection.parse(definition, by, query.where).by})


def read_answers(metric: CachedMetric, query: ViewQuery) -> Answers:
    """`query` is `resolved`. May raise `StoreError`."""
    panels = Panels(metric, query)
    # With only a baseline window, the window is all that comes after it.
    window = {} if query.windowed else {"since": query.baseline_until}
    total = panels.ask("total", "estimate", by=(), **window)
    groups = panels.ask("groups", "estimate", **window) if query.by else total
    # An anytime interval needs a window that only grows.
    one_look = query.slides or query.compares_windows
    comparisons = decisive = total_change = None
    if compares(query):
        comparisons = decisive = panels.ask("comparisons", "compare")
        if not one_look and query.method != "anytime":
            decisive = panels.ask("verdicts", "compare", method="anytime")
        elif comparisons is None:
            panels.refusals["verdicts"] = panels.refusals["comparisons"]
    if query.compares_windows and query.by:
        total_change = panels.ask("total_change", "compare", by=())
    return Answers(
        total=total,
        is_total=total is not None and statistic_for(query.stat, metric.definition).is_total,
        total_change=total_change[0] if total_change else None,
        groups=list(groups or ()),
        entities=_entities(panels, query) if total and query.stat in PER_ENTITY_STATS else {},
        comparisons=comparisons,
        verdicts=verdicts(decisive, one_look=one_look) if decisive else [],
        one_look=one_look,
        warnings=panels.warnings,
        refusals=panels.refusals,
    )


def _entities(panels: Panels, query: ViewQuery) -> dict[GroupKey, int]:
    """The effective sample of a conversion is its number of entities."""
    return {
        key_of(row.group): round(row.effective_n or 0)
        for by in {(), query.by}
        for row in panels.ask("entities", "estimate", stat="conversion", method="normal", by=by)
        or ()
    }


class _Entry(NamedTuple):
    version: Version
    answers: Answers
    fresh_until: float


class SharedAnswers:
    """The latest answers to the views that were read last. Threads may share it.

    Searching, sorting or turning a page opens a new view. This saves it from computing every group
    again: it gets answers that are no older than those which the previous view was showing.
    """

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}
        self._lock = threading.Lock()

    def get(
        self, metric: CachedMetric, query: ViewQuery, version: Version
    ) -> tuple[Answers, Version]:
        """The answers, and the version that they are of, which may be before `version`."""
        key = metric.name, tuple(pair for pair in query if pair[0] not in DISPLAY)
        entry, began = self._entries.get(key), time.monotonic()
        is_recent = entry and began < entry.fresh_until and entry.version.basis == version.basis
        if entry is None or not (is_recent or entry.version == version):
            answers, now = read_answers(metric, query), time.monotonic()
            entry = _Entry(version, answers, now + pause_after(now - began))
        with self._lock:
            self._entries.pop(key, None)
            self._entries[key] = entry
            if len(self._entries) > _KEPT:
                del self._entries[next(iter(self._entries))]
        return entry.answers, entry.version
