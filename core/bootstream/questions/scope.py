"""What all questions share: reading the sums that a query names, and wrapping the rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import NotRequired, TypedDict

from bootstream.cells import Plan, Request, Selection, Snapshot, SumsSource
from bootstream.questions import windows
from bootstream.questions.cohorts import open_share, open_warnings
from bootstream.results import WHY_EMPTY
from bootstream.schema import Caveat, IntervalOptions, Query, iso
from bootstream.sums import Kind

_SLIDING = Caveat(
    code="sliding_window",
    message="An anytime interval stays valid only while events are added and none leave. In a "
    "sliding window, or step by step, looking often enough will raise a false alarm.",
)


class Envelope(TypedDict):
    """The fields that every answer has beside its rows."""

    metric: str
    since: datetime | None
    until: datetime | None
    warnings: list[Caveat]
    baseline_since: NotRequired[datetime]
    baseline_until: NotRequired[datetime]
    open_share: NotRequired[float | None]


@dataclass(frozen=True)
class Scope:
    """The groups and the range of time that a query is about."""

    source: SumsSource
    query: Query
    selection: Selection

    @classmethod
    def of(cls, source: SumsSource, query: Query, by: Iterable[str]) -> "Scope":
        """Raises `UsageError` if `by` or `where` names a field that is not in `group_by`."""
        return cls(source, query, Selection.parse(source.definition, tuple(by), query.where))

    @property
    def interval(self) -> IntervalOptions:
        return self.query.interval(self.source.definition)

    def request(self, kinds: tuple[Kind, ...], plan: Plan | None = None) -> Request:
        """The request for the query's window, or for the spans that `plan` chooses."""
        if plan is None and self.query.windowed:
            plan = partial(windows.window, self.query)
        return Request(kinds, self.selection, plan)

    def read(self, kinds: tuple[Kind, ...], plan: Plan | None = None) -> Snapshot:
        """Read the sums of `request`. May block on I/O."""
        snapshot = self.source.read(self.request(kinds, plan))
        if self.source.definition.join and snapshot.spans is None and self.selection.by:
            # A group whose entities were all retracted exists only by the order of arrival.
            held = {group: sums for group, sums in snapshot.sums[0].items() if sums}
            return replace(snapshot, sums=[held])
        return snapshot

    def envelope(self, snapshot: Snapshot, *more: Caveat, sliding: bool = False) -> Envelope:
        """The fields of an answer from this snapshot, with `more` warnings."""
        warnings, since, until = list(snapshot.warnings), None, None
        if spans := snapshot.spans:
            warnings += windows.range_warnings(self.query, snapshot.timeline, spans)
            since = snapshot.timeline.zone.instant(min(span.since for span in spans))
            until = snapshot.timeline.zone.instant(max(span.until for span in spans))
        warnings += more
        if WHY_EMPTY.isdisjoint(each.code for each in warnings):
            warnings += self._empty_window_warnings(snapshot)
        if self.query.method == "anytime" and (sliding or self.query.slides):
            warnings.append(_SLIDING)
        envelope = Envelope(metric=self.source.name, since=since, until=until, warnings=warnings)
        if join := self.source.definition.join:
            envelope["open_share"] = share = open_share(self.source, join, self.selection, snapshot)
            warnings += open_warnings(join, share)
        return envelope

    def _empty_window_warnings(self, snapshot: Snapshot) -> list[Caveat]:
        spans, oldest, newest = snapshot.spans, snapshot.timeline.start, snapshot.timeline.newest
        has_events = any(any(groups.values()) for groups in snapshot.sums)
        if has_events or not spans or oldest is None or newest is None:
            return []
        message = (
            f"No event{' that where keeps' * bool(self.query.where)} lies in this window. The "
            f"metric's events run from {iso(oldest)} to {iso(newest)}."
        )
        return [Caveat(code="no_data", message=message)]
