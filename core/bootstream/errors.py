"""The errors that users see. Each message names the thing, the cause and the fix."""

import difflib
import json
from collections.abc import Iterable

# These keep a message to a few lines of a terminal, whatever the input.
_MAX_QUOTED, _MAX_CHOICES = 80, 12
_MAX_COMPARED = 200  # characters of a name; difflib's time can grow with the square of the length


class BootstreamError(Exception):
    """The base of Bootstream's errors. Its message is for the user, and needs no traceback."""


class UsageError(BootstreamError, ValueError):
    """A setting or a parameter is invalid, or asks for something that the metric does not keep."""


class DataError(BootstreamError, ValueError):
    """A file, data frame or stored value is damaged, ambiguous or lacks a required field."""


class UnknownMetricError(BootstreamError, LookupError):
    """The store has no metric of that name: it was never created, or it was dropped."""


class DefinitionConflictError(BootstreamError):
    """Two definitions differ in a key such as `value` or `seed`, so their sums cannot be added."""


class StoreError(BootstreamError):
    """Redis is unreachable, is full, rejects a command or has lost sums. A retry may succeed."""


def quoted(text: object) -> str:
    """Quote a user's text for a message: one line, bounded, control characters escaped."""
    whole = str(text)
    shown = whole if len(whole) <= _MAX_QUOTED else whole[: _MAX_QUOTED - 1] + "…"
    return printable(json.dumps(shown, ensure_ascii=False))


def printable(text: str) -> str:
    """Escape control characters, so that the text cannot send commands to a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or the choices."""
    folded = {choice.casefold(): choice for choice in known}
    if nearest := difflib.get_close_matches(name.casefold()[:_MAX_COMPARED], folded, n=1):
        return f"; did you mean {quoted(folded[nearest[0]])}?"
    if not folded:
        return ""
    shown = ", ".join(quoted(choice) for choice in list(folded.values())[:_MAX_CHOICES])
    return f"; choose from {shown}{', …' if len(folded) > _MAX_CHOICES else ''}"
