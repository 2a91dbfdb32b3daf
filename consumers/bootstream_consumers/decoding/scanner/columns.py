"""Running the scanner, and making typed columns of what it noted."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from bootstream.kernel import Integers
from bootstream_consumers.decoding.limits import MAX_EVENT_VALUES
from bootstream_consumers.decoding.payloads import Octets, spans
from bootstream_consumers.decoding.scanner import tokens
from bootstream_consumers.decoding.scanner.events import MAX_DEPTH, Table, gather, scan
from bootstream_consumers.decoding.scanner.paths import Trie

# An event of this size cannot have too many values, as a value takes at least two bytes.
_MAX_EVENT_BYTES = 2 * MAX_EVENT_VALUES
# Rows for each message at first, and the factor for each new try if messages hold more events.
_FIRST_ROWS, _GROWTH = 2, 16


@dataclass(frozen=True)
class Scanned:
    """The events of the messages that the scanner has read, in order."""

    counts: Integers
    """For each message its number of events, or −1 if it is left to the general decoder."""
    _text: Octets
    _table: Table

    def values(self, field: int, rows: Integers) -> Iterator[tuple[Integers, pl.Series]]:
        """A field's values in the first events, type by type, with their entries of `rows`."""
        kinds, words = (each[field, : len(rows)] for each in self._table[:2])
        for kind in range(kinds.min(initial=tokens.STRING), kinds.max(initial=tokens.NULL) + 1):
            if kind != tokens.NULL and (has_kind := kinds == kind).any():
                some = slice(None) if has_kind.all() else np.flatnonzero(has_kind)
                yield rows[some], self._series(kind, words[some].copy())

    def texts(self, events: Sequence[int]) -> Iterable[bytes]:
        """The JSON of these events."""
        return spans(self._text, *self._table.extents[list(events)].T)

    def _series(self, kind: int, words: Integers) -> pl.Series:
        if kind == tokens.BOOLEAN:
            return pl.Series(words != 0)
        if kind in (tokens.INTEGER, tokens.FLOAT):
            return pl.Series(words.view(np.float64) if kind == tokens.FLOAT else words)
        joined = pl.Series([gather(self._text, words)[:-1].tobytes()]).cast(pl.String)
        texts = joined.str.split("\0").item()
        return texts.cast(pl.Float64 if kind == tokens.LONG_FLOAT else pl.String)  # type: ignore[no-any-return]


class Scanner:
    """Reads `fields`, which are dotted paths. Compiles on first use, and releases the GIL."""

    def __init__(self, fields: Collection[str]) -> None:
        self._fields, self._trie = len(fields), Trie.of(fields)

    def scan(
        self, text: Octets, starts: Integers, ends: Integers, *, lines: bool, max_rows: int
    ) -> Scanned:
        """Read the message from each start to its end. With `lines`, each must be one event.

        A message that would end past `max_rows` is not read, and `counts` ends with it.
        """
        counts, rows = np.full(len(starts), tokens.FAILED), _FIRST_ROWS * len(starts)
        while True:
            table = self._table(min(rows, max_rows))
            done = scan(text, starts, ends, self._trie, table, lines, counts)
            if done == len(starts) or rows >= max_rows:
                return Scanned(counts[: done + 1], text, table)
            rows *= _GROWTH

    def _table(self, rows: int) -> Table:
        return Table(
            kinds=np.empty((self._fields, rows), np.uint8),
            words=np.empty((self._fields, rows), np.int64),
            extents=np.empty((rows, 2), np.int64),
            visits=np.full(len(self._trie.fields), -1),
            stack=np.empty(MAX_DEPTH, np.int64),
            key=np.empty(_MAX_EVENT_BYTES, np.uint8),
        )
