"""One metric's events from one or more files, in chunks of bounded size."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from bootstream.errors import DataError, UsageError, quoted
from bootstream.events.batch import Events
from bootstream.events.records import side_by_side
from bootstream.events.transform import extract
from bootstream.files.chunks import Chunk, Reader
from bootstream.files.content import Content, name_of
from bootstream.files.delimited import read_delimited
from bootstream.files.formats import detect
from bootstream.files.json_events import read_json, read_json_lines
from bootstream.files.normalization import Normalizer, numeric_fields
from bootstream.files.options import ReadOptions
from bootstream.files.parquet import read_parquet
from bootstream.files.text import Text
from bootstream.files.workbook import Sheet
from bootstream.kernel.keys import position_keys
from bootstream.schema.definition import Definition
from bootstream.schema.tally import MAX_EXAMPLES, Reject, Tally

StrPath = str | os.PathLike[str]
Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""


class Files:
    """A context manager. "-" is standard input, which is kept in a temporary file."""

    def __init__(
        self,
        paths: StrPath | Iterable[StrPath],
        options: ReadOptions | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        if not self._paths:
            raise UsageError('name a file to read, or "-" for standard input')
        self._options = options or ReadOptions()
        self._progress = progress
        self._stack = ExitStack()
        self._piped: dict[int, Content] = {}
        more = f" and {len(self._paths) - 1} more" if self._paths[1:] else ""
        self.name = name_of(self._paths[0]) + more
        places = Counter(path if path == "-" else os.path.realpath(path) for path in self._paths)
        if twice := [path for path, count in places.items() if count > 1]:
            raise UsageError(f"{quoted(twice[0])} is named twice, and would count twice; keep one")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def events(self, definition: Definition) -> Iterator[tuple[Events, Tally]]:
        """Every row from the start, numbered across the files. Raises `DataError`."""
        extraction = Extraction(definition, origin="")
        absent: Mapping[str, str] | None = None
        row = 0
        for at in range(len(self._paths)):
            with ExitStack() as stack:
                content = self._content(at, stack)
                prefix = f"{content.name} " if self._paths[1:] else ""
                last = None
                for chunk in read_chunks(content, definition, self._options):
                    yield extraction.events(chunk, row, prefix)
                    row += len(chunk)
                    last = chunk
                    if self._progress:
                        self._progress((at + chunk.progress) / len(self._paths))
            if last is not None:
                absent = {f: end for f, end in last.absent.items() if absent is None or f in absent}
        require_fields(definition, absent or {}, quoted(self.name))
        if self._progress:
            self._progress(1.0)

    def _content(self, at: int, stack: ExitStack) -> Content:
        """A file is open only while it is read, as there may be thousands. A pipe is kept."""
        path = self._paths[at]
        if path != "-" and os.path.isfile(path):  # noqa: PTH113
            return Content(path, stack)
        if at not in self._piped:
            self._piped[at] = Content(path, self._stack)
        return self._piped[at]


def read_chunks(content: Content, definition: Definition, options: ReadOptions) -> Iterator[Chunk]:
    """The file's rows, with each cell spelled in the one way that `extract` reads."""
    fields = definition.fields
    reader: Reader
    match form := options.file_format or detect(content, options.encoding):
        case "csv":
            reader = partial(read_delimited, Text(content, options.encoding), fields, options)
        case "jsonl":
            reader = partial(read_json_lines, Text(content, options.encoding), fields)
        case "json":
            reader = partial(read_json, Text(content, options.encoding), fields)
        case "parquet":
            reader = partial(read_parquet, content, fields)
        case "xlsx":
            reader = partial(Sheet(content, fields, options).chunks, numeric_fields(definition))
    cells = Normalizer(
        definition, options, reader, content.label, typed=form not in ("csv", "xlsx")
    )
    return (cells.plain(chunk) for chunk in reader() if len(chunk))


def require_fields(definition: Definition, absent: Mapping[str, str], label: str) -> None:
    """A field in no event is a slip of the pen, unless a filter only asks whether it is there."""
    for field in definition.fields:
        condition = definition.filter.get(field)
        if field in absent and (condition is None or condition.present is None):
            raise DataError(f"{label}: no event has a field {quoted(field)}{absent[field]}")


@dataclass
class Extraction:
    """`extract` for the chunks of one pass, whose vectors must all be equally long."""

    definition: Definition
    origin: str
    now: float | None = None
    dimensions: int | None = None

    def events(self, chunk: Chunk, first_row: int, prefix: str = "") -> tuple[Events, Tally]:
        """`first_row` numbers the chunk's rows, and `prefix` begins each reject's position."""
        rows = np.delete(np.arange(len(chunk)), list(chunk.broken))
        # A frame with no columns, as for a metric that only counts, loses its height when cut.
        columns = [column.gather(rows) if chunk.broken else column for column in chunk.frame]
        located: list[int] = []

        def locate(row: int) -> str:
            located.append(rows[row])
            return prefix + chunk.place(rows[row])

        events, tally = extract(
            self.definition,
            side_by_side(columns, len(rows)),
            position_keys=lambda: position_keys(self.origin, (rows + first_row).astype(np.uint64)),
            locate=locate,
            now=self.now,
            dimensions=self.dimensions,
        )
        if events.vectors is not None and len(events):
            self.dimensions = events.vectors.shape[1]
        if not chunk.broken:
            return events, tally
        examples = dict(zip(located, tally.reject_examples, strict=True)) | {
            row: Reject(prefix + chunk.place(row), None, chunk.broken[row])
            for row in sorted(chunk.broken)[:MAX_EXAMPLES]
        }
        return events, Tally(
            tally.counted,
            tally.filtered,
            dict(Counter(chunk.broken.values()) + Counter(tally.rejects)),
            tuple(examples[row] for row in sorted(examples)[:MAX_EXAMPLES]),
        )
