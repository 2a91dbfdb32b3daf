"""An experiment on data frames, in this process."""

from typing import Any, Self

from bootstream.metrics.frame_table import FrameTable
from bootstream.metrics.joined_tables import JoinedTables
from bootstream.schema import ExperimentDefinition, Tally, check_name, with_signature_of


class Experiment(JoinedTables):
    """An experiment in this process: it joins exposures to outcomes, and keeps a scorecard.

    Add events with `update`, in any order, and ask at any time. `ExperimentQuestions` describes
    `scorecard`, `outcomes` and `metric`. An outcome's metric follows later updates, and has a
    `tally` of the outcome's own events.

    It keeps a few numbers for each event that counts, and no event is ever late. It can be pickled.
    Only one thread at a time may use it.

    Args:
        name: A label for the answers.
        **keys: The keys of an `[experiments.NAME]` table in a settings file. The main ones follow.

    Keyword Args:
        entity (str): The field with the id of what is assigned, such as a user. It is required.
        variant (str): The field with an exposure's variant. It is required.
        time (str): The field with an event's time. It is required.
        outcomes (dict[str, dict]): Each outcome's keys, by its name, such as `value`, `aggregate`,
            `within`, `cap`, `before` and `better`. At least one outcome is required.
        baseline (str): The variant that the others are compared with.
        split (str | dict): Each arm's planned share, as `"A:50,B:50"` or `"equal"`, to test for a
            sample ratio mismatch.
        group_by (str | list[str]): Fields of the first exposure that questions may split by.

    Attributes:
        definition (ExperimentDefinition): The experiment's keys, with their defaults filled in.

    Raises:
        UsageError: A key is unknown, invalid or missing.

    Examples:
        User 2 spent 30 and user 3 nothing, so the mean is 15 higher in arm B:

        >>> import bootstream
        >>> checkout = bootstream.Experiment(
        ...     entity="user", variant="arm", time="at", baseline="A",
        ...     outcomes={"revenue": {"value": "total", "within": "7d"}},
        ... )
        >>> exposures = {"user": [1, 2, 3], "arm": ["A", "B", "B"], "at": ["2026-01-01"] * 3}
        >>> orders = {"user": [2], "total": [30], "at": ["2026-01-02"]}
        >>> [row] = checkout.update(exposures).update(orders).scorecard()
        >>> row.outcome, row.group, row.estimate, row.verdict
        ('revenue', {'arm': 'B'}, 15.0, 'undecided')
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
        """Add a table of exposures, of outcomes' events, or of both.

        An invalid row is rejected, and appears in every answer's warnings.

        Args:
            data: A Polars, pandas or Arrow table, a dict of arrays, or a list of dicts.
            source: The source that the table is from, if its fields do not show that. If the
                exposures' source has no name, it is `"exposures"`.

        Returns:
            This experiment, so that calls can be chained.

        Raises:
            DataError: Nothing reads the table, its source is ambiguous, or its events need a field
                that no table has had. Then nothing is added.
            UsageError: The experiment has no such source.
        """
        fields = dict.fromkeys(field for each in self._sides for field in each.side.inputs)
        self._add(FrameTable(data, list(fields)), source)
        return self

    def __repr__(self) -> str:
        outcomes = ", ".join(self.outcomes())
        return f"<Experiment {self.name!r} of {self.tally.counted:,} exposures, with {outcomes}>"
