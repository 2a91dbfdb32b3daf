"""The text of a first settings file."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bootstream.errors import printable
from bootstream.events.survey import FieldSummary, words_in
from bootstream_service.config.roles import Roles, is_duration

SOURCE = "events"
_GROUP_FIELDS = 2  # A choice: the number of groups multiplies with each further field.
_ALTERNATIVES = 3  # other candidates for a key, which fit on one line of comment
_SOURCE_COMMENTS = {
    "http": f"POST events to /v1/sources/{SOURCE}/events, or add a file with `bootstream load`.",
    "otlp": "Point an OpenTelemetry exporter at this service, with the protocol http/protobuf.",
    "kafka": "It reads from the earliest message. For TLS or a login, add a table `options`.",
}


def metric_name(roles: Roles) -> str:
    """A name for the metric, from the last words of its value field."""
    words = words_in(re.sub(r"\]\.value.*", "", roles.values[0].path)) if roles.values else []
    plain = [word for word in words if word.isascii() and word != "key"]
    return "_".join(plain[-2:])[:50] or "events"


def settings_text(source: Mapping[str, Any], roles: Roles) -> str:
    """A whole settings file. `source` has the keys of the source's table."""
    lines = [
        f"# Guessed from {roles.events:,} events. Read it through, then run `bootstream check`.",
        "",
        "# Without this key, the sums are kept by an embedded server in the folder .bootstream.",
        '# redis = "redis://localhost:6379"',
        "",
        f"# {_SOURCE_COMMENTS[source['kind']]}",
        f"[sources.{SOURCE}]",
        *(f"{key} = {_toml(value)}" for key, value in source.items()),
        "",
        metric_text(SOURCE, roles),
    ]
    return "\n".join(lines)


def metric_text(source: str, roles: Roles) -> str:
    """The metric's table, with comments."""
    lines = [f"[metrics.{metric_name(roles)}]", f"source = {_toml(source)}", *_metric(roles)]
    return "\n".join(lines) + "\n"


def _metric(roles: Roles) -> Iterator[str]:
    if roles.unnest:
        yield "# Each element of this list is an event."
        yield f"unnest = {_toml(roles.unnest)}"

    yield from _key("value", "What to measure. Without it, events are counted.", roles.values)
    if roles.values and not roles.is_common(value := roles.values[0]):
        yield f"# Only {value.present:,} of the events have it. This leaves out the others."
        yield f"filter = {{ {_string(value.path)} = {{ present = true }} }}"
    if roles.values and is_duration(roles.values[0]):
        yield "# Keep what the median and percentiles need."
        yield "quantiles = true"

    about = "What events share, such as a user. Without it, intervals take events as independent."
    yield from _key("entities", about, roles.entities, most=1)
    about = "When the event happened. Without it, that is when the source got it."
    yield from _key("time", about, roles.times)
    about = "What questions may split or narrow by."
    yield from _key("group_by", about, roles.groups, most=_GROUP_FIELDS)

    if roles.event_ids:
        field = roles.event_ids[0]
        repeats = field.present - field.distinct
        seen = f" {repeats:,} of these events repeat an id." if repeats else ""
        yield f"# Count an event once if it is sent again. Each id takes memory for a day.{seen}"
        yield f"# event_id = {_toml(field.path)}"
    yield "# Derive fields with SQL, and name them in the keys above."
    yield '# fields = { failed = "status >= 500" }'


def _key(key: str, about: str, fields: Sequence[FieldSummary], most: int = 0) -> Iterator[str]:
    """With `most`, the key holds a list of up to that many."""
    paths, count = [field.path for field in fields], most or 1
    yield f"# {about}"
    if others := paths[count : count + _ALTERNATIVES]:
        yield f"# Also possible: {printable(', '.join(others))}"
    if paths:
        yield f"{key} = {_toml(paths[:most] if most else paths[0])}"
    else:
        yield f"# {key} = {_toml(['FIELD'] if most else 'FIELD')}"


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return _string(value.replace("${", "$${"))  # or it would name an environment variable


def _string(text: str) -> str:
    escaped = json.dumps(text, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08X}" for each in escaped)
