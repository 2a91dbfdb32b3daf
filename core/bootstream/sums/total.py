"""The kinds of sums, and the total of any number of parts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar, cast

from bootstream.schema import Definition
from bootstream.sums.distinct import Distinct
from bootstream.sums.histogram import Histogram
from bootstream.sums.moments import Moments, OutOfBag
from bootstream.sums.part import Part
from bootstream.sums.sample import Sample

Kind = type[Part]
KINDS: tuple[Kind, ...] = (Moments, Histogram, OutOfBag, Sample)
"""The kinds that cells hold: those that add across groups and time buckets."""

P = TypeVar("P", bound=Part)


def kinds_of(definition: Definition) -> tuple[Kind, ...]:
    """The kinds of sums in each of a metric's cells."""
    return tuple(kind for kind in KINDS if kind.size(definition))


@dataclass(frozen=True)
class Sums:
    """One part of each kind. The sums of no events have no parts."""

    parts: Mapping[Kind, Part] = field(default_factory=dict)

    @classmethod
    def of(cls, parts: Iterable[Part]) -> "Sums":
        """The total of parts of any kinds."""
        by_kind: dict[Kind, list[Part]] = {}
        for part in parts:
            by_kind.setdefault(type(part), []).append(part)
        return cls({k: k.total(same) if len(same) > 1 else same[0] for k, same in by_kind.items()})

    @property
    def units(self) -> int:
        """The number of distinct entities if these sums count them, or else of events."""
        return round(self[Distinct].counts()[0, 0]) if Distinct in self.parts else self[Moments].n

    def __add__(self, other: "Sums") -> "Sums":
        return Sums.of([*self.parts.values(), *other.parts.values()])

    def __getitem__(self, kind: type[P]) -> P:
        return cast(P, self.parts[kind])

    def __bool__(self) -> bool:
        """Whether they hold any event. Rows that were all retracted leave parts with none."""
        return self[Moments].n != 0 if Moments in self.parts else bool(self.parts)
