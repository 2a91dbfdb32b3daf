"""What questions return. The JSON of these models is the HTTP API's and `--json`'s document."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from pydantic import BaseModel, ConfigDict

from bootstream.errors import UsageError, quoted, suggestion

if TYPE_CHECKING:
    import polars as pl

GroupValues = dict[str, str | None]


class Result(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    _unshown: ClassVar[tuple[str, ...]] = ()
    """The fields that a table for people leaves out."""


class Caveat(Result):
    """A warning: `code` is for programs and stays as it is, `message` is for people."""

    code: str
    message: str


class Estimate(Result):
    group: GroupValues
    stat: str
    estimate: float | None
    se: float | None
    low: float | None
    high: float | None
    level: float
    method: str
    """The method that made the interval, which may be a fallback from the one asked for."""
    n: int
    effective_n: float | None
    design_effect: float | None
    warnings: list[Caveat]


class Comparison(Estimate):
    """`estimate` is the effect, and `n` counts the events of the group alone."""

    baseline: GroupValues
    effect: str
    group_estimate: float | None
    baseline_estimate: float | None
    baseline_n: int
    p_value: float | None
    p_adjusted: float | None


class EstimateStep(Estimate):
    since: datetime
    until: datetime


class ComparisonStep(Comparison):
    since: datetime
    until: datetime


Step = ComparisonStep | EstimateStep


class Replicates(Result):
    group: GroupValues
    baseline: GroupValues | None
    stat: str
    estimate: float | None
    n: int
    replicates: list[float | None]
    """In replicate order, null where the statistic is undefined."""
    warnings: list[Caveat]


Row = TypeVar("Row", bound=Result, covariant=True)


class Answer(Result, Generic[Row]):
    """Rows of results. It prints as a table, and indexes and iterates as its rows."""

    tables: ClassVar[tuple[str, ...]] = ("results",)
    """The fields that hold rows, each of which can become a data frame or CSV."""

    metric: str
    results: list[Row]
    since: datetime | None = None
    until: datetime | None = None
    """With `since`, the range really covered. Both are null for all time."""
    warnings: list[Caveat] = []
    """About the answer as a whole. Each row has its own as well."""

    def __iter__(self) -> Iterator[Row]:  # type: ignore[override]
        return iter(self.results)

    def __getitem__(self, index: int) -> Row:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def to_polars(self, table: str = "results") -> "pl.DataFrame":
        from bootstream.results import export as tables

        return tables.to_polars(self._rows(table), self.warnings)

    def to_pandas(self, table: str = "results") -> Any:
        import pandas

        return pandas.DataFrame(self.to_polars(table).to_dict(as_series=False))

    def to_csv(self, *, table: str = "results") -> str:
        """The text of a CSV file. It writes none."""
        from bootstream.results import export as tables

        return tables.to_csv(self._rows(table), self.warnings)

    def __str__(self) -> str:
        from bootstream.results import render as display

        return display.to_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from bootstream.results import render as display

        return display.to_html(self)

    def _rows(self, table: str) -> Sequence[Result]:
        if table not in self.tables:
            raise UsageError(f"no table {quoted(table)}{suggestion(table, self.tables)}")
        rows: Sequence[Result] = getattr(self, table)
        return rows

    def _sections(self) -> list[tuple[str, Sequence[Result]]]:
        """The tables that people see, each with its title."""
        return [("", self.results)]

    def _remarks(self) -> list[str]:
        """Sentences that follow the tables."""
        return []
