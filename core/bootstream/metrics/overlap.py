"""Whether an outcome takes an experiment's exposures for its own events, by mistake."""

from dataclasses import dataclass
from typing import Self

from bootstream.errors import DataError
from bootstream.metrics.routing import Match
from bootstream.schema import Caveat, Tally


@dataclass(frozen=True)
class SideOfTable:
    """What one side has made of one table."""

    match: Match
    reads: bool
    tally: Tally


@dataclass(frozen=True)
class Overlap:
    """How the tables so far were shared between the exposures and one outcome.

    One mixed log may count on both sides. That is suspect only beside a table that does not.
    """

    took_exposures: bool = False
    """It read a table of exposures in which no field or filter was its own."""
    had_own_table: bool = False
    """It read a table of the exposures' source that they did not."""
    shared_rows_in: str | None = None
    """The label of the first table with rows that counted on both sides."""
    had_one_sided_table: bool = False
    """Some table had the fields of only one side."""

    def after(self, label: str, exposures: SideOfTable, outcome: SideOfTable) -> Self:
        """The same, with one more table."""
        theirs, own = exposures.match, outcome.match
        reads_their_source = outcome.reads and own.source == theirs.source
        took_exposures = reads_their_source and exposures.reads and own.could_be(theirs.side)
        one_sided = theirs.fits != own.fits
        counted = exposures.tally.counted + outcome.tally.counted
        shares_rows = not one_sided and counted > max(exposures.tally.read, outcome.tally.read)
        return type(self)(
            self.took_exposures or took_exposures,
            self.had_own_table or (reads_their_source and not exposures.reads),
            self.shared_rows_in or (label if shares_rows else None),
            self.had_one_sided_table or one_sided,
        )

    def check(self, title: str) -> None:
        """Raises `DataError` if the outcome has a table of its own, but also counts exposures."""
        if self.took_exposures and self.had_own_table:
            raise DataError(
                f"{title} would count the exposures as its own events, as it reads no field that "
                'they lack; give it a source of its own, such as "orders", or a filter'
            )

    def warnings(self) -> list[Caveat]:
        if not (self.shared_rows_in and self.had_one_sided_table):
            return []
        message = (
            f"Rows of {self.shared_rows_in} count both as exposures and as the outcome's events, "
            "though another table holds only one kind. If that is wrong, remove the column that "
            "misleads, or give the outcome a source of its own."
        )
        return [Caveat(code="guessed_source", message=message)]
