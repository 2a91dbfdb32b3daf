"""From cells as people write them to columns that mean the same in every format."""

from dataclasses import replace

import polars as pl

from bootstream.events.records import side_by_side
from bootstream.files.chunks import Chunk, Reader, trimmed
from bootstream.files.dates import WrittenDates
from bootstream.files.decimals import Decimals
from bootstream.files.options import ReadOptions
from bootstream.files.text import UNDECODED, unknown_encoding
from bootstream.schema import Definition

# "NA" and "None" are not here: they are also Namibia, North America and a plan without extras.
_NO_VALUE = ("NULL", "null", "\\N", "NaN", "nan", "<NA>", "#N/A")
# Taken for an id, one of these would make a single entity of all the unknown ones.
_NO_ID = (*_NO_VALUE, "NA", "N/A", "n/a", "None")


def numeric_fields(definition: Definition) -> set[str]:
    numbers = {each.field for each in definition.covariates if not each.reads_text}
    ranges = {field for field, condition in definition.filter.items() if condition.is_range}
    if isinstance(definition.vector, tuple):
        numbers |= set(definition.vector)
    return numbers | ranges | set(filter(None, (definition.value, definition.denominator)))


class Normalizer:
    """One pass over one file. Raises `DataError` where a cell has two readings."""

    def __init__(
        self, definition: Definition, options: ReadOptions, reader: Reader, label: str, typed: bool
    ) -> None:
        """In a `typed` format, numbers and nulls are what they are, and need no respelling."""
        self._options = options
        self._label = label
        self._typed = typed
        self._entities = definition.entities
        self._no_id: dict[str, tuple[str, ...]] = {}
        self._spellings: dict[str, Decimals | WrittenDates] = {
            field: Decimals(field, options.decimal, reader, label)
            for field in (() if typed else numeric_fields(definition))
        }
        if (time := definition.time) is not None:
            self._spellings[time] = WrittenDates(time, options.dates, reader, label)
        levels = [each.field for each in definition.covariates if each.reads_text]
        choices = [field for field, condition in definition.filter.items() if condition.one_of]
        self._also_text = {*definition.entities, *definition.group_by, *levels, *choices}

    def plain(self, chunk: Chunk) -> Chunk:
        if chunk.has_undecoded:
            chunk = self._decoded(chunk)
        columns = [self._plain(chunk, column) for column in chunk.frame]
        return replace(chunk, frame=side_by_side(columns, len(chunk)))

    def _plain(self, chunk: Chunk, column: pl.Series) -> pl.Series:
        field = column.name
        if chunk.is_padded:
            column = trimmed(column)
        if self._options.missing:
            if column.dtype == pl.String or column.dtype.is_numeric():
                column = _without(column, self._options.missing)
        elif not self._typed and field not in self._spellings:
            column = _without(column, self._missing_words(column))
        if (spelling := self._spellings.get(field)) is None:
            return column if self._typed else _unguarded(column)
        return spelling.plain(chunk, column, keep_text=field in self._also_text)

    def _missing_words(self, column: pl.Series) -> tuple[str, ...]:
        if column.name not in self._entities:
            return _NO_VALUE
        if column.name not in self._no_id and (column == "NA").any():
            among_codes = (column.str.contains("^[A-Z]{2,4}$") & ~column.is_in(_NO_ID)).any()
            self._no_id[column.name] = _NO_VALUE if among_codes else _NO_ID
        return self._no_id.get(column.name, _NO_ID)

    def _decoded(self, chunk: Chunk) -> Chunk:
        broken = dict(chunk.broken)
        for column in chunk.frame:
            if column.dtype != pl.String:
                continue
            flags = column.str.contains(UNDECODED).fill_null(False)
            if self._options.encoding is None and (cell := chunk.first(column, flags)):
                raise unknown_encoding(f"{self._label}, {cell.place}", cell.text)
            broken |= dict.fromkeys(flags.arg_true().to_list(), "invalid_encoding")
        return replace(chunk, broken=broken)


def _without(column: pl.Series, words: tuple[str, ...]) -> pl.Series:
    if column.dtype == pl.String:
        flags = column.is_in(words)
    else:
        numbers = pl.Series(words).cast(pl.Float64, strict=False).drop_nulls()
        flags = column.cast(pl.Float64).is_in(numbers.implode())
    return column.set(flags.fill_null(False), None) if flags.any() else column


def _unguarded(column: pl.Series) -> pl.Series:
    """="007" is how an export keeps a spreadsheet from dropping the zeros."""
    if column.str.starts_with('="').any():
        return column.str.replace(r'^="(.*)"$', "$1")
    return column
