"""What questions return. The JSON of these models is the HTTP API's and `--json`'s document."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from bootstream.errors import UsageError, quoted, suggestion
from bootstream.results import export
from bootstream.results.render import Report, time_range
from bootstream.results.rows import Result, if_asked_for
from bootstream.schema import Caveat

if TYPE_CHECKING:
    import polars as pl


Row = TypeVar("Row", bound=Result, covariant=True)


class Answer(Result, Generic[Row]):
    """What a question returns: rows of results, with the range of time and the warnings.

    It indexes and iterates as its rows, and shows as a table in a terminal or a notebook.
    `model_dump_json()` gives the same JSON as the HTTP API.
    """

    tables: ClassVar[tuple[str, ...]] = ("results",)
    """The fields that hold rows, each of which can become a data frame or CSV."""
    _title: ClassVar[str] = ""

    metric: str
    """The metric's name. For a `Bootstrap`, it is the field that is measured."""
    results: list[Row]
    """The rows."""
    since: datetime | None = None
    """The start of the range that was really covered, or `None` for all time."""
    until: datetime | None = None
    """The end of that range, which is not included."""
    warnings: list[Caveat] = []  # noqa: RUF012  (pydantic copies it)
    """Those about the answer as a whole. Each row has its own as well."""
    baseline_since: datetime | None = if_asked_for()
    """The start of the range that a baseline window really covers, if there is one."""
    baseline_until: datetime | None = if_asked_for()
    """The end of that range."""
    open_share: float | None = if_asked_for()
    """For an outcome of an experiment: the share of entities whose window is still open."""

    def __iter__(self) -> Iterator[Row]:  # type: ignore[override]
        return iter(self.results)

    def __getitem__(self, index: int) -> Row:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle cannot find a class such as `Answer[Estimate]` by its name."""
        generic = self.__pydantic_generic_metadata__
        return _empty, (generic["origin"] or type(self), generic["args"]), self.__getstate__()

    def to_polars(self, table: str = "results") -> "pl.DataFrame":
        """Make a Polars data frame of the rows.

        Each group field gets a column. `warnings` has the codes of the row's and the answer's.

        Args:
            table: One of `tables`.

        Raises:
            UsageError: The answer has no such table.
        """
        import polars as pl

        return pl.DataFrame(self._records(table), infer_schema_length=None)

    def to_pandas(self, table: str = "results") -> Any:
        """Make the same table as `to_polars`, as a pandas data frame. pandas must be installed.

        Args:
            table: One of `tables`.

        Raises:
            UsageError: The answer has no such table.
        """
        import pandas

        return pandas.DataFrame(self.to_polars(table).to_dict(as_series=False))

    def to_csv(self, *, table: str = "results") -> str:
        """Return the same table as `to_polars`, as CSV text. It does not write a file.

        Args:
            table: One of `tables`.

        Raises:
            UsageError: The answer has no such table.
        """
        return export.to_csv(self._records(table))

    def __str__(self) -> str:
        return report_of(self).text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return report_of(self).html()

    def _records(self, table: str) -> list[export.Record]:
        """Flat rows. Each also has the answer's warnings, which have no other place in a table."""
        if table not in self.tables:
            raise UsageError(f"no table {quoted(table)}{suggestion(table, self.tables)}")
        rows, codes = export.records(getattr(self, table)), [each.code for each in self.warnings]
        for row in rows:
            row["warnings"] = " ".join(dict.fromkeys([*row.get("warnings", "").split(), *codes]))
        return rows

    def _sections(self) -> list[tuple[str, Sequence[Result]]]:
        """The tables to display, each with its title."""
        return [(self._title, self.results)]

    def _remarks(self) -> list[str]:
        """Sentences that follow the tables."""
        if self.baseline_since and self.baseline_until:
            return [f"The baseline is {time_range(self.baseline_since, self.baseline_until)}."]
        return []


def report_of(answer: Answer[Any]) -> Report:
    """The answer's tables, remarks and warnings, for display."""
    covered = (answer.since, answer.until) if answer.since and answer.until else None
    return Report(answer.metric, covered, answer._sections(), answer._remarks(), answer.warnings)


def _empty(origin: Any, rows: tuple[type[Result], ...]) -> Any:
    return object.__new__(origin[rows] if rows else origin)
