"""What all questions share: reading the sums that a query names, and wrapping the rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bootstream.cells.buckets import Span, Timeline
from bootstream.cells.source import Plan, Request, Selection, Snapshot, SumsSource
from bootstream.inference.interval import check_method
from bootstream.questions import windows
from bootstream.results.answer import Caveat
from bootstream.schema.durations import instant
from bootstream.schema.queries import Query
from bootstream.sums.total import Kind

_SLIDING = Caveat(
    code="sliding_window",
    message="An anytime interval stays valid only while events are added and none leave. In a "
    "sliding window, or step by step, looking often enough will raise a false alarm.",
)


@dataclass(frozen=True)
class Scope:
    """The groups and the range of time that a query is about."""

    source: SumsSource
    query: Query
    selection: Selection

    @classmethod
    def of(cls, source: SumsSource, query: Query, by: Iterable[str] = ()) -> "Scope":
        check_method(query, source.definition)
        return cls(source, query, Selection.parse(source.definition, tuple(by), query.where))

    def read(self, kinds: tuple[Kind, ...], plan: Plan | None = None) -> Snapshot:
        """The sums of the query's window, or of the spans that `plan` chooses."""
        if plan is None and not self.query.windowed:
            return self.source.read(Request(kinds, self.selection))
        choose: Callable[[Timeline], list[Span]] = plan or partial(windows.window, self.query)
        about_range: list[Caveat] = []

        def choose_and_note(timeline: Timeline) -> list[Span]:
            spans = choose(timeline)
            about_range[:] = windows.about_range(self.query, timeline, spans)
            return spans

        snapshot = self.source.read(Request(kinds, self.selection, choose_and_note))
        return replace(snapshot, warnings=[*snapshot.warnings, *about_range])

    def envelope(self, snapshot: Snapshot, *more: Caveat, sliding: bool = False) -> dict[str, Any]:
        """The fields of an `Answer` beside its results."""
        warnings = [*snapshot.warnings, *more]
        if self.query.method == "anytime" and (sliding or self.query.last):
            warnings.append(_SLIDING)
        fields: dict[str, Any] = {"metric": self.source.name, "warnings": warnings}
        if snapshot.spans:
            fields["since"] = instant(min(span.since for span in snapshot.spans))
            fields["until"] = instant(max(span.until for span in snapshot.spans))
        return fields
