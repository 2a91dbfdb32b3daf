"""Normalization of cells, so that a column means the same in every file format."""

from dataclasses import replace

import numpy as np
import polars as pl

from bootstream.errors import UsageError
from bootstream.events.derivation import AS_WRITTEN
from bootstream.events.records import side_by_side
from bootstream.events.unnesting import is_added
from bootstream.files.chunks import Chunk, Reader, trimmed
from bootstream.files.dates import DateNormalizer
from bootstream.files.decimals import NumberNormalizer
from bootstream.files.options import ReadOptions
from bootstream.schema import Definition

# "NA" and "None" are not here: they are also Namibia, North America and a plan without extras.
_NO_VALUE = ("NULL", "null", "\\N", "NaN", "nan", "<NA>", "#N/A")
# As an id, one of these would merge all unknown entities into one.
_NO_ID = (*_NO_VALUE, "NA", "N/A", "n/a", "None")


def numeric_inputs(definition: Definition) -> set[str]:
    """The fields of an event that the metric or its expressions read as numbers."""
    in_expressions = definition.program.inputs({"number", "boolean", "number or time"})
    return definition.number_fields.difference(definition.fields).union(in_expressions)


class Normalizer:
    """Normalizes one pass over one file. Its state carries over from chunk to chunk."""

    def __init__(
        self, definition: Definition, options: ReadOptions, reader: Reader, label: str, typed: bool
    ) -> None:
        """A `typed` format, such as JSON, has its own numbers and nulls, which are kept."""
        self._options = options
        self._typed = typed
        self._ids = definition.inputs_of(definition.id_fields)
        self._no_id: dict[str, tuple[str, ...]] = {}
        self._numbers = {
            field: NumberNormalizer(field, options.decimal, reader, label)
            for field in (() if typed else numeric_inputs(definition))
        }
        if definition.time_format and options.dates:
            raise UsageError("time_format already says how times are written; leave out --dates")
        program, time = definition.program, definition.time
        times = program.inputs({"time"})
        if time and time not in definition.fields and not definition.time_format:
            times.append(time)
        self._dates = {
            field: DateNormalizer(
                field,
                options.dates,
                reader,
                label,
                definition.zone,
                keeps_fractions=definition.is_side,
            )
            for field in times
        }
        # An expression also needs a time's fraction of a second, which only its text keeps.
        self._also_text = definition.text_fields.difference(definition.fields).union(
            program.inputs({"time", "number or time", "presence"})
        )
        self._as_written = [
            field
            for field in program.inputs({"text", "name"})
            if field in self._dates or field in self._numbers
        ]

    def normalize(self, chunk: Chunk) -> Chunk:
        """The chunk in the forms that `transform` reads. Raises `DataError` if it is ambiguous."""
        columns = [c if is_added(c.name) else self._normalize(chunk, c) for c in chunk.frame]
        columns += [
            self._normalize(chunk, chunk.frame[field], convert=False).alias(AS_WRITTEN + field)
            for field in self._as_written
        ]
        flagged = dict(chunk.flagged)
        if any(dates.is_guessed for dates in self._dates.values()):
            flagged["guessed_dates"] = np.arange(len(chunk))
        return replace(chunk, frame=side_by_side(columns, len(chunk)), flagged=flagged)

    def _normalize(self, chunk: Chunk, column: pl.Series, convert: bool = True) -> pl.Series:
        field = column.name
        typed = self._typed or column.dtype != pl.String  # as from a list in a cell
        normalizer = self._dates.get(field) or (None if typed else self._numbers.get(field))
        normalizer = normalizer if convert else None
        if chunk.is_padded and not typed:
            column = trimmed(column)
        if self._options.missing:
            if column.dtype == pl.String or column.dtype.is_numeric():
                column = _set_null(column, self._options.missing)
        elif not typed and normalizer is None:
            column = _set_null(column, self._missing_words(column))
        if normalizer is None:
            return column if typed else _strip_formula(column)
        return normalizer.normalize(chunk, column, keep_text=field in self._also_text)

    def _missing_words(self, column: pl.Series) -> tuple[str, ...]:
        if column.name not in self._ids:
            return _NO_VALUE
        if column.name not in self._no_id and (column == "NA").any():
            among_codes = (column.str.contains("^[A-Z]{2,4}$") & ~column.is_in(_NO_ID)).any()
            self._no_id[column.name] = _NO_VALUE if among_codes else _NO_ID
        return self._no_id.get(column.name, _NO_ID)


def _set_null(column: pl.Series, words: tuple[str, ...]) -> pl.Series:
    if column.dtype == pl.String:
        flags = column.is_in(words)
    else:
        numbers = pl.Series(words).cast(pl.Float64, strict=False).drop_nulls()
        flags = column.cast(pl.Float64).is_in(numbers.implode())
    return column.set(flags.fill_null(False), None) if flags.any() else column


def _strip_formula(column: pl.Series) -> pl.Series:
    """Exports write ="007" so that a spreadsheet keeps the leading zeros."""
    if column.str.starts_with('="').any():
        return column.str.replace(r'^="(.*)"$', "$1")
    return column
