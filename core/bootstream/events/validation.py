"""The outcome of each row of a batch: counted, filtered, or rejected for its first fault."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from bootstream.errors import quoted
from bootstream.events.column import to_primitive
from bootstream.events.raw import RawEvents
from bootstream.events.records import NAME_ONLY, NOT_SCALAR
from bootstream.kernel import Integers, Mask
from bootstream.schema import MAX_EXAMPLES, Reject, Tally, representative

# A row's outcome is one of these, or else `_REJECTED` plus the index of its fault.
_COUNTED, _FILTERED, _LEFT_OUT, _REJECTED = range(4)

Describe = Callable[[str, int], str]
"""From a field and a row to the detail of a reject."""


class Validation:
    """Records each row's outcome, so that any range of the rows can be tallied."""

    def __init__(self, raw: RawEvents, matched: Mask, describe: Describe) -> None:
        """`matched` flags the rows that meet the filter."""
        self._raw, self._describe = raw, describe
        self._faults: dict[tuple[str | None, str], int] = {}
        self._flagged = dict(raw.flagged)
        self._outcomes = np.where(matched, _COUNTED, _FILTERED)
        for row, unreadable in raw.unreadable.items():
            self._outcomes[row] = self._outcome_for(None, unreadable.reason)
        self.candidates = np.arange(len(matched))
        """The rows that are parsed. `kept`, `reject` and `flag` refer only to these."""
        self.kept = self._outcomes == _COUNTED

    def __len__(self) -> int:
        return len(self._outcomes)

    def narrow(self, candidates: Integers) -> None:
        """Parse only these rows, which include all that still count."""
        self.candidates, self.kept = candidates, self._outcomes[candidates] == _COUNTED

    def reject(self, field: str | None, role: str, faults: Mapping[str, Mask]) -> None:
        """Reject the flagged candidates. The reason joins fault and role: `missing_value`."""
        for fault, flagged in faults.items():
            if len(found := np.flatnonzero(flagged & self.kept)):
                self.kept[found] = False
                self._outcomes[self.candidates[found]] = self._outcome_for(field, f"{fault}_{role}")

    def flag(self, code: str, flagged: Mask) -> None:
        """Note candidates that count, but may have been misread."""
        if flagged.any():
            self._flagged[code] = self.candidates[flagged]

    def counted_rows(self) -> Integers:
        """The row that each event came from."""
        return np.flatnonzero(self._outcomes == _COUNTED)

    def ranks(self) -> Integers:
        """For each row, 0 if it is rejected, 1 if it is counted, and 2 if it is filtered."""
        return np.where(self._outcomes >= _REJECTED, 0, self._outcomes + 1)

    def tally(self, start: int = 0, stop: int | None = None, only: Mask | None = None) -> Tally:
        """The outcomes of the rows from `start` up to `stop`, with their first rejects."""
        every = self._outcomes if only is None else np.where(only, self._outcomes, _LEFT_OUT)
        outcomes = every[start:stop]
        counted, filtered, _, *counts = np.bincount(outcomes, minlength=_REJECTED).tolist()
        rejects: Counter[str] = Counter()
        for (_, reason), count in zip(self._faults, counts, strict=False):
            rejects[reason] += count
        rejected = np.flatnonzero(outcomes >= _REJECTED)
        first_of_each_fault = rejected[np.unique(outcomes[rejected], return_index=True)[1]]
        rows = start + np.union1d(rejected[:MAX_EXAMPLES], first_of_each_fault)
        examples = representative([self._example(row) for row in rows.tolist()])
        flagged = Counter[str]()
        for code, its_rows in self._flagged.items():
            inside = its_rows[(its_rows >= start) & (its_rows < start + len(outcomes))]
            flagged[code] = int(np.count_nonzero(every[inside] == _COUNTED))
        return Tally(counted, filtered, dict(+rejects), examples, dict(+flagged))

    def _outcome_for(self, field: str | None, reason: str) -> int:
        return _REJECTED + self._faults.setdefault((field, reason), len(self._faults))

    def _example(self, row: int) -> Reject:
        field, reason = list(self._faults)[self._outcomes[row] - _REJECTED]
        if row in self._raw.unreadable:
            detail = self._raw.unreadable[row].detail
        else:
            detail = "" if field is None else self._describe(field, row)
        return Reject(self._raw.locate(row), field, reason, detail)


def shown_value(column: pl.Series, row: int) -> str:
    """One value as a reject shows it. It is empty if the value is."""
    value = to_primitive(column.slice(row, 1)).item()
    text = str(value).removeprefix(NAME_ONLY).removeprefix(NOT_SCALAR)
    return "" if value in (None, "") else quoted(text)
