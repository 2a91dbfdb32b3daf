"""Guessing the role of each field, from its name and its values."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bootstream.events.records import values_at
from bootstream.events.survey import SAMPLE_EVENTS, FieldSummary, survey, words_in

Event = Mapping[str, Any]

# Each is matched with the words of a field's name. An earlier one is the likelier.
_DURATION = "duration|latency|elapsed|took|(request|response|load) time|ms|msec|millis|seconds"
_VALUES = ("revenue|amount|total", _DURATION, "price|cost|cents|spend|rating|score", "value")
_ENTITIES = (
    "(user|enduser|customer|visitor|member|player|account|person|uid|userid)( pseudo)?( id)?$",
    "(anonymous|client|device|cookie|distinct|session) id$",
    "(session|device|remote addr|client address|ip|ip address)$",
    "trace id$",
)
_TIMES = ("^(event )?(timestamp|time|ts)$", "timestamp|time|ts", "created|date")
_GROUPS = (
    "variant|variation|arm|treatment|cohort",
    "route|endpoint|^(event|event name|name)$",
    "service name|country|region|platform|plan|category|channel|method",
)
_EVENT_IDS = ("(message|event|insert|request|span) (id|uuid)$", "^(id|uuid)$")
_NO_MEASURE = "id|uuid|status|code|port|version|zip|year|number|index|offset|partition"

_COMMON = 0.95  # the share of events in which a field counts as always there
_MAX_GROUPS = 50  # values of one field; the two that are chosen then stay near `max_groups`


class Roles(NamedTuple):
    """For each role, the fields that could have it, the likeliest first."""

    events: int
    fields: list[FieldSummary]
    unnest: str | None
    values: list[FieldSummary]
    entities: list[FieldSummary]
    times: list[FieldSummary]
    groups: list[FieldSummary]
    event_ids: list[FieldSummary]

    def is_common(self, field: FieldSummary) -> bool:
        return field.present >= _COMMON * self.events


def guess_roles(events: Sequence[Event]) -> Roles:
    """If the events lack an entity or a value that a list's elements have, it unnests that list."""
    outer = _roles(events, None)
    for field in outer.fields:
        if field.type == "list" and "[" not in field.path and outer.is_common(field):
            inner = _roles(_elements(events, field.path), field.path)
            if _evidence(inner) > _evidence(outer):
                return inner
    return outer


def is_duration(field: FieldSummary) -> bool:
    return _rank(field, [_DURATION]) == 0


def _roles(events: Sequence[Event], unnest: str | None) -> Roles:
    fields, total = survey(events), len(events)
    usable = [each for each in fields if each.type != "list" and "[0]" not in each.path]

    def ranked(found: Iterable[FieldSummary], names: Sequence[str], *, named: bool) -> list[Any]:
        """A field that some events lack comes after any that all have."""
        ranks = {each: _rank(each, names) for each in found}
        kept = [each for each, rank in ranks.items() if rank < len(names) or not named]
        return sorted(kept, key=lambda each: (each.present < _COMMON * total, ranks[each]))

    names = [each for each in usable if each.type in ("text", "number")]
    entities = ranked((each for each in names if each.distinct > 1), _ENTITIES, named=True)
    event_ids = ranked((e for e in names if e.distinct > total / 2), _EVENT_IDS, named=True)
    numbers = [e for e in usable if e.type in ("number", "boolean") and e not in entities]
    measures = [each for each in numbers if _rank(each, [f"({_NO_MEASURE})$"])]
    values = sorted(
        measures, key=lambda e: (_rank(e, _VALUES), e.is_whole, -e.present, -e.distinct)
    )
    levels = [
        each
        for each in usable
        if 1 < each.distinct <= min(_MAX_GROUPS, each.present / 2)
        and each not in (*entities, *values[:1])
        and (each.type in ("text", "boolean") or _rank(each, _GROUPS) < len(_GROUPS))
    ]
    times = ranked((each for each in usable if each.type == "time"), _TIMES, named=False)
    groups = ranked(levels, _GROUPS, named=False)
    return Roles(total, fields, unnest, values, entities, times, groups, event_ids)


def _rank(field: FieldSummary, patterns: Sequence[str]) -> int:
    """The index of the first pattern that its name matches, or else their number."""
    # In a list of names with values, such as `params[key=price].value`, only the name counts.
    words = " ".join(words_in(re.sub(r"\[\w+=(.*)\]\.value.*", r".\1", field.path)))
    matches = (re.search(rf"\b(?:{pattern})\b", words) for pattern in patterns)
    return next((at for at, found in enumerate(matches) if found), len(patterns))


def _evidence(roles: Roles) -> int:
    has_value = any(_rank(each, _VALUES) < len(_VALUES) for each in roles.values)
    return has_value + bool(roles.entities)


def _elements(events: Sequence[Event], path: str) -> list[Event]:
    """Each element with its event's other fields, for about `SAMPLE_EVENTS` of them."""
    found: list[Event] = []
    for event, elements in zip(events, values_at(events, path), strict=True):
        if isinstance(elements, list) and len(found) < SAMPLE_EVENTS:
            outer = {key: value for key, value in event.items() if key != path}
            found += [outer | each for each in elements[:SAMPLE_EVENTS] if isinstance(each, dict)]
    return found
