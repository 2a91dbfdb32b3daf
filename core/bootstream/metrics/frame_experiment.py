"""An experiment on data frames, in this process."""

from typing import Any, Self

from bootstream.metrics.frame_table import FrameTable
from bootstream.metrics.joined_tables import JoinedTables
from bootstream.schema import ExperimentDefinition, Tally, check_name, with_signature_of


class Experiment(JoinedTables):
    """Joins exposures to outcomes: add events with `update`, in any order, and ask at any time.

    The arguments are the keys of an `[experiments.NAME]` table, with `outcomes` as a dict of each
    outcome's keys. `name` only labels the answers. An unknown or invalid key raises `UsageError`.

    >>> test = Experiment(
    ...     entity="user", variant="arm", time="at", baseline="A",
    ...     outcomes={"revenue": {"value": "total"}},
    ... )
    >>> exposures = {"user": [1, 2, 3], "arm": ["A", "B", "B"], "at": ["2026-01-01"] * 3}
    >>> orders = {"user": [2], "total": [30], "at": ["2026-01-02"]}
    >>> test.update(exposures).update(orders).scorecard()[0].estimate
    15.0

    It keeps a few numbers for each event that counts, and no event is ever late. It can be
    pickled. Only one thread at a time may use it.
    """

    @with_signature_of(ExperimentDefinition)
    def __init__(self, *, name: str = "experiment", **keys: Any) -> None:
        check_name(str(name))
        super().__init__(str(name), ExperimentDefinition.parse(keys))

    @property
    def tally(self) -> Tally:
        """How many rows were counted, filtered and rejected as exposures."""
        return self._exposures.tally

    def update(self, data: Any, *, source: str | None = None) -> Self:
        """Add a Polars, pandas or Arrow table, a dict of arrays or a list of dicts. Returns self.

        It may hold exposures, the events of outcomes, or both. Its fields say which; `source` says
        so if they cannot. An invalid row is rejected, and appears in every answer's warnings.

        Raises `DataError` if nothing reads the table, if its source is ambiguous, or if its events
        need a field that no table has had. Then nothing is added.
        """
        fields = dict.fromkeys(field for each in self._sides for field in each.side.inputs)
        self._add(FrameTable(data, list(fields)), source)
        return self

    def __repr__(self) -> str:
        outcomes = ", ".join(self.outcomes())
        return f"<Experiment {self.name!r} of {self.tally.counted:,} exposures, with {outcomes}>"
