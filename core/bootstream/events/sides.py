"""One batch of a source as both sides of a join read it. Each of its events is tallied once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bootstream.events.batch import NO_ID, Events
from bootstream.events.raw import RawEvents
from bootstream.events.transform import transform
from bootstream.events.unnesting import outer_rows
from bootstream.events.validation import Validation
from bootstream.kernel import Integers, Mask, seeded
from bootstream.schema import Side, Tally


class _Read(NamedTuple):
    """One side's view of the batch."""

    validation: Validation
    rows: Integers
    """For each of the side's rows, the row of the batch."""
    is_tallied: Mask
    """For each of the side's rows, whether the tally takes the batch row's outcome from it."""


class BothSides:
    """The events of one or both sides, in the order of the batch's rows.

    A row is rejected if a side rejects it, though the other side may still use it. Otherwise it is
    counted if a side counts it. If the sides unnest differently, the rows are the outer events.
    """

    def __init__(self, sides: Sequence[tuple[Side, RawEvents]], now: float) -> None:
        differ = len({side.unnest for side, _ in sides}) > 1
        batches, validations = zip(*(transform(s, raw, now=now) for s, raw in sides), strict=True)
        rows = [
            outer_rows(raw.frame) if differ and side.unnest else np.arange(raw.frame.height)
            for side, raw in sides
        ]
        self._length = int(rows[0].max(initial=-1)) + 1

        # A row is tallied by its first reject, or else its first counted event, or else any other.
        every, ranks = np.concatenate(rows), np.concatenate([v.ranks() for v in validations])
        chosen = np.full(self._length, np.iinfo(np.int64).max)
        np.minimum.at(chosen, every, ranks * len(every) + np.arange(len(every)))
        is_tallied = np.zeros(len(every), bool)
        is_tallied[chosen % max(len(every), 1)] = True
        masks = np.split(is_tallied, [len(rows[0])])
        self._reads = list(map(_Read, validations, rows, masks))

        parts, own_rows = [], []
        for (side, _), events, read in zip(sides, batches, self._reads, strict=True):
            counted = read.validation.counted_rows()
            parts.append(
                _marked(events, read.is_tallied[counted], is_exposure=side.role == "exposure")
            )
            own_rows.append(read.rows[counted])
        order = np.argsort(event_rows := np.concatenate(own_rows), kind="stable")
        self.events, self._event_rows = Events.concatenate(parts).take(order), event_rows[order]

    def __len__(self) -> int:
        return self._length

    def counted_rows(self) -> Integers:
        """The row that each event came from."""
        return self._event_rows

    def tally(self, start: int = 0, stop: int | None = None) -> Tally:
        """The outcomes of the rows from `start` up to `stop`, with their first rejects."""
        total, ends = Tally(), [start, len(self) if stop is None else stop]
        for validation, rows, is_tallied in self._reads:
            first, last = np.searchsorted(rows, ends).tolist()
            total += validation.tally(first, last, is_tallied)
        return total

    def side_tallies(self) -> list[Tally]:
        """Of each side by itself."""
        return [read.validation.tally() for read in self._reads]


def _marked(events: Events, is_tallied: Mask, *, is_exposure: bool) -> Events:
    # An exposure and an outcome event with the same id are no duplicates of each other.
    ids = np.full(len(events), NO_ID) if events.ids is None else seeded(events.ids, is_exposure)
    roles = np.full(len(events), is_exposure)
    return replace(events, ids=ids, is_exposure=roles, is_tallied=is_tallied)
