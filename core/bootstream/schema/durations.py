"""Lengths of time as people write them (`15m`), and instants as whole epoch seconds."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator

from bootstream.errors import quoted

MINUTE, HOUR, DAY, WEEK = 60, 3_600, 86_400, 604_800
_UNITS = {"w": WEEK, "d": DAY, "h": HOUR, "m": MINUTE, "s": 1}
MAX_DURATION = 36_500 * DAY  # 100 years, so that a time plus or minus one is still a valid date
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def seconds(duration: str) -> int:
    """`"1h30m"` → 5400. Raises `ValueError`."""
    if not re.fullmatch(r"0|([0-9]{1,10}[wdhms])+", duration):
        raise ValueError(f'{quoted(duration)} is not a duration; write it as "15m", "6h" or "7d"')
    total = sum(int(n) * _UNITS[unit] for n, unit in re.findall(r"(\d+)(\D)", duration))
    if total > MAX_DURATION:
        raise ValueError(f"{quoted(duration)} is over the limit of 100 years")
    return total


def format_duration(length: int) -> str:
    """5400 → `"90m"`."""
    unit = next(unit for unit in "dhms" if length % _UNITS[unit] == 0)
    return f"{length // _UNITS[unit]}{unit}" if length else "0"


def instant(epoch_seconds: float) -> datetime:
    """The time in UTC. Unlike `datetime.fromtimestamp`, it does not depend on the platform."""
    return _EPOCH + timedelta(seconds=epoch_seconds)


def iso(epoch_seconds: float) -> str:
    """0 → `"1970-01-01T00:00:00Z"`."""
    return instant(epoch_seconds).isoformat(timespec="seconds").replace("+00:00", "Z")


def _duration(given: Any) -> str:
    text = f"{given.total_seconds():.0f}s" if isinstance(given, timedelta) else str(given).strip()
    return format_duration(seconds(text))


Duration = Annotated[str, BeforeValidator(_duration)]
