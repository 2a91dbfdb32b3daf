"""The first events of a file, whole, for a look at what it holds."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any

import polars as pl

from bootstream.errors import DataError
from bootstream.events.numbers import read_numbers
from bootstream.events.survey import MAX_FIELDS, is_mostly_valid
from bootstream.events.times import read_times
from bootstream.files.chunks import Chunk, trimmed
from bootstream.files.code_page import guessed, resolve_undecoded
from bootstream.files.content import Content
from bootstream.files.dates import DateNormalizer
from bootstream.files.decimals import NumberNormalizer
from bootstream.files.formats import detect
from bootstream.files.options import Format, ReadOptions
from bootstream.files.parquet import read_parquet
from bootstream.files.registry import JSON_FORMATS, column_names, format_reader, object_reader

Event = dict[str, Any]


def first_events(path: str, options: ReadOptions, count: int) -> list[Event]:
    """Up to `count` events. Unreadable rows are skipped. Raises `DataError`."""
    with ExitStack() as stack:
        content = Content(path, stack)
        form = detect(content, options)
        if form in JSON_FORMATS:
            return list(islice(_objects(content, form, options), count))
        return list(islice(_rows(content, form, options, count), count))


def _objects(content: Content, form: Format, options: ReadOptions) -> Iterator[Event]:
    for events, rows in object_reader(content, form, (), options)():
        yield from (event for row, event in enumerate(events) if row not in rows.unreadable)


def _rows(content: Content, form: Format, options: ReadOptions, count: int) -> Iterator[Event]:
    if form == "parquet":
        chunks = read_parquet(content, None)
    else:
        named = Counter(guessed(name).strip() for name in column_names(content, form, (), options))
        fields = [name for name, times in named.items() if name and times == 1][:MAX_FIELDS]
        chunks = format_reader(content, form, fields, (), options)()
    for chunk in chunks:
        frame = chunk.frame.head(count)
        if form != "parquet":
            chunk = resolve_undecoded(chunk, options.encoding, content.label)
            frame = pl.DataFrame([_typed(chunk, each, options) for each in chunk.frame.head(count)])
        for row, event in enumerate(frame.iter_rows(named=True)):
            if row not in chunk.unreadable:
                yield event


def _typed(chunk: Chunk, column: pl.Series, options: ReadOptions) -> pl.Series:
    """Numbers or dates in a local format become plain ones. Any other column stays as it is."""
    if column.dtype != pl.String:
        return column
    column = trimmed(column)
    column = column.set(column.is_in(options.missing).fill_null(False), None)
    if is_mostly_valid(read_numbers(column)):
        return column
    name, reader = column.name, lambda: iter([chunk])
    for normalizer, read in (
        (NumberNormalizer(name, options.decimal, reader, ""), read_numbers),
        (DateNormalizer(name, options.dates, reader, ""), read_times),
    ):
        with suppress(DataError):
            if is_mostly_valid(read(found := normalizer.normalize(chunk, column, keep_text=False))):
                return found.alias(name)
    return column
