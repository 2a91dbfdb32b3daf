"""A file that several definitions read, each of which may need fields that it does not have."""

from collections.abc import Iterator, Mapping, Sequence

from bootstream.events.batch import Events
from bootstream.events.transform import transform
from bootstream.files.content import Content
from bootstream.files.formats import detect
from bootstream.files.lists import ListReader
from bootstream.files.options import ReadOptions
from bootstream.files.reader import Progress, decoded_chunks, read_chunks
from bootstream.files.registry import JSON_FORMATS, column_names
from bootstream.schema import Definition, Tally
from bootstream.schema.paths import field_suggestion


class FileTable:
    """Each method reads the file from its start, and may raise `DataError`."""

    def __init__(self, content: Content, options: ReadOptions, progress: Progress | None) -> None:
        self._content, self._options = content, options
        self._progress = progress or (lambda fraction: None)
        self._absent: set[str] = set()
        self.label, self.naming = content.label, "--from SOURCE=FILE"

    def absent(self, fields: Sequence[str], unnest: str | None) -> Mapping[str, str] | None:
        """The fields that no event has, each with a suggestion. None if there are no events."""
        content, options = self._content, self._options
        form = detect(content, options)
        columns = None if form in JSON_FORMATS else column_names(content, form, fields, options)
        lists = ListReader(fields, unnest, columns, self.label, optional=fields)
        found: Mapping[str, str] | None = None
        if columns is not None:
            found = {f: field_suggestion(f, columns) for f in fields if not lists.may_have(f)}
        # A field of JSON, or of a list's elements, may first appear in the last event.
        if columns is None or (unnest and lists.may_have(unnest)):
            for chunk in decoded_chunks(content, form, lists.stored, (), options, unnest, lists)():
                if not (found := chunk.absent):
                    break
        self._absent.update(found or ())
        return found

    def events(self, definition: Definition) -> Iterator[tuple[Events, Tally]]:
        """Every row, transformed. A field that `absent` has not found is null."""
        row, absent = 0, self._absent.intersection(definition.inputs)
        for chunk in read_chunks(self._content, definition, self._options, absent):
            raw = chunk.raw_events(row, prefix=f"{self._content.name} ")
            events, validation = transform(definition, raw)
            yield events, validation.tally()
            row += len(chunk)
            self._progress(chunk.progress)
