"""A group is one value, as text, for each of a metric's `group_by` fields."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from itertools import combinations
from typing import Any, TypeVar

T = TypeVar("T")

Group = tuple[str | None, ...]
"""A missing or empty value is None, and makes a group of its own."""

GroupValues = dict[str, str | None]
"""A group as answers show it: its values by field."""

Rollup = tuple[tuple[str, str | None], ...]
"""Some of a group's fields with their values. It covers all the groups that share them."""

OTHER = "(other)"
"""The value of a field that has overflowed, in the groups of events beyond `max_groups`."""

WHOLE_NUMBER = r"^(-?(?:0|[1-9][0-9]*))\.0+$"


def as_text(value: Any) -> str | None:
    """One id or group value as text: 42, 42.0, "42.0" and "42" agree; "007" stays as it is."""
    if value is None or value == "" or value != value:
        return None
    if (text := str(value)) in ("True", "TRUE", "False", "FALSE"):
        return text.lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return re.sub(WHOLE_NUMBER, r"\1", text)


def group_name(group: GroupValues) -> str:
    """Its values in one text, for people. It is empty for all events."""
    return ", ".join(value or "(missing)" for value in group.values())


def composed(text: str) -> str:
    """Unicode's composed form (NFC), in which "é" is one character however it was typed."""
    return unicodedata.normalize("NFC", text)


def spelled_as(value: str | None, known: Collection[str | None]) -> str | None:
    """A group value as `known` spells it, or else composed. Stored groups may be in any form."""
    if value is None or value.isascii() or value in known:
        return value
    wanted = composed(value)
    return min((each for each in known if each and composed(each) == wanted), default=wanted)


def subsets(items: tuple[T, ...]) -> list[tuple[T, ...]]:
    """Every subset, in order of size. Those of a rollup are all the rollups that include it."""
    return [each for size in range(len(items) + 1) for each in combinations(items, size)]


def rollups_of(fields: Sequence[str], groups: Iterable[Group]) -> list[Rollup]:
    """Every rollup that includes one of the groups, once each."""
    own = (tuple(zip(fields, group, strict=True)) for group in groups)
    return list(dict.fromkeys(rollup for each in own for rollup in subsets(each)))


def sort_key(group: Group) -> list[tuple[int, float, str]]:
    """Numbers by size, then text, then `(other)`, then missing values."""
    return [_rank(value) for value in group]


def _rank(value: str | None) -> tuple[int, float, str]:
    if value is None:
        return 3, 0.0, ""
    if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", value):
        return 0, float(value), value
    return (2 if value == OTHER else 1), 0.0, value
