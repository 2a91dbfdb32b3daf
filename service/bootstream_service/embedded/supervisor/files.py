"""The files in the data folder through which the commands and the supervisor communicate."""

import uuid
from contextlib import suppress
from pathlib import Path

USERS_LOCK, SERVER_LOCK, SOCKET, LOG = "users.lock", "server.lock", "valkey.sock", "valkey.log"
_MAX_MEMORY, _FAILURE, _WARNINGS = "max_memory_bytes", "failure.txt", "warnings.txt"


def read_max_memory(folder: Path) -> int | None:
    """The memory cap that the settings last gave, or None for the default."""
    text = _read(folder / _MAX_MEMORY) or ""
    return int(text) if text.isdecimal() else None


def write_max_memory(folder: Path, limit: int | None) -> None:
    """Keep the cap for later starts of the server. Raises `OSError`."""
    if limit is None:
        (folder / _MAX_MEMORY).unlink(missing_ok=True)
    else:
        _replace(folder / _MAX_MEMORY, str(limit))


def read_failure(folder: Path) -> str | None:
    """Why the server cannot start, or None if it has not failed. Empty if the disk was full."""
    return _read(folder / _FAILURE)


def write_failure(folder: Path, cause: str) -> None:
    with suppress(OSError):
        try:
            _replace(folder / _FAILURE, cause)
        except OSError:
            (folder / _FAILURE).touch()  # An empty file fits on a full disk.


def clear_failure(folder: Path) -> None:
    """Forget a failure. A supervisor that is waiting to try again then tries at once."""
    with suppress(OSError):
        (folder / _FAILURE).unlink()


def add_warning(folder: Path, message: str) -> None:
    """Leave a warning for a command to log."""
    with suppress(OSError):
        _replace(folder / _WARNINGS, "\0".join([*take_warnings(folder), message]))


def take_warnings(folder: Path) -> list[str]:
    """The warnings that no command has logged. Only one caller gets each."""
    taken = _temporary(folder / _WARNINGS)
    try:
        (folder / _WARNINGS).rename(taken)
    except OSError:
        return []
    text = _read(taken) or ""
    taken.unlink(missing_ok=True)
    return [message for message in text.split("\0") if message]


def _read(path: Path) -> str | None:
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return None


def _replace(path: Path, text: str) -> None:
    temporary = _temporary(path)
    try:
        temporary.write_text(text, "utf-8", "replace")
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _temporary(path: Path) -> Path:
    return path.with_name(f"{path.name}.{uuid.uuid4().hex}")
