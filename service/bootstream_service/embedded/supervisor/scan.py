"""Finding where the complete writes in an append-only file end, and what follows them.

The file is a series of commands. Each is `*COUNT`, then `$LENGTH` and the bytes of each argument,
with CRLF after every part. Arguments are binary, so only those lengths show where a command ends.
"""

import mmap
import re
from pathlib import Path
from typing import NamedTuple

_COUNT, _LENGTH = re.compile(rb"\*([1-9]\d{0,9})\r\n"), re.compile(rb"\$(\d{1,18})\r\n")
_PART_OF_A_HEADER = re.compile(rb"([*$](\d+\r?)?)?")
_START_OF_A_COMMAND = re.compile(rb"\r\n\*\d+\r\n\$\d+\r\n[A-Za-z]+\r\n")
_BLOCK_BYTES = 1 << 20  # read at a time while looking for the last byte that is not zero


class Scan(NamedTuple):
    """Offsets in one file, in bytes."""

    intact: int
    """The end of the last complete command that is not inside an open MULTI."""
    written: int
    """Where the zeros at the end begin, or the size if there are none."""
    size: int
    damaged: bool
    """Whether the bytes from `intact` to `written` are anything but the start of one write."""


class _IncompleteError(Exception):
    """The data ends inside a command."""


class _MalformedError(Exception):
    """The bytes cannot be part of a command."""


def scan(path: Path) -> Scan:
    """Parse the whole file. Raises `OSError`."""
    if not (size := path.stat().st_size):
        return Scan(0, 0, 0, damaged=False)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        written = _start_of_final_zeros(data)
        offset, intact, in_transaction = 0, 0, False
        try:
            while offset < written:
                name, offset = _command(data, offset, written)
                if name in (b"MULTI", b"EXEC"):
                    if in_transaction == (name == b"MULTI"):
                        raise _MalformedError
                    in_transaction = not in_transaction
                if not in_transaction:
                    intact = offset
        except _IncompleteError:
            pass
        except _MalformedError:
            return Scan(intact, written, size, damaged=True)
    return Scan(intact, written, size, damaged=False)


def _start_of_final_zeros(data: mmap.mmap) -> int:
    for end in range(len(data), 0, -_BLOCK_BYTES):
        start = max(0, end - _BLOCK_BYTES)
        if kept := len(data[start:end].rstrip(b"\0")):
            return start + kept
    return 0


def _command(data: mmap.mmap, offset: int, written: int) -> tuple[bytes, int]:
    """The name of the command at `offset`, and where the command ends."""
    count, offset = _header(_COUNT, data, offset, written)
    name = b""
    for index in range(count):
        length, start = _header(_LENGTH, data, offset, written)
        offset = start + length + 2
        if offset > written:
            # A damaged length can point past the end of the file, over good commands.
            if offset > len(data) and _START_OF_A_COMMAND.search(data, start, written):
                raise _MalformedError
            raise _IncompleteError
        if data[offset - 2 : offset] != b"\r\n":
            raise _MalformedError
        if index == 0:
            name = data[start : offset - 2].upper()
    return name, offset


def _header(
    pattern: re.Pattern[bytes], data: mmap.mmap, offset: int, written: int
) -> tuple[int, int]:
    if found := pattern.match(data, offset, written):
        return int(found[1]), found.end()
    if _PART_OF_A_HEADER.fullmatch(data, offset, written):
        raise _IncompleteError
    raise _MalformedError
