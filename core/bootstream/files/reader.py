"""One metric's events from one or more files, in chunks of bounded size."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack

from bootstream.errors import DataError, UsageError, quoted
from bootstream.events.batch import Events
from bootstream.events.raw import RawEvents
from bootstream.events.transform import transform
from bootstream.files.chunks import Chunk, Reader
from bootstream.files.code_page import resolve_undecoded
from bootstream.files.content import Content, name_of
from bootstream.files.formats import detect
from bootstream.files.lists import ListReader, has_lists
from bootstream.files.normalization import Normalizer, numeric_inputs
from bootstream.files.options import Format, ReadOptions
from bootstream.files.registry import JSON_FORMATS, column_names, format_reader
from bootstream.schema import Definition, Tally

StrPath = str | os.PathLike[str]
Progress = Callable[[float], None]
"""Called with the fraction of the work that is done, from 0 to 1."""


class Files(AbstractContextManager["Files"]):
    """Files that can be read many times. "-" is standard input, copied to a temporary file."""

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
        self._progress = progress or (lambda fraction: None)
        self._stack = ExitStack()
        self._piped: dict[int, Content] = {}
        more = f" and {len(self._paths) - 1} more" if self._paths[1:] else ""
        self.name = name_of(self._paths[0]) + more
        counts = Counter(path if path == "-" else os.path.realpath(path) for path in self._paths)
        if twice := [path for path, count in counts.items() if count > 1]:
            raise UsageError(f"{quoted(twice[0])} is named twice, and would count twice; keep one")

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def events(self, definition: Definition) -> Iterator[tuple[Events, Tally]]:
        """Every row from the start, numbered across the files. Raises `DataError`."""
        dimensions = None
        for raw in self.raw_events(definition):
            events, validation = transform(definition, raw, dimensions=dimensions)
            dimensions = events.dimensions or dimensions
            yield events, validation.tally()

    def raw_events(self, definition: Definition, *, lenient: bool = True) -> Iterator[RawEvents]:
        """The same rows, before the transform stage. `lenient` is as for `read_chunks`."""
        absent: Mapping[str, str] | None = None
        row = 0
        for at in range(len(self._paths)):
            with ExitStack() as stack:
                content = self._content(at, stack)
                prefix = f"{content.name} " if self._paths[1:] else ""
                chunk = None
                for chunk in read_chunks(content, definition, self._options, lenient=lenient):
                    yield chunk.raw_events(row, prefix=prefix)
                    row += len(chunk)
                    self._progress((at + chunk.progress) / len(self._paths))
            if chunk is not None:
                absent = {f: s for f, s in chunk.absent.items() if absent is None or f in absent}
        require_fields(definition, absent or {}, quoted(self.name))
        self._progress(1.0)

    def _content(self, at: int, stack: ExitStack) -> Content:
        """A file is open only while it is read, as there may be thousands. A pipe is kept."""
        path = self._paths[at]
        if path != "-" and os.path.isfile(path):  # noqa: PTH113
            return Content(path, stack)
        if at not in self._piped:
            self._piped[at] = Content(path, self._stack)
        return self._piped[at]


def read_chunks(
    content: Content,
    definition: Definition,
    options: ReadOptions,
    optional: Collection[str] = (),
    *,
    lenient: bool = True,
) -> Iterator[Chunk]:
    """The file's events, unnested and normalized for `transform`. Raises `DataError`.

    An `optional` field that a table has no column for is null. Unless `lenient`, numbers and dates
    in text stay as they are written, as they do in a stream.
    """
    form, fields, lists = detect(content, options), definition.inputs, None
    if has_lists(definition) or optional:
        columns = None if form in JSON_FORMATS else column_names(content, form, fields, options)
        lists = ListReader(fields, definition.unnest, columns, content.label, optional)
    stored = lists.stored if lists else fields
    numeric = numeric_inputs(definition).intersection(stored)
    decoded = decoded_chunks(content, form, stored, numeric, options, definition.unnest, lists)
    if not lenient and form != "xlsx":  # a workbook's cells have no written form
        return decoded()
    typed = form not in ("csv", "xlsx")
    return map(Normalizer(definition, options, decoded, content.label, typed).normalize, decoded())


def decoded_chunks(
    content: Content,
    form: Format,
    stored: Sequence[str],
    numeric: Collection[str],
    options: ReadOptions,
    unnest: str | None,
    lists: ListReader | None,
) -> Reader:
    """Reads the `stored` fields, decodes their text, and expands them with `lists`."""
    reader = format_reader(content, form, stored, numeric, options, unnest)

    def decoded() -> Iterator[Chunk]:
        found = (resolve_undecoded(c, options.encoding, content.label) for c in reader() if len(c))
        return map(lists.expand, found) if lists else found

    return decoded


def require_fields(definition: Definition, absent: Mapping[str, str], label: str) -> None:
    """Raise `DataError` for a field in no event, unless it may be missing by the definition."""
    tested = {field for field, each in definition.filter.items() if each.present is not None}
    for field in definition.inputs_except(tested | definition.optional_inputs):
        if field in absent:
            raise DataError(f"{label}: no event has a field {quoted(field)}{absent[field]}")
