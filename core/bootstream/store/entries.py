"""The entries of a cell's lists: their bytes, and how they add up. See docs/format.md."""

import os
import struct
from collections.abc import Iterable, Sequence
from enum import IntFlag
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from bootstream.errors import DataError, StoreError
from bootstream.schema import Definition
from bootstream.store.layout import FORMAT
from bootstream.sums import Kind, Moments, Part, Sums
from bootstream.sums.rounding import from_rounded_bytes, to_rounded_bytes
from bootstream.sums.rows import from_rows, max_rows, row_bytes

ID_BYTES = 16
"""An entry's first bytes, which tell it from the others of its list."""
_MAGIC = b"BSUM" + FORMAT.to_bytes(2, "little")
_HEAD = struct.Struct("<6sH8sQ")
_OLD_MAGIC, _OLD_HEAD_BYTES = b"BSUM\1\0\0\0", 16
_ADD_BYTES = 2**21  # are decoded before they are added: more saves little time, and takes memory

Lists = Sequence[Sequence[bytes]]
"""The entries of one place: a list for each of its kinds."""


class Form(IntFlag):
    """The flags in an entry's head. With none, it is the sums that one commit added."""

    MERGED = 1
    ROWS = 2
    ROUNDED = 4


# Plain integers, as the members of a flag are slow to test.
_MERGED, _ROWS, _ROUNDED = map(int, Form)


def encode_entry(payload: bytes, form: int = 0, commit: int = 0) -> bytes:
    """An entry with a new id. scripts/commit.lua writes the same head."""
    return _HEAD.pack(_MAGIC, form, os.urandom(8), commit) + payload


def parse_entry(entry: bytes) -> tuple[int, int, memoryview]:
    """Its form, the last commit in it, and its payload. Raises `DataError` if it is damaged."""
    if entry.startswith(_MAGIC) and len(entry) > _HEAD.size:
        _, form, _, commit = _HEAD.unpack_from(entry)
        return form, commit, memoryview(entry)[_HEAD.size :]
    if entry.startswith(_OLD_MAGIC):
        return 0, 0, memoryview(entry)[_OLD_HEAD_BYTES:]
    raise _damaged()


def as_of(commit: int, entries: Sequence[bytes]) -> list[bytes] | None:
    """The entries up to a commit, or None if compaction may have added later ones to them."""
    kept = []
    for entry in entries:
        form, last, _ = parse_entry(entry)
        if last <= commit:
            kept.append(entry)
        elif form & _MERGED:
            return None
    return kept


class Usage(NamedTuple):
    """What a place holds, as its bucket's hash has it. The scripts keep it up to date."""

    size: int = 0
    """The bytes of all its entries."""
    entries: int = 0
    """In its first list, as the next two are."""
    rows: int = 0
    exact_sums: int = 0
    """The entries that are sums and not rounded."""

    @staticmethod
    @lru_cache(maxsize=4096)  # small cells have few different usages
    def parse(text: bytes | None) -> "Usage":
        return Usage(*map(int, (text or b"").split()))

    @property
    def text(self) -> str:
        """What `parse` takes."""
        return " ".join(map(str, self))

    @classmethod
    def of(cls, lists: Lists, definition: Definition) -> Self:
        first = list(map(parse_entry, lists[0]))
        rows = sum(len(payload) for form, _, payload in first if form & _ROWS)
        return cls(
            sum(len(entry) for entries in lists for entry in entries),
            len(first),
            rows and rows // row_bytes(definition),
            sum(not form & (_ROWS | _ROUNDED) for form, _, _ in first),
        )


class Total:
    """Adds up entries as they come, in bounded memory."""

    def __init__(self, definition: Definition, kinds: Sequence[Kind]) -> None:
        """`kinds` are those to make of any rows."""
        self._definition, self._kinds = definition, kinds
        self._parts: list[Part] = []
        self._rows: list[memoryview] = []
        self._unadded = 0

    def add(self, kinds: Sequence[Kind], lists: Lists) -> None:
        """Add one place's lists. Raises `DataError` or `StoreError` if they are not whole."""
        if len(lists) > 1:
            check_whole(lists)
        for kind, entries in zip(kinds, lists, strict=True):
            for entry in entries:
                form, _, payload = parse_entry(entry)
                self._unadded += len(payload)
                if form & _ROWS:
                    self._rows.append(payload)
                else:
                    self._parts.append(_decode(kind, form, payload, self._definition))
        self.shrink(_ADD_BYTES)

    def shrink(self, max_bytes: int) -> None:
        """Add up the entries so far, if they take more than this."""
        if self._unadded > max_bytes:
            self._parts = list(Total.sums([self])[0].parts.values())
            self._rows, self._unadded = [], 0

    @staticmethod
    def sums(totals: Sequence["Total"]) -> list[Sums]:
        """The sums of each. They are of one metric, and their rows are weighted together."""
        parts = [list(total._parts) for total in totals]
        if sparse := [at for at, total in enumerate(totals) if total._rows]:
            definition, kinds = totals[0]._definition, totals[0]._kinds
            rows = [totals[at]._rows for at in sparse]
            size = row_bytes(definition)
            if any(len(piece) % size for pieces in rows for piece in pieces):
                raise _damaged()
            events = from_rows(definition, b"".join(piece for pieces in rows for piece in pieces))
            offsets = np.array([0, *accumulate(sum(map(len, each)) for each in rows)]) // size
            for kind in kinds:
                for at, part in zip(sparse, kind.build(definition, events, offsets), strict=True):
                    parts[at].append(part)
        return list(map(Sums.of, parts))


def merge(
    definition: Definition, kinds: Sequence[Kind], places: Sequence[tuple[Iterable[Lists], bool]]
) -> list[list[list[bytes]]]:
    """Lists with one entry at most for each of `places`: its entries, and whether to round them.

    The entry is rows if there are few enough and nothing else. The entries may be iterated twice.
    """
    limit = max_rows(definition) * row_bytes(definition)
    merged: list[list[list[bytes]]] = []
    dense: list[tuple[list[list[bytes]], Total, bool, int]] = []
    for cells, rounded in places:
        merged.append(result := [list[bytes]() for _ in kinds])
        rows, size, commit = [], 0, 0
        for lists in cells:
            for form, last, payload in (parse_entry(e) for entries in lists for e in entries):
                size += len(payload) if form & _ROWS else limit + 1
                commit = max(commit, last)
                if size <= limit:
                    rows.append(payload)
        if size > limit:
            dense.append((result, total := Total(definition, kinds), rounded, commit))
            for lists in cells:
                total.add(kinds, lists)
        elif rows:
            result[0].append(encode_entry(b"".join(rows), _MERGED | _ROWS, commit))
    for (result, _, rounded, commit), sums in zip(
        dense, Total.sums([total for _, total, _, _ in dense]), strict=True
    ):
        for entries, kind in zip(result, kinds, strict=True):
            if isinstance(part := sums[kind], Moments) and rounded:
                entries.append(encode_entry(to_rounded_bytes(part), _MERGED | _ROUNDED, commit))
            else:
                entries.append(encode_entry(part.to_bytes(), _MERGED, commit))
    return merged


def count_events(lists: Lists, definition: Definition) -> int:
    """How many events a cell holds. Nothing is weighted."""
    return sum(
        len(payload) // row_bytes(definition)
        if form & _ROWS
        else Sums.of([_decode(Moments, form, payload, definition)]).units
        for form, _, payload in map(parse_entry, lists[0])
    )


def check_entry(kind: Kind, entry: bytes, definition: Definition) -> None:
    """Raises `DataError` unless the entry fits the metric."""
    form, _, payload = parse_entry(entry)
    if not form & _ROWS:
        _decode(kind, form, payload, definition)
    elif len(payload) % row_bytes(definition):
        raise _damaged()


def check_whole(lists: Lists) -> None:
    """Raises `StoreError` unless a cell has sums of every kind, or of none."""
    has_sums = not all(parse_entry(entry)[0] & _ROWS for entry in lists[0])
    if any(bool(entries) != has_sums for entries in lists[1:]):
        raise missing_sums("some of a cell's sums")


def missing_sums(which: str) -> StoreError:
    """The error for lists that should exist and do not."""
    return StoreError(
        f"{which} were deleted or evicted from Redis; drop the metric and read its source again, "
        "or import an export"
    )


def _decode(kind: Kind, form: int, payload: memoryview, definition: Definition) -> Part:
    try:
        if not form & _ROUNDED:
            return kind.from_bytes(payload, definition)
        if issubclass(kind, Moments):
            return from_rounded_bytes(kind, payload, definition)
    except (ValueError, KeyError, struct.error):
        pass
    raise _damaged()


def _damaged() -> DataError:
    return DataError(
        "a stored entry is damaged or of a newer format; upgrade Bootstream, or import the metric "
        "from an export"
    )
