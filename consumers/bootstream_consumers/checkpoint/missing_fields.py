"""Detecting a metric's field that no event has, which is nearly always a misspelling."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

from bootstream.errors import quoted
from bootstream.schema import Definition, Tally
from bootstream.schema.paths import field_suggestion
from bootstream_consumers.decoding.messages import Decoded

# After a restart, a few events may all lack an optional field. More events delay the warning.
MIN_EVENTS_AFTER_RESTART = 1_000
MAX_NAMES = 1_000  # bounds the field names kept for "did you mean"


@dataclass(frozen=True)
class MissingFields:
    """The fields of one metric that have not appeared yet, and how many events lacked them."""

    unseen: tuple[str, ...]
    filter_fields: Collection[str]
    resumed: bool
    events: int = 0
    passed: int = 0
    """Those of `events` that passed the filter."""
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, definition: Definition, resumed: bool) -> Self:
        """The state before any event. `resumed` means that an earlier process has read some."""
        return cls(definition.inputs, definition.inputs_of(definition.filter), resumed)

    def after(self, decoded: Decoded, tally: Tally) -> Self:
        """The state after one more chunk. `tally` is the metric's count of that chunk."""
        if not self.unseen:
            return self
        frame = decoded.frame
        readable = max(tally.read - len(decoded.faults), 0)
        nulls = [field for field in self.unseen if frame[field].null_count() == frame.height]
        return replace(
            self,
            unseen=tuple(field for field in nulls if field not in decoded.names),
            events=self.events + readable,
            passed=self.passed + max(readable - tally.filtered, 0),
            names=tuple(dict.fromkeys((*self.names, *decoded.names)))[:MAX_NAMES],
        )

    def notices(self, earlier: Self) -> dict[str, str | None]:
        """Warnings to set or clear. A field that appears clears any consumer's warning."""
        notices: dict[str, str | None] = {}
        for field in earlier.unseen:
            # In a mixed topic, events that are filtered out need not have the other fields.
            events = self.events if field in self.filter_fields else self.passed
            if field not in self.unseen:
                notices[f"missing_field:{field}"] = None
            elif events >= (MIN_EVENTS_AFTER_RESTART if self.resumed else 1):
                notices[f"missing_field:{field}"] = (
                    f"no field {quoted(field)} in the {events:,} event{'s' * (events > 1)} read so "
                    f"far{field_suggestion(field, self.names)}"
                )
        return notices
