"""The files and standard streams of `bootstream export` and `bootstream import`."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

from bootstream.errors import DataError, UsageError, quoted
from bootstream.store.archive.records import MAGIC, read_records, write_records
from bootstream.store.archive.snapshot import ExportSnapshot
from bootstream.store.archive.staging import restore
from bootstream.store.store import Store

STANDARD_STREAM = Path("-")


def export_metric(store: Store, name: str, path: Path) -> None:
    """Write a snapshot of the metric. Raises `UsageError` if `path` exists and is not an export."""
    piped = path == STANDARD_STREAM
    try:
        with (
            closing(ExportSnapshot(store, name)) as snapshot,
            nullcontext(sys.stdout.buffer) if piped else _replacing(path) as file,
        ):
            write_records(file, snapshot.records())
            file.flush()
    except OSError as error:
        raise DataError(f"cannot write {quoted(path)}: {error.strerror}") from None


def import_metric(store: Store, path: Path, name: str | None = None) -> str:
    """Import atomically, and return the metric's name. Raises `UsageError` if it is in use."""
    piped = path == STANDARD_STREAM
    label = "standard input" if piped else quoted(path)
    try:
        with nullcontext(sys.stdin.buffer) if piped else path.open("rb") as file:
            return restore(store, read_records(file, label), label, name)
    except OSError as error:
        raise DataError(f"cannot read {label}: {error.strerror}") from None


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A temporary file that replaces `path` once it is complete and on disk."""
    if path.exists() and not _is_replaceable(path):
        raise UsageError(f"{quoted(path)} exists and is not an export; name another file")
    target = path.resolve()
    descriptor, partial = tempfile.mkstemp(".partial", ".bootstream-", target.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        Path(partial).replace(target)
    finally:
        Path(partial).unlink(missing_ok=True)


def _is_replaceable(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) in (MAGIC, b"")
