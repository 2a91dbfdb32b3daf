"""Parquet, a few row groups at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import polars as pl

from bootstream.errors import DataError
from bootstream.events.frames import column_paths, to_frame
from bootstream.events.records import side_by_side
from bootstream.files import chunks, names
from bootstream.files.chunks import Chunk
from bootstream.files.content import Content

# Polars' own batches read ahead without bound. A slice decodes all of each row group it touches,
# so one much shorter than a row group would do that work many times.
_CHUNKS_PER_SLICE = 5
_LIST_ROW_COST = 50  # a rough size of a row with a vector, in ordinary rows


def parquet_columns(content: Content) -> list[str]:
    """The path of each column, and of each field of a struct. Raises `DataError`."""
    with _translate_errors(content):
        return list(column_paths(_scan(content).collect_schema()))


def read_parquet(content: Content, fields: Sequence[str] | None) -> Iterator[Chunk]:
    """Read the fields, or every column if `fields` is None. Raises `DataError`."""
    with _translate_errors(content):
        table = _scan(content)
        schema = table.collect_schema()
        height = table.select(pl.len()).collect().item()
    known = list(column_paths(schema))
    paths = {field: known[names.require(field, known, content.label)] for field in fields or ()}
    if fields is not None:
        table = table.select(
            pl.nth(at)
            for at, name in enumerate(schema)
            if any(f"{path}.".startswith(f"{name}.") for path in paths.values())
        )
    has_lists = any(isinstance(schema.get(path), pl.List | pl.Array) for path in paths.values())
    size = max(1, chunks.CHUNK_ROWS // _LIST_ROW_COST) if has_lists else chunks.CHUNK_ROWS
    for start in range(0, height, size * _CHUNKS_PER_SLICE):
        count = min(size * _CHUNKS_PER_SLICE, height - start)
        with _translate_errors(content):
            frame = table.slice(start, count).collect()
        if fields is not None:
            found = to_frame(frame, dict.fromkeys(paths.values()))
            frame = side_by_side([found[p].alias(f) for f, p in paths.items()], count)
        for at in range(0, count, size):
            rows = np.arange(start + at, start + min(at + size, count)) + 1
            yield Chunk(frame[at : at + size], rows, rows[-1] / height, unit="row")


def _scan(content: Content) -> pl.LazyFrame:
    return pl.scan_parquet(content.seekable_path, glob=False, hive_partitioning=False)


@contextmanager
def _translate_errors(content: Content) -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise DataError(
            f"{content.label} cannot be read as Parquet ({cause}); copy or write it again"
        ) from None
