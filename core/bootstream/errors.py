"""The errors users see. Each message names the thing, the cause and the mend."""

import difflib
import json
from collections.abc import Iterable


class BootstreamError(Exception):
    """Any failure whose message is meant for the user, with no traceback."""


class UsageError(BootstreamError, ValueError):
    """A setting or a question that cannot be honoured as it is written."""


class DataError(BootstreamError, ValueError):
    """A file, data frame or stored value that cannot be read without guessing."""


class UnknownMetricError(BootstreamError, LookupError):
    """The store holds no metric of that name."""


class DefinitionConflictError(BootstreamError):
    """Two definitions differ in a way that changes what their sums mean."""


class StoreError(BootstreamError):
    """Redis cannot be reached, is full, or is set up in a way that could lose sums."""


def quoted(text: object) -> str:
    """Quote a user's text for a message: one line, bounded, control characters escaped."""
    whole = str(text)
    shown = json.dumps(whole if len(whole) <= 80 else whole[:79] + "…", ensure_ascii=False)
    return printable(shown)


def printable(text: str) -> str:
    """With control characters spelled out, so that text cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or the choices."""
    folded = {choice.casefold(): choice for choice in known}
    if nearest := difflib.get_close_matches(name.casefold()[:200], folded, n=1):
        return f"; did you mean {quoted(folded[nearest[0]])}?"
    if not folded:
        return ""
    shown = ", ".join(quoted(choice) for choice in list(folded.values())[:12])
    return f"; choose from {shown}{', …' if len(folded) > 12 else ''}"
