"""Bytes that are not Unicode text. They are read as windows-1252, which Western Excel writes."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from bootstream.errors import DataError, quoted
from bootstream.events.column import to_mask
from bootstream.files.chunks import Chunk
from bootstream.files.text import FIRST_UNDECODED, UNDECODED

_GUESSES = {
    chr(FIRST_UNDECODED + byte): bytes([byte]).decode("windows-1252", "ignore")
    for byte in range(128, 256)
}
_UNASSIGNED = "".join(mark for mark, guess in _GUESSES.items() if not guess)
# Western words have few accented letters in a row. In other scripts, every letter is such a byte.
_OTHER_SCRIPT = f"{UNDECODED}{{4}}|[{_UNASSIGNED}]"


def guessed(text: str) -> str:
    """The text with its undecoded bytes read as windows-1252."""
    return re.sub(UNDECODED, lambda found: _GUESSES.get(found[0]) or found[0], text)


def resolve_undecoded(chunk: Chunk, encoding: str | None, label: str) -> Chunk:
    """Guess the cells with undecoded bytes, or reject their rows if the `encoding` was given.

    Raises `DataError` if they do not look like windows-1252.
    """
    if not chunk.has_undecoded:
        return chunk
    affected, frame = np.zeros(len(chunk), bool), chunk.frame
    for column in chunk.frame:
        if column.dtype != pl.String or not (flags := column.str.contains(UNDECODED)).any():
            continue
        affected |= to_mask(flags)
        if encoding is None:
            if cell := chunk.example(column, column.str.contains(_OTHER_SCRIPT)):
                raise unknown_encoding(f"{label}, {cell.position}", cell.text)
            frame = frame.with_columns(column.str.replace_many(_GUESSES))
    rows = np.flatnonzero(affected)
    if encoding is None:
        return replace(chunk, frame=frame, flagged={**chunk.flagged, "guessed_encoding": rows})
    invalid = dict.fromkeys(rows.tolist(), "invalid_encoding")
    return replace(chunk, unreadable={**chunk.unreadable, **invalid})


def unknown_encoding(label: str, text: str) -> DataError:
    """The error for undecoded bytes that are not windows-1252. Others cannot be told apart."""
    shown = re.sub(UNDECODED, lambda found: f"\\x{ord(found[0]) - FIRST_UNDECODED:02x}", text)
    return DataError(
        f"{label}: {quoted(shown)} is not UTF-8, and the file does not name its encoding; name the "
        "one it was saved in, such as --encoding windows-1251 or --encoding shift-jis"
    )
