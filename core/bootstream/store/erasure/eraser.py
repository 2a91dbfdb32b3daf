"""Erasing events. Commits wait meanwhile, and each group changes in one atomic step."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime

from bootstream.cells import ALL_TIME, Selection
from bootstream.cells.selection import where_warnings
from bootstream.errors import StoreError, UsageError, quoted
from bootstream.schema import Group, Query, iso
from bootstream.store.buckets import stored_buckets
from bootstream.store.entries import merge
from bootstream.store.erasure.changes import Changes
from bootstream.store.erasure.entities import Entities
from bootstream.store.erasure.lock import Lock
from bootstream.store.erasure.plan import RangePlan
from bootstream.store.erasure.survey import Survey
from bootstream.store.layout import Place
from bootstream.store.reading.reader import read_timeline
from bootstream.store.reading.view import Conflict, View
from bootstream.store.registry import Registry
from bootstream.sums import kinds_of

_UNFINISHED = "erase_unfinished"
_UNFINISHED_MESSAGE = "`bootstream erase` is running. If it was interrupted, run it again."


@dataclass(frozen=True)
class Erased:
    """What an erasure removes."""

    events: int
    groups: int
    range: tuple[int, int] | None
    """The range of time, widened to whole minutes. None for all the events of the groups."""


class Erasure:
    """The removal of the events of some groups, of a range of time, or of both together.

    Methods block. They raise `UsageError`, with nothing changed, if it cannot be done exactly.
    """

    def __init__(
        self,
        registry: Registry,
        name: str,
        where: Sequence[str] = (),
        since: datetime | str | None = None,
        until: datetime | str | None = None,
    ) -> None:
        if not (where or since or until):
            raise UsageError("say what to erase, with --where, --since or --until")
        meta = registry.upgraded(name) or registry.require(name)
        if meta.definition.join:
            raise UsageError(
                f"metric {quoted(name)} is an outcome of an experiment, whose entities cannot be "
                "erased; leave groups out with where, or drop it and read its sources again"
            )
        if not meta.is_upgraded:
            raise UsageError(
                f"metric {quoted(name)} is stored in format 1; start `bootstream run`, `consume` "
                "or `load` with it once, to upgrade it"
            )
        self._server, self._layout, self._definition = registry.server, meta.layout, meta.definition
        self._selection = Selection.parse(meta.definition, (), where)
        window = Query.parse({"since": since, "until": until})
        self._since, self._until = window.ends(meta.definition.zone, math.floor(time.time()))

    def preview(self) -> Erased:
        """What `run` would remove now."""
        with closing(Lock(self._server, self._layout)) as lock:
            return _erased(*self._survey(lock))

    def run(self) -> Erased:
        """Erase. After a `StoreError`, some groups may be done: run it again for the rest."""
        with closing(Lock(self._server, self._layout)) as lock:
            # 1. Check every group before any is changed.
            (survey, events), notices = self._survey(lock), self._layout.key("notices")
            changes = Changes(lock, self._layout, self._definition)
            entities = Entities(self._server, survey.view.meta, changes)
            if events:
                lock.run([("HSET", notices, _UNFINISHED, _UNFINISHED_MESSAGE)])

            # 2. Distinct entities are kept by group, and not by time.
            distinct, emptied = self._definition.distinct, set(filter(survey.is_emptied, events))
            if distinct:
                entities.recount(emptied, survey.view.groups.keys() - emptied)
            if distinct and events.keys() - emptied:
                changes.add(("HSET", notices, "entities_not_erased", _entities_notice()))

            # 3. Delete and rebuild the cells.
            for group, count in events.items():
                self._erase_cells(survey, group, changes)
                if distinct and group in emptied:
                    entities.delete(group)
                changes.add(("HINCRBY", self._layout.key("counts"), "erased", count))
                changes.end_unit()
                lock.renew()
            changes.add(("HDEL", notices, _UNFINISHED))
            changes.send()
            return _erased(survey, events)

    def _survey(self, lock: Lock) -> tuple[Survey, dict[Group, int]]:
        """Also returns how many events each group loses, if any."""
        buckets = [ALL_TIME, *stored_buckets(self._server, self._layout)]
        try:
            if (view := View.take(self._server, self._layout, buckets)) is None:
                raise Conflict
            survey = Survey(view, self._groups(view), self._plan(view))
        except Conflict:
            raise StoreError("the metric changed while it was being read; run this again") from None
        events = {}
        for group in survey.deleted:
            lock.renew()
            if count := survey.events(group):
                events[group] = count
        return survey, events

    def _groups(self, view: View) -> list[Group]:
        selection = self._selection.spelled_as(view.groups)
        groups = list(filter(selection.keeps, view.groups))
        # After an interruption, some of the values may be gone already.
        if selection.where and _UNFINISHED.encode() not in view.notices:
            for warning in where_warnings(selection.unmatched(view.groups), bool(groups)):
                raise UsageError(f"nothing was erased. {warning.message}")
        return groups

    def _plan(self, view: View) -> RangePlan | None:
        if self._since is None and self._until is None:
            return None
        timeline = read_timeline(self._server, view.meta, math.floor(time.time()))
        return RangePlan.of(timeline, self._since, self._until, bool(self._definition.time))

    def _erase_cells(self, survey: Survey, group: Group, changes: Changes) -> None:
        layout, field = self._layout, survey.view.groups[group]
        for bucket in survey.deleted[group]:
            changes.replace(Place(bucket, field))
        for whole, parts in survey.plan.rebuilds.items() if survey.plan else ():
            if whole == ALL_TIME or survey.cells(group, parts.erased).found:
                kept = survey.cells(group, parts.kept)
                (lists,) = merge(self._definition, kinds_of(self._definition), [(kept, False)])
                changes.replace(Place(whole, field), lists)
        if survey.is_emptied(group):
            changes.add(*(("SREM", layout.key(key), field) for key in ("groups", "released")))
            changes.add(*(("ZREM", layout.key(key), field) for key in ("active", "overflow")))


def _erased(survey: Survey, events: Mapping[Group, int]) -> Erased:
    times = (survey.plan.since, survey.plan.until) if survey.plan else None
    return Erased(sum(events.values()), len(events), times)


def _entities_notice() -> str:
    return (
        f"A range of time was erased at {iso(time.time())}. Distinct entities are not kept by "
        "time, so per_entity, conversion and the check of a split still count its entities."
    )
