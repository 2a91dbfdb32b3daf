"""An experiment on files."""

import os
from collections.abc import Sequence
from contextlib import ExitStack

from bootstream.errors import DataError, UsageError, quoted
from bootstream.files.content import Content
from bootstream.files.options import ReadOptions
from bootstream.files.reader import Progress
from bootstream.files.table import FileTable
from bootstream.metrics.joined_tables import JoinedTables
from bootstream.metrics.routing import check_source
from bootstream.schema import ExperimentDefinition, is_name


class FileExperiment(JoinedTables):
    """It reads the files when it is made. Each is a path, "-" for standard input, or SOURCE=PATH.

    Raises `DataError` if no side reads a file, or if no file has the fields of a side.
    """

    def __init__(
        self,
        name: str,
        definition: ExperimentDefinition,
        files: Sequence[str],
        options: ReadOptions,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(name, definition)
        for path, sources in self._sources_by_path(files):
            with ExitStack() as stack:
                table = FileTable(Content(path, stack), options, progress)
                for source in sources:
                    self._add(table, source, fields_may_follow=True)
        for each in self._sides:
            if not each.has_fitted:
                cause = each.nearest.fault if each.nearest else "add one, or name a file's source"
                raise DataError(f"no file has the events for {each.title}: {cause}")

    def _sources_by_path(self, files: Sequence[str]) -> list[tuple[str, list[str | None]]]:
        """One file may be named for several sources, but only once for each."""
        found: dict[str, tuple[str, list[str | None]]] = {}
        for source, path in map(self._split, files):
            key = path if path == "-" else os.path.realpath(path)
            _, sources = found.setdefault(key, (path, []))
            if sources and (source is None or None in sources or source in sources):
                raise UsageError(f"{quoted(path)} is named twice, and would count twice; keep one")
            sources.append(source)
        return list(found.values())

    def _split(self, file: str) -> tuple[str | None, str]:
        """A path such as `day=1/part.csv` names no source."""
        source, _, path = file.partition("=")
        if not (path and is_name(source)) or os.path.exists(file):  # noqa: PTH110
            return None, file
        check_source(source, [each.side for each in self._sides])
        return source, path
