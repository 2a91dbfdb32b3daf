"""The errors that users see. Each message names the thing, the cause and the fix."""

import difflib
import json
import traceback
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path

# These keep a message to a few lines of a terminal, whatever the input.
MAX_QUOTED, _MAX_CHOICES = 80, 12
_MAX_COMPARED = 200  # characters of a name; difflib's time can grow with the square of the length


class BootstreamError(Exception):
    """The base class of Bootstream's errors. Catch it to handle them all.

    `str(error)` names the thing, the cause and the fix, so it can be shown to a person without a
    traceback. The wording may change between releases: test the class, not the message.
    """

    def _render_traceback_(self) -> list[str]:
        """What IPython and notebooks show: the caller's line and the message."""
        frames, package = traceback.extract_tb(self.__traceback__), Path(__file__).parent
        callers = list(takewhile(lambda each: package not in Path(each.filename).parents, frames))
        lines = [*traceback.format_list(callers[-1:]), f"{type(self).__name__}: {self}"]
        return [line.rstrip() for line in lines]


class UsageError(BootstreamError, ValueError):
    """A setting or a parameter is invalid, or asks for something that the metric does not keep.

    Examples are a misspelt key, and `median` of a metric that does not set `quantiles`.
    """


class DataError(BootstreamError, ValueError):
    """A file, a data frame or a stored value is damaged, is ambiguous or lacks a required field.

    An invalid event does not raise it. That event is rejected, and counted in the metric's tally.
    """


class UnknownMetricError(BootstreamError, LookupError):
    """There is no metric or experiment of that name: it was never created, or it was dropped."""


class DefinitionConflictError(BootstreamError):
    """Two definitions differ in a key such as `value` or `seed`, so their sums cannot be added.

    They are those of two `Bootstrap` objects, or of a metric in the settings and in the store.
    The message lists the keys that differ.
    """


class StoreError(BootstreamError):
    """Redis or the HTTP service cannot answer. A retry may succeed.

    It is unreachable, busy or full, rejects a password, a token or a command, or has lost sums.
    """


def quoted(text: object) -> str:
    """Quote a user's text for a message: one line, bounded, control characters escaped."""
    whole = str(text)
    shown = whole if len(whole) <= MAX_QUOTED else whole[: MAX_QUOTED - 1] + "…"
    return printable(json.dumps(shown, ensure_ascii=False))


def printable(text: str) -> str:
    """Escape control characters, so that the text cannot send commands to a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def nearest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: a similar known one. Empty if there is none."""
    folded = {choice.casefold(): choice for choice in known}
    found = difflib.get_close_matches(name.casefold()[:_MAX_COMPARED], folded, n=1)
    return f"; did you mean {quoted(folded[found[0]])}?" if found else ""


def suggestion(name: str, known: Iterable[str]) -> str:
    """`nearest`, or else a list of the choices."""
    choices = list({choice.casefold(): choice for choice in known}.values())
    if (found := nearest(name, choices)) or not choices:
        return found
    shown = ", ".join(map(quoted, choices[:_MAX_CHOICES]))
    return f"; choose from {shown}{', …' if len(choices) > _MAX_CHOICES else ''}"
