"""An experiment whose events come from tables, and are joined in this process."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from bootstream.cells import JoinedSource, SumsSource
from bootstream.cells.event_times import EventTimes
from bootstream.errors import DataError, quoted
from bootstream.events.batch import Events
from bootstream.metrics.base import ExperimentQuestions, Metric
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
        self._took_exposures: dict[str, bool] = {}
        """For each outcome with no field or filter of its own: whether its tables had exposures."""
        self._on_both_sides: dict[str, str] = {}
        """By outcome: the label of a table with rows that counted for it and as exposures."""
        self._on_one_side: set[str] = set()
        """The outcomes for which some table had the fields of only one side."""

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
        took_exposures = self._check_told_apart(matches, readers)
        read = [list(table.events(match.side)) if match in readers else [] for match in matches]
        for each, match, batches in zip(self._sides, matches, read, strict=True):
            has_events = any(tally.counted or tally.rejected for _, tally in batches)
            if has_events and not (match.fits or each.has_fitted or fields_may_follow):
                raise DataError(f"{table.label} has events for {each.title}, but {match.fault}")

        for each, match, batches in zip(self._sides, matches, read, strict=True):
            if match in readers or not match.fits:
                each.add(match, batches)
        self._took_exposures |= took_exposures
        self._note_overlap(table, matches, [sum((t for _, t in each), Tally()) for each in read])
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

    def _check_told_apart(
        self, matches: Sequence[Match], readers: Sequence[Match]
    ) -> dict[str, bool]:
        """Raises `DataError` if an outcome has a table of its own, but also counts exposures.

        Returns the change to `_took_exposures`.
        """
        exposures, found = matches[0], {}
        for (name, each), match in zip(self._outcomes.items(), matches[1:], strict=True):
            if match not in readers or match.source != exposures.source:
                continue
            if exposures not in readers or match.could_be(exposures.side):
                found[name] = exposures in readers
                if self._took_exposures.get(name, found[name]) != found[name]:
                    raise DataError(
                        f"{each.title} would count the exposures as its own events, as it reads no "
                        'field that they lack; give it a source of its own, such as "orders", '
                        "or a filter"
                    )
        return found

    def _note_overlap(
        self, table: Table, matches: Sequence[Match], tallies: Sequence[Tally]
    ) -> None:
        exposures, exposed = matches[0], tallies[0]
        for name, match, own in zip(self._outcomes, matches[1:], tallies[1:], strict=True):
            if exposures.fits != match.fits:
                self._on_one_side.add(name)
            elif exposed.counted + own.counted > max(exposed.read, own.read):
                self._on_both_sides.setdefault(name, table.label)

    def _joined(self, name: str) -> JoinedSource:
        exposures, outcome = self._exposures, self._outcomes[name]
        warnings = [*exposures.warnings(), *outcome.warnings()]
        warnings += [each for key, each in self._guesses.items() if key == outcome.side.source]
        if name in self._on_one_side and (label := self._on_both_sides.get(name)):
            warnings.append(_overlap(label))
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


def _overlap(label: str) -> Caveat:
    return Caveat(
        code="guessed_source",
        message=f"Rows of {label} count both as exposures and as the outcome's events, though "
        "another table holds only one kind. If that is wrong, remove the column that misleads, or "
        "give the outcome a source of its own.",
    )


def _guess(table: Table, reader: Match, exposures: Match) -> Caveat:
    return Caveat(
        code="guessed_source",
        message=f"The source {quoted(reader.source)} was chosen for {table.label} only because it "
        f"lacks {quoted(exposures.missing[0])}. If it holds exposures, they count as outcomes. "
        f"Name its source, as in {table.naming.replace('SOURCE', reader.source)}.",
    )
