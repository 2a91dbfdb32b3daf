"""Noticing that a field of a metric is in no event, which is nearly always a misspelling."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

from bootstream.errors import quoted, suggestion
from bootstream.schema import Tally
from bootstream_consumers.decoding.messages import Decoded

# After a restart, a few events that lack an optional field prove nothing.
EVIDENCE_WHEN_RESUMED = 1_000
MAX_NAMES = 1_000


@dataclass(frozen=True)
class MissingFields:
    """The fields of one metric that have not appeared yet, and the evidence against them."""

    unseen: tuple[str, ...]
    filter_fields: Collection[str]
    resumed: bool
    events: int = 0
    passed: int = 0
    """Those of `events` that the filter let through."""
    names: tuple[str, ...] = ()

    def after(self, decoded: Decoded, tally: Tally) -> Self:
        """What is known once a chunk has been seen, and what the metric made of it."""
        if not self.unseen:
            return self
        frame = decoded.frame
        readable = max(tally.read - len(decoded.faults), 0)
        return replace(
            self,
            unseen=tuple(
                field
                for field in self.unseen
                if frame[field].null_count() == frame.height and field not in decoded.names
            ),
            events=self.events + readable,
            passed=self.passed + max(readable - tally.filtered, 0),
            names=tuple(dict.fromkeys((*self.names, *decoded.names)))[:MAX_NAMES],
        )

    def notices(self, earlier: Self) -> dict[str, str | None]:
        """What to set and to clear. A field that appears is cleared whoever had reported it."""
        notices: dict[str, str | None] = {}
        for field in earlier.unseen:
            # In a mixed topic, the events that a filter turns away need not have the other fields.
            events = self.events if field in self.filter_fields else self.passed
            if field not in self.unseen:
                notices[f"missing_field:{field}"] = None
            elif events >= (EVIDENCE_WHEN_RESUMED if self.resumed else 1):
                notices[f"missing_field:{field}"] = (
                    f"no field {quoted(field)} in the {events:,} event{'s' * (events > 1)} read so "
                    f"far{suggestion(field, self.names)}"
                )
        return notices
