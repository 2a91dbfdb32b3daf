"""Messages as one frame, with a row for every event, readable or not.

The scanner reads the messages that it can, and the general decoder each of the others. The frame
is the same whichever of them reads a message.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from bootstream.events.json_lines import decode_lines
from bootstream.events.records import merged_column, side_by_side, take_rows
from bootstream.events.unnesting import unnest
from bootstream.kernel import Integers, Mask
from bootstream.schema import Definition, Unreadable
from bootstream_consumers.decoding.field_values import sample
from bootstream_consumers.decoding.framing import prefix_sizes
from bootstream_consumers.decoding.limits import MAX_MESSAGE_BYTES
from bootstream_consumers.decoding.objects import ObjectDecoder
from bootstream_consumers.decoding.payloads import Payloads, bounds_of
from bootstream_consumers.decoding.scanner.columns import Scanner
from bootstream_consumers.decoding.schemas import Schemas

MAX_ROWS = 250_000  # for one frame; in a chunk of 8 MiB, only events of under 34 bytes reach it


@dataclass(frozen=True)
class Decoded:
    """The events of some messages. The row of an unreadable event is all null."""

    frame: pl.DataFrame
    first_rows: Integers
    """The first row of each message, followed by the number of rows."""
    faults: dict[int, Unreadable]
    """By row."""
    names: list[str]
    """The field names in a sample of the events. Empty unless some column is all null."""
    elements: int = 0
    """About how many rows unnesting will add."""

    def unnested(self, path: str) -> Self:
        """With a row for each element of the list at `path`."""
        found = unnest(self.frame, path)
        return replace(
            self,
            frame=found.frame,
            first_rows=found.first_rows[self.first_rows],
            faults={int(found.first_rows[row]): fault for row, fault in self.faults.items()},
            names=found.names + self.names,
        )

    def only(self, messages: Mask) -> Self:
        """The rows of the messages that the mask selects."""
        counts = np.diff(self.first_rows)
        kept = np.repeat(messages, counts)
        moved = (np.cumsum(kept) - 1).tolist()
        return replace(
            self,
            frame=take_rows(self.frame, np.flatnonzero(kept)),
            first_rows=bounds_of(counts[messages]),
            faults={moved[row]: fault for row, fault in self.faults.items() if kept[row]},
        )


class Decoder:
    """Decodes JSON, framed messages and flat stream entries to a column for each of `fields`.

    With `json_lines`, each line of a message is an event. `lists` are the fields that a metric
    will unnest.
    """

    def __init__(
        self,
        fields: Collection[str],
        schemas: Schemas | None = None,
        json_lines: bool = False,
        lists: Collection[str] = (),
    ) -> None:
        self._lists = lists
        self._fields, self._schemas, self._json_lines = fields, schemas, json_lines
        self._scanner, self._general = Scanner(fields), ObjectDecoder(fields, schemas, json_lines)

    @classmethod
    def for_metrics(
        cls, metrics: Collection[Definition], schemas: Schemas | None, json_lines: bool
    ) -> Self:
        """A decoder of all that these metrics read."""
        fields = {field: None for metric in metrics for field in metric.inputs}
        return cls(fields, schemas, json_lines, {each.unnest for each in metrics if each.unnest})

    def decode(self, payloads: Payloads) -> Decoded:
        """Never raises on bad data, which it lists in `faults`. Raises `RegistryDown`.

        It may stop after any message that ends past `MAX_ROWS`; `first_rows` shows where.
        """
        if not self._json_lines:
            return self._decode(payloads, MAX_ROWS)
        # Each line is decoded as a message, so that a bad one does not slow those around it.
        lines, first_rows = payloads.lines(MAX_ROWS)
        return replace(self._decode(lines, len(lines) + 1), first_rows=first_rows)

    def _decode(self, payloads: Payloads, max_rows: int) -> Decoded:
        # 1. Scan the JSON of each message. One that is too large, or no JSON, is passed as empty.
        starts, ends = payloads.bounds[:-1], payloads.bounds[1:]
        ends = np.where(ends - starts > MAX_MESSAGE_BYTES, starts, ends)
        if self._schemas and self._schemas.reads_bare:
            ends = starts
        elif self._schemas:
            starts = starts + prefix_sizes(payloads, self._schemas.json_prefixes())
        scanned = self._scanner.scan(
            payloads.data, starts, ends, lines=self._json_lines, max_rows=max_rows
        )

        # 2. Decode the messages that are left. Either step may stop early.
        counts, is_left = scanned.counts.copy(), scanned.counts < 0
        left = np.flatnonzero(is_left)
        objects = self._general.decode(payloads.unpack(left), max_rows)
        counts[left[: len(objects.counts)]] = objects.counts
        if len(objects.counts) < len(left):
            counts = counts[: left[len(objects.counts)]]

        # 3. Put the rows of both in the order of their messages.
        is_object = np.repeat(is_left[: len(counts)], counts)
        scanned_rows, object_rows = np.flatnonzero(~is_object), np.flatnonzero(is_object)
        columns = [
            merged_column(
                field,
                list(scanned.values(index, scanned_rows)),
                (object_rows, objects.values.by_field[field]),
                len(is_object),
            )
            for index, field in enumerate(self._fields)
        ]
        faults = dict(
            zip(object_rows[list(objects.faults)].tolist(), objects.faults.values(), strict=True)
        )
        names = []
        if any(column.null_count() == len(column) for column in columns):
            for text in scanned.texts(sample(range(len(scanned_rows)))):
                objects.values.search(decode_lines([text])[0])  # one at a time, to bound memory
            names = list(objects.values.names)
        frame = side_by_side(columns, len(is_object))
        elements = sum(_most_elements(frame[path]) for path in self._lists)
        return Decoded(frame, bounds_of(counts), faults, names, elements)


def _most_elements(lists: pl.Series) -> int:
    """Each object opens with a brace, and in a list of anything else each element adds a comma."""
    if lists.dtype != pl.String:
        return 0
    braces, commas = (lists.str.count_matches(mark, literal=True) for mark in "{,")
    return int(braces.zip_with(braces > 0, commas).sum())


def compile_scanner() -> None:
    """Compile the scanner now, or load it from the cache, and not at the first message."""
    Decoder(["a"]).decode(Payloads.of([b'{"a": "b"}']))
