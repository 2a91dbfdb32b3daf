"""Which sides of an experiment read a table, by the fields that the table has.

A live event comes from a named source. A file or a data frame does not, so its source is inferred,
and it is an error if that could go either way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from bootstream.errors import DataError, UsageError, quoted, suggestion
from bootstream.schema import Condition, Definition
from bootstream.schema.paths import OUTER

UNNAMED_SOURCE = "exposures"
"""What `source=` calls the exposures' source, if the experiment does not name it."""


def source_of(side: Definition) -> str:
    return side.source or UNNAMED_SOURCE


def check_source(source: str, sides: Sequence[Definition]) -> None:
    """Raises `UsageError` unless one of the sides reads this source."""
    if source not in (known := [source_of(side) for side in sides]):
        fix = suggestion(str(source), known)
        raise UsageError(f"the experiment has no source {quoted(source)}{fix}")


@dataclass(frozen=True, eq=False)
class Match:
    """How one table matches one side."""

    side: Definition
    absent: Mapping[str, str]
    """The fields that no row has, each with a suggestion for an error message."""

    @property
    def source(self) -> str:
        return source_of(self.side)

    @property
    def present(self) -> set[str]:
        return set(self.side.inputs).difference(self.absent)

    @property
    def missing(self) -> list[str]:
        """The absent fields that the side cannot do without."""
        return [field for field in _required(self.side) if field in self.absent]

    @property
    def fits(self) -> bool:
        return not self.missing

    @property
    def can_filter(self) -> bool:
        """Whether the side's filter can find its events, even if they lack another field."""
        tested = {field.removeprefix(OUTER) for field in self.side.inputs_of(self.side.filter)}
        needed = tested.intersection(_required(self.side))
        return bool(needed) and needed.isdisjoint(self.absent)

    @property
    def distance(self) -> tuple[int, bool]:
        """It is least for the table that was most probably meant for the side."""
        return len(self.missing), not any("did you mean" in self.absent[f] for f in self.missing)

    @property
    def fault(self) -> str:
        """Why it does not fit."""
        field = self.missing[0]
        return f"no event has a field {quoted(field)}{self.absent[field]}"

    def could_be(self, exposures: Definition) -> bool:
        """Whether this side would take a table of exposures for its own events."""
        return self.present <= set(exposures.inputs) and not _exclude(self.side, exposures)


def route(matches: Sequence[Match], source: str | None, label: str, naming: str) -> list[Match]:
    """Those that read the table. The first of `matches` is that of the exposures.

    `label` names the table, and `naming` says how to name its source. Raises `DataError` if no side
    reads it, or if its source is not given and cannot be inferred.
    """
    allowed = [match for match in matches if source in (None, match.source)]
    readers = [match for match in allowed if match.fits or match.can_filter]
    if not readers:
        nearest = min(allowed, key=lambda match: match.distance)
        raise DataError(f"{label} holds neither exposures nor an outcome: {nearest.fault}")
    if not _can_share(readers):
        fitting = {match.source for match in readers if match.fits}
        readers = [match for match in readers if match.source in fitting] or readers
    if not _can_share(readers):
        readers = _of_widest_source(readers, matches[0], label, naming)
    # In a source of outcomes only, a side with no filter takes every event, valid or not.
    whole = {match.source for match in readers} - {matches[0].source}
    return [m for m in matches if m in readers or (m.source in whole and not m.side.filter)]


def is_guess(readers: Sequence[Match], exposures: Match) -> bool:
    """Whether the table went to another source only because it lacks a field of the exposures."""
    return all(m.source != exposures.source and m.could_be(exposures.side) for m in readers)


def _of_widest_source(
    readers: Sequence[Match], exposures: Match, label: str, naming: str
) -> list[Match]:
    """The source that reads every field that the others read here, and more."""
    fields: dict[str, set[str]] = {}
    for match in readers:
        fields.setdefault(match.source, set()).update(match.present)
    for source, own in fields.items():
        is_widest = all(own > other for name, other in fields.items() if name != source)
        if is_widest and (source == exposures.source or not exposures.fits):
            return [match for match in readers if match.source == source]
    example = naming.replace("SOURCE", list(fields)[-1])
    raise DataError(
        f"{label} has the fields of the sources {' and '.join(map(quoted, fields))}, and no filter "
        f"tells their events apart; name its source, as in {example}"
    )


def _can_share(readers: Sequence[Match]) -> bool:
    """Whether no row can count for two sources."""
    pairs = combinations(readers, 2)
    return all(a.source == b.source or _exclude(a.side, b.side) for a, b in pairs)


def _exclude(one: Definition, other: Definition) -> bool:
    """Whether no event can meet both filters."""
    return any(
        one.fields.get(field) == other.fields.get(field)
        and _are_disjoint(one.filter[field], other.filter[field])
        for field in one.filter.keys() & other.filter.keys()
    )


def _are_disjoint(one: Condition, other: Condition) -> bool:
    if one.one_of and other.one_of:
        return set(one.one_of).isdisjoint(other.one_of)
    return (one.present is False) != (other.present is False)


def _required(side: Definition) -> list[str]:
    unwanted = {f.removeprefix(OUTER) for f, each in side.filter.items() if each.present is False}
    optional = unwanted | {field.removeprefix(OUTER) for field in side.optional_inputs}
    return [field for field in side.inputs if field not in optional]
