"""The ends of a window as a query names them: a time, or a length of time ago (`-25h`)."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

from bootstream.errors import quoted
from bootstream.schema.durations import format_duration, instant, seconds
from bootstream.schema.zones import Zone

_AGO = "-([0-9]+[wdhms])+"


def _moment(given: Any) -> datetime | str:
    if isinstance(given, timedelta) and given < timedelta():
        given = f"{given.total_seconds():.0f}s"
    if isinstance(given, str) and re.fullmatch(_AGO, given.strip()):
        return f"-{format_duration(seconds(given.strip()[1:])).removeprefix('0') or '0s'}"
    try:
        if isinstance(given, date):
            given = given.isoformat()
        text = str(given).strip()
        if re.fullmatch(r"-?[0-9]{9,}(\.[0-9]*)?", text) or isinstance(given, int | float):
            number = float(text)
            while 1e11 <= abs(number) < 1e20:  # ms, µs or ns: 1e11 seconds is after the year 5000
                number /= 1000
            moment = instant(number)
        else:
            # An unescaped "+" in a URL arrives as a space.
            moment = datetime.fromisoformat(
                re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:\d\d)$", r"\1+\2", text)
            )
        moment = moment.astimezone(UTC) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise ValueError(
            f'{quoted(given)} is not a time; write it as "2026-03-01T12:00Z", in epoch seconds, '
            'or as "-25h" for that long ago'
        ) from None
    if not 1000 <= moment.year < 9000:
        raise ValueError(f"{quoted(given)} is outside the years 1000 to 8999")
    return moment


Moment = Annotated[
    datetime | str,
    PlainValidator(_moment),
    WithJsonSchema({"type": "string", "examples": ["2026-03-01T12:00Z", "-25h"]}),
]
"""A time with no offset is in the metric's time zone. Text is a length of time before now."""


def epoch_seconds(moment: datetime | str, zone: Zone, now: float) -> float:
    if isinstance(moment, str):
        return now - seconds(moment[1:])
    if moment.tzinfo:
        return moment.timestamp()
    local = moment.replace(tzinfo=UTC).timestamp()
    return local - zone.offset(int(local))


def is_reversed(since: datetime | str | None, until: datetime | str | None) -> bool:
    """Whether a window is empty in every time zone and at any time."""
    if isinstance(since, str) and isinstance(until, str):
        return seconds(since[1:]) <= seconds(until[1:])
    if isinstance(since, datetime) and isinstance(until, datetime):
        return bool(since.tzinfo) == bool(until.tzinfo) and since >= until
    return False
