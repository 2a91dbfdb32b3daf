"""The events in a JSON document, read one at a time so that its size does not matter.

They may be the items of an array, of an array inside an object, or one object after another.
A streaming parser such as ijson does not fit: it gives no line numbers, which rejects need, and it
rejects NaN and a trailing comma, which real exports have.
"""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from bootstream.errors import DataError, quoted
from bootstream.events import otlp, records
from bootstream.events.kafka_connect import unwrapped
from bootstream.files import content, names
from bootstream.files.text import MAX_LINE_BYTES, Text
from bootstream.schema.paths import field_suggestion, list_of

_WRAPPER_CHARACTERS = MAX_LINE_BYTES // 16  # an object that does not end within these is a wrapper
_MAX_SUGGESTIONS = 1000  # bounds the memory for paths that are kept only for an error message
_NEXT = re.compile(r"\s*(\S?)")
_COMMA = re.compile(r"\s*,\s*(?=[^\s\]])")
_OTLP = re.compile(r'\{\s*"resource(Spans|Logs)"')
_DECODE = json.JSONDecoder(strict=False).raw_decode


class Document:
    """An incremental parser for one pass. Raises `DataError` for invalid or ambiguous JSON."""

    def __init__(self, text: Text, fields: Sequence[str]) -> None:
        self.progress = 0.0
        self._label = text.label
        self._pieces = text.pieces()
        self._fields = fields
        self._text, self._at = "", 0
        self._line, self._counted_to = 1, 0
        self._dropped = 0
        self._array_key: str | None = None
        self._other_paths: list[str] = []

    def batches(self) -> Iterator[tuple[list[Any], list[int]]]:
        """The events, a block of text at a time, with the line on which each starts."""
        events, lines, start = [], [], 0
        for event, line in self._events():
            events.append(event)
            lines.append(line)
            if self._dropped + self._at - start > content.BLOCK_BYTES:
                yield events, lines
                events, lines, start = [], [], self._dropped + self._at
        yield events, lines

    def _events(self) -> Iterator[tuple[Any, int]]:
        wrapped = None
        while start := self._peek():
            if start == "{" and wrapped is None:
                wrapped = self._is_wrapper()
            if start == "[":
                yield from self._items()
            elif start == "{" and wrapped:
                yield from self._unwrap("", records.MAX_DEPTH)
                if self._array_key is None:
                    field = self._fields[0] if self._fields else ""
                    raise DataError(
                        f"{self._label}: no event has a field {quoted(field)}"
                        f"{field_suggestion(field, self._other_paths)}"
                    )
            else:
                yield self._value()
            self._take(",")

    def _is_wrapper(self) -> bool:
        """Whether the object ahead holds the events, as in {"data": [...]}, and is not an event."""
        self._fill(_WRAPPER_CHARACTERS)
        try:
            value, end = _DECODE(self._text, self._at)
        except (RecursionError, ValueError):
            # Too large for an event. If it is invalid, parsing it will say where.
            return not _OTLP.match(self._text, self._at)
        if otlp.has_request([value]) or not (
            arrays := dict(_first_items(value, "", records.MAX_DEPTH))
        ):
            return False
        key = max(arrays, key=lambda key: self._fields_in(arrays[key]))
        own, inner = self._fields_in(value), self._fields_in(arrays[key])
        is_alone = not self._text[end:].strip()
        if own > inner or (own and own == inner and not is_alone):
            return False
        # With more objects to come, the first may only lack an optional field.
        if (not own and (self._fields or is_alone)) or (own < inner and is_alone):
            return True
        fix = "save the events alone as an array" if own else "name an event field with --by"
        raise DataError(
            f"{self._label}, line {self._line_at(self._at)}: the events could be the outer "
            f"object or the items of its {quoted(key)}; {fix}"
        )

    def _is_event(self, value: Any) -> bool:
        return isinstance(value, dict) and (not self._fields or self._fields_in(value) > 0)

    def _fields_in(self, value: dict[str, Any]) -> int:
        known = records.paths(unwrapped([value]))
        self._other_paths = [*self._other_paths, *known][-_MAX_SUGGESTIONS:]
        folded = set(map(names.folded, known))
        lists = [(list_of(field) or [field])[0] for field in self._fields]
        return sum(
            not folded.isdisjoint(map(names.folded, pair))
            for pair in zip(self._fields, lists, strict=True)
        )

    def _unwrap(self, path: str, depth: int) -> Iterator[tuple[Any, int]]:
        self._take("{")
        while not self._take("}"):
            key = f"{path}{self._value()[0]}"
            if not self._take(":"):
                raise self._syntax_error("a colon is missing")
            if self._peek() == "{" and depth:
                yield from self._unwrap(f"{key}.", depth - 1)
            elif self._peek() == "[":
                yield from self._items_if_events(key)
            else:
                self._value()
            self._take(",")

    def _items_if_events(self, key: str) -> Iterator[tuple[Any, int]]:
        items = self._items()
        first = next(items, None)
        if first is None or not (key == self._array_key or self._is_event(first[0])):
            for _ in items:
                pass
            return
        if self._array_key not in (None, key):
            raise DataError(
                f"{self._label}, line {first[1]}: both {quoted(self._array_key)} and "
                f"{quoted(key)} hold events; save the array you mean as a file of its own"
            )
        self._array_key = key
        yield first
        yield from items

    def _items(self) -> Iterator[tuple[Any, int]]:
        self._take("[")
        while not self._take("]"):
            yield self._value()
            while comma := _COMMA.match(self._text, self._at):
                self._at = comma.end()
                yield self._value()
            if not self._take(",") and self._peek() != "]":
                raise self._syntax_error(
                    "a comma is missing" if self._peek() else "it ends too soon"
                )

    def _value(self) -> tuple[Any, int]:
        line = self._line_at(self._at)
        while True:
            try:
                value, end = _DECODE(self._text, self._at)
            except json.JSONDecodeError as error:
                # The value may only be cut off by the end of what has been read.
                ahead = len(self._text) - self._at
                if ahead > MAX_LINE_BYTES:
                    limit = f"{MAX_LINE_BYTES >> 20} MB"
                    raise self._syntax_error(f"a value is malformed, or over {limit}") from None
                if not self._fill(2 * ahead + 1):
                    self._at = error.pos
                    cause = error.msg.lower().removesuffix(" at").removesuffix(" starting")
                    raise self._syntax_error(
                        cause if self._peek() else "it ends too soon"
                    ) from None
            except (RecursionError, ValueError):
                raise self._syntax_error(
                    "a value is nested too deeply, or has too many digits"
                ) from None
            else:
                # A number may continue in the next piece of text.
                if len(self._text) - end > 2 or not self._fill(len(self._text) - self._at + 1):
                    self._at = end
                    return value, line

    def _peek(self) -> str:
        """The next character that is not a space, or "" at the end."""
        while (found := _NEXT.match(self._text, self._at)) is not None:
            self._at = found.start(1)
            if found[1] or not self._fill(1):
                break
        return self._text[self._at : self._at + 1]

    def _take(self, character: str) -> bool:
        if taken := self._peek() == character:
            self._at += 1
        return taken

    def _fill(self, ahead: int) -> bool:
        """Buffer at least `ahead` unread characters if possible. Returns whether any were read."""
        grew = False
        while len(self._text) - self._at < ahead and (piece := next(self._pieces, None)):
            if piece[0]:
                self._line_at(self._at)
                self._dropped += self._at
                self._text = self._text[self._at :] + piece[0].decode()
                self._at = self._counted_to = 0
                self.progress, grew = piece[1], True
        return grew

    def _line_at(self, at: int) -> int:
        self._line += self._text.count("\n", self._counted_to, at)
        self._counted_to = at
        return self._line

    def _syntax_error(self, cause: str) -> DataError:
        return DataError(
            f"{self._label}, line {self._line_at(self._at)}: this is not valid JSON ({cause}); "
            "fix the file or, if it has one event per line, pass --file-format jsonl"
        )


def _first_items(value: dict[str, Any], path: str, depth: int) -> Iterator[tuple[str, Any]]:
    """The path and the first item of each array of objects."""
    for key, inner in value.items():
        if isinstance(inner, dict) and depth:
            yield from _first_items(inner, f"{path}{key}.", depth - 1)
        elif isinstance(inner, list) and inner and isinstance(inner[0], dict):
            yield f"{path}{key}", inner[0]
