"""Recovering the append-only file after a power cut or a crash in the middle of a write.

The "file" is a folder: a manifest, a base file that is synced before the manifest names it, and
incremental files in order. Only the end of the last incremental file that has data is ever cut.
"""

import os
import re
import shutil
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from .scan import Scan, scan

PARTS = "appendonlydir"


class RecoveryError(Exception):
    """The file cannot be recovered now, and is unchanged. The message is for the user."""


def has_incomplete_end(folder: Path) -> bool:
    """A quick test for the one case that the server would load: a last value that ends in zeros."""
    for path in _incremental_files(folder):
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 2))
            if file.read() not in (b"", b"\r\n"):
                return True
    return False


def recover(folder: Path) -> Iterator[str]:
    """Cut off an incomplete last write, and keep a copy. Yields a warning for each file cut.

    No server may be running. Raises `RecoveryError` or `OSError`.
    """
    scans = [(path, scan(path)) for path in _incremental_files(folder)]
    for index, (path, found) in enumerate(scans):
        later = [other for other, its in scans[index + 1 :] if its.written]
        if found.damaged or (found.intact < found.size and later):
            raise RecoveryError(_describe_damage(path, found, later))
    for path, found in scans:
        if found.intact < found.size:
            copy = _keep_copy(path)
            with path.open("r+b") as file:
                file.truncate(found.intact)
                os.fsync(file.fileno())
            yield _describe_cut(path, found, copy)


def how_to_start_again(folder: Path) -> str:
    """The fix for any data that the server cannot load."""
    return f"restore {folder / PARTS} from a backup, or move it away to start with no data"


def _incremental_files(folder: Path) -> list[Path]:
    """Those that the manifest lists. None if it or they are missing: the server reports that."""
    try:
        manifest = (folder / PARTS / "appendonly.aof.manifest").read_text("ascii", "replace")
    except FileNotFoundError:
        return []
    names = re.findall(r"^file ([\w.]+) seq \d+ type i\b", manifest, re.MULTILINE)
    paths = [folder / PARTS / name for name in names]
    return paths if all(path.is_file() for path in paths) else []


def _keep_copy(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.original-{number}") for number in count(1))
    copy = next(name for name in names if not name.exists())
    try:
        shutil.copyfile(path, copy)
        for synced in copy, copy.parent:
            descriptor = os.open(synced, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
    except OSError as error:
        copy.unlink(missing_ok=True)
        raise RecoveryError(
            f"its append-only file {path} ends in an incomplete write, and is cut only after a "
            f"copy is made, which needs {path.stat().st_size:,} bytes: {error.strerror}"
        ) from None
    return copy


def _describe_cut(path: Path, found: Scan, copy: Path) -> str:
    parts = {
        "of an incomplete write": found.written - found.intact,
        "of zeros": found.size - found.written,
    }
    cut = " and ".join(f"{size:,} bytes {what}" for what, size in parts.items() if size)
    return (
        f"the embedded server's append-only file {path} was not written to its end, as after a "
        f"power cut. The first {found.intact:,} bytes were kept, and {cut} were cut off, so the "
        f"latest writes may be lost. The original is {copy}; delete it when you do not need it"
    )


def _describe_damage(path: Path, found: Scan, later: list[Path]) -> str:
    emptied = "".join(f" and empty {other.name}" for other in later)
    return (
        f"its append-only file {path} is damaged after byte {found.intact:,}, and more data "
        f"follows, so it was not changed; {how_to_start_again(path.parents[1])}. To keep only the "
        f"writes before the damage, copy that folder, then truncate the file to {found.intact} "
        f"bytes{emptied}"
    )
