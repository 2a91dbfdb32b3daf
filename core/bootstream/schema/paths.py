"""The paths that name an event's fields: `order.amount`, `items[0].price`, `tags[key=os].value`.

A key may itself hold dots and brackets, so a path is never split in advance. A reader tries the
whole path as a key, and then each of its `splits`.
"""

import re
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from bootstream.errors import suggestion
from bootstream.schema.groups import as_text, composed

OUTER = "$."
"""With `unnest`, a path that begins so leads into the outer event, not into the element."""

_LIST_STEP = re.compile(
    r"""\[\s*(?:(?P<index>-?[0-9]{1,9})|(?P<key>[^\]=]+?)\s*=\s*"""
    r"""(?:'(?P<single>[^']+)'|"(?P<double>[^"]+)"|(?P<bare>[^\]]+?)))\s*\](?=[.\[]|$)"""
)
_EXPRESSION = re.compile(r"[<>=*/+%]|\|\||\w\(|\s-\s|(?i:\s(in|is|like|and|or|when)\s)")


class ListStep(NamedTuple):
    """One element of a list: that at `position`, or else the first whose `key` holds `value`."""

    position: int | None
    key: str
    value: str
    rest: str
    """The path below the element, with its separator. It may be empty."""


def splits(path: str) -> Iterator[tuple[str, str]]:
    """Every way to read a path as a key and the rest, which begins with a dot or a list step."""
    for at, letter in enumerate(path):
        if letter == "." or (letter == "[" and _LIST_STEP.match(path, at)):
            yield path[:at], path[at:]


def list_step(rest: str) -> ListStep | None:
    """The step that the rest of a path begins with, if it enters a list."""
    if not (found := _LIST_STEP.match(rest)):
        return None
    if found["index"]:
        return ListStep(int(found["index"]), "", "", rest[found.end() :])
    value = composed(as_text(found["single"] or found["double"] or found["bare"]) or "")
    return ListStep(None, found["key"], value, rest[found.end() :])


def list_of(path: str) -> tuple[str, str] | None:
    """The path of the first list that a path enters, and the rest."""
    return next((pair for pair in splits(path) if pair[1].startswith("[")), None)


def is_within(path: str, known: Container[str]) -> bool:
    """Whether a path is one of the known ones, or leads into one."""
    return path in known or any(head in known for head, _ in splits(path))


def field_suggestion(field: str, known: Iterable[str]) -> str:
    """The end of a message about a field that no event has."""
    known = list(known)
    if (entered := list_of(field)) and entered[0] in known:
        return "; the list is there, but none of its elements matches the rest of the path"
    if not _EXPRESSION.search(_LIST_STEP.sub("", field)):
        return suggestion(field, known)
    return (
        "; if it is an expression, give it a name in `fields` (for a file, with "
        f"--field NAME=EXPRESSION), and use that name here; if not{suggestion(field, known)[1:]}"
    ).removesuffix("; if not")
