"""What all questions share: reading the sums that a query names, and wrapping the rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bootstream.cells.buckets import Span, Timeline
from bootstream.cells.source import Plan, Reading, Request, Selection, Supplier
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

    supplier: Supplier
    query: Query
    selection: Selection

    @classmethod
    def of(cls, supplier: Supplier, query: Query, by: Iterable[str] = ()) -> "Scope":
        check_method(query, supplier.definition)
        return cls(supplier, query, Selection.parse(supplier.definition, tuple(by), query.where))

    def read(self, kinds: tuple[Kind, ...], plan: Plan | None = None) -> Reading:
        """The sums of the query's window, or of the spans that `plan` chooses."""
        if plan is None and not self.query.windowed:
            return self.supplier.read(Request(kinds, self.selection))
        choose: Callable[[Timeline], list[Span]] = plan or partial(windows.window, self.query)
        about_range: list[Caveat] = []

        def choose_and_note(timeline: Timeline) -> list[Span]:
            spans = choose(timeline)
            about_range[:] = windows.about_range(self.query, timeline, spans)
            return spans

        reading = self.supplier.read(Request(kinds, self.selection, choose_and_note))
        return replace(reading, warnings=[*reading.warnings, *about_range])

    def envelope(self, reading: Reading, *more: Caveat, sliding: bool = False) -> dict[str, Any]:
        """The fields of an `Answer` beside its results."""
        warnings = [*reading.warnings, *more]
        if self.query.method == "anytime" and (sliding or self.query.last):
            warnings.append(_SLIDING)
        fields: dict[str, Any] = {"metric": self.supplier.name, "warnings": warnings}
        if reading.spans:
            fields["since"] = instant(min(span.since for span in reading.spans))
            fields["until"] = instant(max(span.until for span in reading.spans))
        return fields
