"""An experiment whose events come from tables, and are joined in this process."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from bootstream.cells import JoinedSource, SumsSource
from bootstream.cells.event_times import EventTimes
from bootstream.errors import DataError, quoted
from bootstream.events.batch import Events
from bootstream.metrics.base import ExperimentQuestions, Metric
from bootstream.metrics.overlap import Overlap, SideOfTable
from bootstream.metrics.routing import Match, check_source, is_guess, route
from bootstream.metrics.side_events import SideEvents
from bootstream.questions import scorecard
from bootstream.questions.defaults import check_defaults
from bootstream.results import Scorecard
from bootstream.schema import (
    Caveat,
    Definition,
    ExperimentDefinition,
    Query,
    ScorecardQuery,
    Tally,
    outcome_metrics,
)


class Table(Protocol):
    """A data frame or a file. Its methods raise `DataError` if it cannot be read."""

    label: str
    naming: str
    """How a user names its source, with SOURCE in place of the name."""

    def absent(self, fields: Sequence[str], unnest: str | None) -> Mapping[str, str] | None:
        """The fields that no event has, each with a suggestion. None if there are no events."""

    def events(self, definition: Definition) -> Iterable[tuple[Events, Tally]]:
        """Every row, transformed. An absent field is null."""


class JoinedTables(ExperimentQuestions):
    """It keeps the events of each side, those of the exposures once, and joins them when asked."""

    def __init__(self, name: str, definition: ExperimentDefinition) -> None:
        self.name, self.definition = name, definition
        self._metrics = outcome_metrics(name, definition)
        for metric in self._metrics.values():
            check_defaults(metric)
        self._exposures = SideEvents("the exposures", next(iter(self._metrics.values())).sides[0])
        self._outcomes = {
            key: SideEvents(f"the outcome {quoted(metric.value)}", metric.sides[1])
            for key, metric in self._metrics.items()
        }
        self._guesses: dict[str, Caveat] = {}
        """By source."""
        self._overlaps = dict.fromkeys(self._outcomes, Overlap())

    def ask(self, query: ScorecardQuery) -> Scorecard:
        return scorecard.answer(self.name, [self._joined(name) for name in self._metrics], query)

    def outcomes(self) -> list[str]:
        return list(self.definition.outcomes)

    def metric(self, outcome: str) -> "JoinedMetric":
        return JoinedMetric(self, self._metric_name(outcome))

    @property
    def _sides(self) -> list[SideEvents]:
        return [self._exposures, *self._outcomes.values()]

    def _add(self, table: Table, source: str | None, *, fields_may_follow: bool = False) -> None:
        """Give a table to the sides that read it. If it raises, nothing is added.

        A side's events that lack a field are rejected. But if no table so far has had that field,
        it is probably misspelt, which is an error unless `fields_may_follow` in a later table.
        """
        if source is not None:
            check_source(source, [each.side for each in self._sides])
        if not (matches := self._matches(table)):
            return
        readers = route(matches, source, table.label, table.naming)
        read = [list(table.events(match.side)) if match in readers else [] for match in matches]
        sides = [
            SideOfTable(match, match in readers, sum((tally for _, tally in batches), Tally()))
            for match, batches in zip(matches, read, strict=True)
        ]
        overlaps = self._overlaps_after(table.label, sides)
        for each, side in zip(self._sides, sides, strict=True):
            has_events = side.tally.counted or side.tally.rejected
            if has_events and not (side.match.fits or each.has_fitted or fields_may_follow):
                raise DataError(
                    f"{table.label} has events for {each.title}, but {side.match.fault}"
                )

        for each, side, batches in zip(self._sides, sides, read, strict=True):
            if side.reads or not side.match.fits:
                each.add(side.match, batches)
        self._overlaps = overlaps
        if source is None and is_guess(readers, matches[0]):
            self._guesses.setdefault(readers[0].source, _guess(table, readers[0], matches[0]))

    def _matches(self, table: Table) -> list[Match]:
        """One for each side, or none if the table is empty."""
        sides, absent = [each.side for each in self._sides], {}
        for unnest in dict.fromkeys(side.unnest for side in sides):
            fields = (field for side in sides if side.unnest == unnest for field in side.inputs)
            if (found := table.absent(list(dict.fromkeys(fields)), unnest)) is None:
                return []
            absent[unnest] = found
        return [Match(side, absent[side.unnest]) for side in sides]

    def _overlaps_after(self, label: str, sides: Sequence[SideOfTable]) -> dict[str, Overlap]:
        """Raises `DataError` if an outcome cannot tell its own events from the exposures."""
        overlaps = {}
        for (name, outcome), side in zip(self._outcomes.items(), sides[1:], strict=True):
            overlaps[name] = self._overlaps[name].after(label, sides[0], side)
            overlaps[name].check(outcome.title)
        return overlaps

    def _joined(self, name: str) -> JoinedSource:
        exposures, outcome = self._exposures, self._outcomes[name]
        warnings = [*exposures.warnings(), *outcome.warnings()]
        warnings += [each for key, each in self._guesses.items() if key == outcome.side.source]
        warnings += self._overlaps[name].warnings()
        now = sum((each.times for each in self._sides), EventTimes()).timeline().now
        exposed, events = exposures.events(), outcome.events()
        return JoinedSource(name, self._metrics[name], exposed, events, warnings, now)


class JoinedMetric(Metric):
    """One outcome of an experiment in this process. It includes tables that are added later."""

    def __init__(self, tables: JoinedTables, name: str) -> None:
        self._tables, self.name, self.definition = tables, name, tables._metrics[name]

    @property
    def tally(self) -> Tally:
        """How many rows were counted, filtered and rejected as this outcome's own events."""
        return self._tables._outcomes[self.name].tally

    def __repr__(self) -> str:
        return f"<outcome {self.name!r} of {self.tally.counted:,} events>"

    def _source(self, query: Query) -> SumsSource:
        return self._tables._joined(self.name)


def _guess(table: Table, reader: Match, exposures: Match) -> Caveat:
    return Caveat(
        code="guessed_source",
        message=f"The source {quoted(reader.source)} was chosen for {table.label} only because it "
        f"lacks {quoted(exposures.missing[0])}. If it holds exposures, they count as outcomes. "
        f"Name its source, as in {table.naming.replace('SOURCE', reader.source)}.",
    )
