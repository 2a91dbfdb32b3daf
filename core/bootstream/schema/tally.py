"""The outcome of the events that were read: each is counted, filtered or rejected."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

MAX_EXAMPLES = 20  # enough to show a pattern, and small enough to send with every status


@dataclass(frozen=True)
class Unreadable:
    """A placeholder for an event that could not be parsed. It holds none of the event's values."""

    reason: str
    detail: str = ""


@dataclass(frozen=True)
class Reject:
    """One rejected event. It never holds an entity's id."""

    position: str
    """Where to find it: `line 7`, `orders:2@1041`."""
    field: str | None
    """The field at fault, if there is one."""
    reason: str
    """A stable code, such as `missing_value`."""
    detail: str = ""
    """The value at fault, or what is wrong with it."""


def representative(examples: Sequence[Reject], limit: int = MAX_EXAMPLES) -> tuple[Reject, ...]:
    """The first few, in order. A common reason leaves room for one of each other reason."""
    firsts = {each.reason: at for at, each in reversed(list(enumerate(examples)))}
    ranked = dict.fromkeys([*sorted(firsts.values()), *range(len(examples))])
    return tuple(examples[at] for at in sorted(list(ranked)[:limit]))


@dataclass(frozen=True)
class Tally:
    """Counts of events by outcome. Tallies add with `+`."""

    counted: int = 0
    """Events that are in the sums."""
    filtered: int = 0
    """Events that were left out on purpose, as by the `filter`."""
    rejects: Mapping[str, int] = field(default_factory=dict)
    """The number of rejected events, by reason."""
    reject_examples: tuple[Reject, ...] = field(default=(), repr=False)
    """The first few rejects, with at least one for each reason."""
    flagged: Mapping[str, int] = field(default_factory=dict)
    """Counted events that may have been misread, by warning code. A field may follow a colon."""
    duplicates: int = 0
    """Of the `filtered` events, those with the `event_id` of one that was counted."""
    joined: Mapping[str, int] = field(default_factory=dict, repr=False)
    """Counts of an outcome's join. `entities`: those exposed. `shared`: those seen in two variants.
    `outcomes`: the outcome's own counted events. `matched`: windows that got a first event."""

    @property
    def rejected(self) -> int:
        """Events that could not be used."""
        return sum(self.rejects.values())

    @property
    def read(self) -> int:
        """All events: counted, filtered and rejected."""
        return self.counted + self.filtered + self.rejected

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.counted + other.counted,
            self.filtered + other.filtered,
            dict(Counter(self.rejects) + Counter(other.rejects)),
            representative(self.reject_examples + other.reject_examples),
            dict(Counter(self.flagged) + Counter(other.flagged)),
            self.duplicates + other.duplicates,
            dict(Counter(self.joined) + Counter(other.joined)),
        )

    def with_duplicates(self, count: int) -> "Tally":
        """The tally once this many of its counted events are found to be duplicates."""
        return replace(
            self,
            counted=self.counted - count,
            filtered=self.filtered + count,
            duplicates=self.duplicates + count,
        )
