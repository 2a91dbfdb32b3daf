"""What a user is told when the embedded server is full, cannot write or cannot start."""

import errno
import os
import tempfile
from pathlib import Path

from bootstream_service.embedded.supervisor import files

USE_REDIS = 'name a Redis server in the settings, such as redis = "redis://localhost:6379"'
_NO_SPACE = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT))
_PROBE_BYTES = 64 * 1024  # More than a new server writes, so less space is a full disk.


def explain(folder: Path, problem: str, cause: str) -> str | None:
    """The message for a problem of the store in `folder`, as `Store.open` takes it."""
    if problem == "memory":
        return (
            f"the embedded server in {folder} is full; raise max_memory_bytes in the settings' "
            "[embedded] table, or drop a metric"
        )
    if problem == "disk":
        return cannot_write(folder, cause)
    return None if files.read_failure(folder) is None else cannot_start(folder)


def cannot_write(folder: Path, cause: str) -> str:
    """`cause` is the operating system's description of the error."""
    if _is_no_space(cause):
        return _disk_is_full(folder)
    return f"the embedded server cannot write to {folder}: {cause}"


def cannot_use_folder(folder: Path, error: OSError) -> str:
    if _is_no_space(str(error.strerror)):
        return _disk_is_full(folder)
    return (
        f"cannot keep data in {folder}: {error.strerror}; "
        "work in a folder that you can write to, or set `redis`"
    )


def cannot_start(folder: Path) -> str:
    cause = files.read_failure(folder) or f"it gave no reason (see {folder / files.LOG})"
    if _is_no_space(cause):
        cause = f"{cause}; {_disk_is_full(folder)}"
    elif refusal := _try_to_write(folder):  # Then neither its log nor the cause could be written.
        cause = cannot_write(folder, refusal)
    return f"the embedded server did not start: {cause}"


def does_not_respond(folder: Path) -> str:
    if refusal := _try_to_write(folder):
        return cannot_write(folder, refusal)
    return (
        f"the embedded server in {folder} is running but does not respond; "
        "stop the other bootstream commands in that folder, and try again"
    )


def unsaved_writes(folder: Path) -> str:
    return (
        f"the embedded server has its latest writes only in memory: the disk that holds {folder} "
        "is full or failing; free some space on it before the other commands end"
    )


def lost_writes(folder: Path) -> str:
    return (
        "the embedded server stopped before it could save its latest writes: the disk that holds "
        f"{folder} is full or failing; free some space on it, and run the command again"
    )


def _disk_is_full(folder: Path) -> str:
    return f"the disk that holds {folder} is full; free some space on it"


def _is_no_space(cause: str) -> bool:
    return any(text in cause for text in _NO_SPACE)


def _try_to_write(folder: Path) -> str | None:
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_PROBE_BYTES))  # random, since a file system may compress
    except OSError as error:
        return error.strerror
    return None
