"""Arithmetic on times. A time is in whole microseconds of UTC, and a duration is its seconds."""

import re

from bootstream.errors import quoted, suggestion
from bootstream.schema.durations import DAY, HOUR, MAX_DURATION, MINUTE, WEEK
from bootstream.schema.expressions.builder import Builder, Term, constant, per_row
from bootstream.schema.expressions.program import AS_TIME

_PARTS = (
    "EPOCH", "YEAR", "QUARTER", "MONTH", "WEEK", "DAY", "DOW", "ISODOW", "DOY", "HOUR", "MINUTE",
)  # fmt: skip
# Months and years have no fixed length.
_SECONDS_IN = {
    "millisecond": 0.001, "second": 1, "minute": MINUTE, "hour": HOUR, "day": DAY, "week": WEEK,
}  # fmt: skip


def difference(builder: Builder, later: Term, earlier: Term) -> Term:
    """Of two numbers, or in seconds of two times. Both have the same type."""
    if later.type == "time":
        return builder.apply(_seconds_between(later.sql, earlier.sql), "number", [later, earlier])
    sql = f"{later.sql} - {earlier.sql}"
    if later.type == "number":
        return builder.apply(sql, "number", [later, earlier])
    times = later.sql + AS_TIME, earlier.sql + AS_TIME
    result = builder.apply(
        f"COALESCE({sql}, {_seconds_between(*times)})", "number", [later, earlier]
    )
    is_mixed = " OR ".join(
        f"({number.sql} IS NOT NULL AND {time} IS NOT NULL)"
        for number, time in zip((earlier, later), times, strict=True)
    )
    fields = " and ".join(map(quoted, sorted(result.inputs)))
    return builder.fail_where(result, is_mixed, f"of {fields}, one is a number and one a time")


def moved(builder: Builder, time: Term, sign: str, seconds: Term) -> Term:
    """The time, later or earlier by some seconds."""
    shift = f"TRY_CAST(ROUND({seconds.sql} * 1e6) AS BIGINT)"
    sql = f"CAST(CAST({time.sql} AS BIGINT) {sign} {shift} AS TIMESTAMP)"
    too_far = f"ABS({seconds.sql}) > {MAX_DURATION}"
    sql = f"CASE WHEN {too_far} THEN NULL ELSE {sql} END"
    result = builder.apply(sql, "time", [time, seconds])
    return builder.fail_where(result, too_far, "a time is moved by over 100 years")


def extracted(builder: Builder, part: str, time: Term) -> Term:
    """Raises `ValueError` for an unknown part."""
    if part not in _PARTS:
        raise ValueError(f"EXTRACT has no part {quoted(part)}{suggestion(part, _PARTS)}")
    return builder.apply(f"CAST(EXTRACT({part} FROM {time.sql}) AS DOUBLE)", "number", [time])


def interval(text: str) -> Term:
    """The seconds in text such as `5 minutes`. Raises `ValueError`."""
    found = re.fullmatch(rf"(-?[0-9]+(?:\.[0-9]+)?) *({'|'.join(_SECONDS_IN)})s? *", text.lower())
    if not found:
        raise ValueError(
            f"{quoted(text.strip())} is not an interval; write a number and one unit from "
            "milliseconds to weeks, as in INTERVAL '90 minutes'"
        )
    return constant(float(found[1]) * _SECONDS_IN[found[2]])


def _seconds_between(later: str, earlier: str) -> str:
    microseconds = f"CAST({later} AS BIGINT) - CAST({earlier} AS BIGINT)"
    return f"CAST({microseconds} AS DOUBLE) / {per_row('1e6')}"
