"""The parameters of a view, and the questions that its panels ask with them."""

from typing import Any, Literal

from pydantic import Field

from bootstream.errors import UsageError
from bootstream.metrics.cached import CachedMetric
from bootstream.questions.registry import QUESTIONS
from bootstream.results import Answer
from bootstream.schema import Caveat, OneOrMany, ReplicatesQuery, SeriesQuery

Sort = Literal["-low", "high", "p_value", "-n", "group"]

DEFAULT_ROWS = 40  # A choice that keeps an update small.
_MAX_ROWS = 200  # The same, for those who ask for more.
# These choose among the rows and the charts of a view, and change none of its numbers.
DISPLAY = frozenset(("sort", "search", "page", "limit", "chart", "step", "cumulative"))


class ViewQuery(SeriesQuery, ReplicatesQuery):
    """A series, with any baseline window, and the groups to list and to chart."""

    sort: Sort | None = Field(
        None, description="The order of the groups. With a metric's `better`, the worst are first."
    )
    search: str = Field("", max_length=200, description="List only groups that have these words.")
    page: int = Field(1, ge=1, description="Which page of the groups. Past the end, the last one.")
    limit: int = Field(DEFAULT_ROWS, ge=1, le=_MAX_ROWS, description="The groups on one page.")
    chart: OneOrMany[str] = Field((), description="Chart only the groups with field:value.")


class Panels:
    """Asks each panel's question with the parameters that it takes, and records any error."""

    def __init__(self, metric: CachedMetric, query: ViewQuery) -> None:
        self._metric = metric
        self._given = {n: value for n, value in query if n not in ("sort", "limit")}
        self.refusals: dict[str, str] = {}
        self.warnings: dict[str, list[Caveat]] = {}

    def ask(self, panel: str, question: str, **changes: Any) -> Answer[Any] | None:
        """Returns None if the question is refused. May raise `StoreError`."""
        model = QUESTIONS[question].query
        given = {name: value for name, value in self._given.items() if name in model.model_fields}
        try:
            answer = self._metric.ask(question, model.parse(given | changes))
        except UsageError as error:
            self.refusals[panel] = str(error)
            return None
        self.warnings[panel] = answer.warnings
        return answer
