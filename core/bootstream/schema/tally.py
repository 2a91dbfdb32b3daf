"""The outcome of the events that were read: each is counted, filtered or rejected."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from bootstream.errors import quoted
from bootstream.schema.caveat import Caveat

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
    reason: str
    """A stable code, such as `missing_value`."""
    detail: str = ""


@dataclass(frozen=True)
class Tally:
    """Counts of events by outcome. Tallies add with `+`."""

    counted: int = 0
    filtered: int = 0
    rejects: Mapping[str, int] = field(default_factory=dict)
    """By reason."""
    reject_examples: tuple[Reject, ...] = ()
    """The first `MAX_EXAMPLES` rejects."""

    @property
    def rejected(self) -> int:
        return sum(self.rejects.values())

    @property
    def read(self) -> int:
        return self.counted + self.filtered + self.rejected

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.counted + other.counted,
            self.filtered + other.filtered,
            dict(Counter(self.rejects) + Counter(other.rejects)),
            (self.reject_examples + other.reject_examples)[:MAX_EXAMPLES],
        )


def filter_warnings(counted: int, filtered: int) -> list[Caveat]:
    """The `all_filtered` warning, if events were filtered and none was counted."""
    if counted or not filtered:
        return []
    message = f"The filter has left out {filtered:,} events, and none is counted; check its values."
    return [Caveat(code="all_filtered", message=message)]


def tally_warnings(tally: Tally) -> list[Caveat]:
    """The `rejected_rows` and `all_filtered` warnings, where they apply."""
    warnings = filter_warnings(tally.counted, tally.filtered)
    if not tally.rejects:
        return warnings
    reasons = []
    for reason, count in tally.rejects.items():
        examples = [reject for reject in tally.reject_examples if reject.reason == reason][:3]
        where = ", ".join(reject.position for reject in examples)
        if examples and examples[0].field:
            where = f"field {quoted(examples[0].field)}, {where}"
        more = ", …" if count > len(examples) else ""
        reasons.append(f"{count:,} {reason}" + (f" ({where}{more})" if examples else ""))
    message = f"{tally.rejected:,} of {tally.read:,} rows were skipped: {'; '.join(reasons)}."
    if "invalid_covariate" in tally.rejects and not tally.counted:
        message += ' A covariate that holds names needs levels, as in "country:levels".'
    if "invalid_vector" in tally.rejects and not tally.counted:
        message += " A vector is one field with a list such as [1, 2], or several with a number."
    return [Caveat(code="rejected_rows", message=message), *warnings]
