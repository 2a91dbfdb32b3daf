"""Where the events of a group go once a metric has `max_groups` groups.

The field with the most values becomes "(other)", and the other fields keep theirs. If there are too
many such overflow groups as well, the field with the next most values follows, and so on.
"""

import sys
from collections.abc import Callable, Collection, Sequence
from itertools import chain

from bootstream.schema import OTHER, Definition, Group

Admit = Callable[[Sequence[Group], int], Collection[Group]]
"""Given overflow groups and a limit on how many there may be in all, returns those with room."""

# Each field that overflows adds room for this share of `max_groups`, and for at least this many
# groups. It is a choice: enough for the arms of an experiment in a few dozen countries.
_SHARE, _MIN_ROOM = 0.25, 32


def overflow_room(definition: Definition) -> int:
    """The most overflow groups that a metric can have."""
    return (len(definition.group_by) - 1) * _room(definition) + 1 if definition.group_by else 0


def overflow(
    definition: Definition, refused: Sequence[Group], known: Collection[Group], admit: Admit
) -> dict[Group, Group]:
    """The overflow group of each refused group. `known` are the groups that the metric has."""
    if not refused:
        return {}
    values = [len(set(column)) for column in zip(*chain(known, refused), strict=True)]
    fields = sorted(range(len(values)), key=lambda at: (values[at], at), reverse=True)
    placed: dict[Group, Group] = {}
    waiting = {group: group for group in refused}
    for level, at in enumerate(fields, 1):
        waiting = {old: (*new[:at], OTHER, *new[at + 1 :]) for old, new in waiting.items()}
        limit = level * _room(definition) if level < len(fields) else sys.maxsize
        admitted = admit(list(dict.fromkeys(waiting.values())), limit)
        placed |= {old: new for old, new in waiting.items() if new in admitted}
        if not (waiting := {old: new for old, new in waiting.items() if old not in placed}):
            break
    return placed


def _room(definition: Definition) -> int:
    return max(int(_SHARE * definition.max_groups), _MIN_ROOM)
