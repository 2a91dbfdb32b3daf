"""The reader of each file format."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial

from bootstream.files.chunks import Reader
from bootstream.files.content import Content
from bootstream.files.delimited import delimited_columns, read_delimited
from bootstream.files.json_events import Objects, json_lines_objects, json_objects, read_objects
from bootstream.files.options import Format, ReadOptions
from bootstream.files.parquet import parquet_columns, read_parquet
from bootstream.files.text import Text
from bootstream.files.workbook import Sheet

JSON_FORMATS = ("json", "jsonl")
"""The others are tables."""


def format_reader(
    content: Content,
    form: Format,
    fields: Sequence[str],
    numeric: Collection[str],
    options: ReadOptions,
    unnest: str | None = None,
) -> Reader:
    """Reads `fields`, of which those in `numeric` are numbers. Raises `DataError`.

    With `unnest`, the objects that have that list are the events of a JSON document.
    """
    match form:
        case "csv":
            return partial(
                read_delimited, Text(content, options.encoding), fields, numeric, options
            )
        case "parquet":
            return partial(read_parquet, content, fields)
        case "xlsx":
            return partial(Sheet(content, fields, options).chunks, numeric)
    objects = object_reader(content, form, [unnest] if unnest else fields, options)
    return partial(read_objects, objects, fields, content.label)


def object_reader(
    content: Content, form: Format, likely: Sequence[str], options: ReadOptions
) -> Callable[[], Iterator[Objects]]:
    """Reads whole events from JSON. The `likely` fields help to find them in a document."""
    text = Text(content, options.encoding)
    return (
        partial(json_objects, text, likely) if form == "json" else partial(json_lines_objects, text)
    )


def column_names(
    content: Content, form: Format, likely: Sequence[str], options: ReadOptions
) -> Sequence[str]:
    """A table's columns. The `likely` ones help to find its header. Raises `DataError`."""
    if form == "parquet":
        return parquet_columns(content)
    if form == "xlsx":
        return Sheet(content, likely, options).columns()
    return delimited_columns(Text(content, options.encoding), likely, options)
