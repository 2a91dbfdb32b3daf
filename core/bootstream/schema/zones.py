"""Time zones: where minutes, hours and days begin. Times are whole epoch seconds."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from functools import cache, lru_cache
from importlib.resources import files
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator

from bootstream.errors import nearest, quoted
from bootstream.schema.durations import DAY, HOUR, MINUTE, WEEK, instant

_FIRST_MONDAY = 4 * DAY  # the epoch is a Thursday
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - the epoch on a local clock
_EARLIEST, _LATEST = -62 * 10**9, 253 * 10**9  # within the years of `datetime`


@dataclass(frozen=True)
class Zone:
    """An IANA time zone, or UTC if it has no name."""

    name: str | None = None

    def offset(self, local: int) -> int:
        """The seconds by which this reading of the local clock is ahead of UTC.

        A reading that occurs twice, or is skipped, has the offset from before the change.
        """
        return _offset(self.name, min(max(local, _EARLIEST), _LATEST)) if self.name else 0

    def instant(self, time: int) -> datetime:
        """The time, with the offset that the zone then has."""
        if not (self.name and _EARLIEST < time < _LATEST):
            return instant(time)
        offset = instant(time).astimezone(_rules(self.name)).utcoffset() or timedelta()
        return instant(time).astimezone(timezone(timedelta(minutes=offset // timedelta(minutes=1))))

    def period(self, time: int, length: int) -> tuple[int, int]:
        """The start and the end of the period of this length that holds a time.

        An hour, or a part of one, is counted from the start of its day, so hours make up days.
        Other periods begin where the local clock is a multiple of their length, weeks on Monday.
        """
        origin = 0 if length % WEEK else _FIRST_MONDAY
        if not self.name or length == MINUTE:
            start = time - (time - origin) % length
            return start, start + length
        if HOUR % length == 0:
            first, last = self.period(time, DAY)
            start = time - (time - first) % length
            return start, min(start + length, last)
        local = time + self.offset(time)
        local -= (local - origin) % length
        while self._edge(local) > time:
            local -= length
        while self._edge(local + length) <= time:
            local += length
        return self._edge(local), self._edge(local + length)

    def floor(self, time: int, length: int) -> int:
        """The start of the period that holds a time."""
        return self.period(time, length)[0]

    def ceiling(self, time: int, length: int) -> int:
        """The first start of a period that is not before a time."""
        return self.period(time - 1, length)[1]

    def earlier(self, time: int, lag: int) -> int:
        """A lag of whole days keeps the time on the local clock. Any other is elapsed time."""
        if lag % DAY or not self.name:
            return time - lag
        day = self.floor(time, DAY)
        if time == day:  # which is not midnight if the clocks skipped that
            return self.floor(day - lag + DAY // 2, DAY)
        offset = self.instant(time).utcoffset() or timedelta()
        return self._edge(time + int(offset.total_seconds()) - lag) + time % MINUTE

    def _edge(self, local: int) -> int:
        """Offsets before 1972 may have seconds, and a time bucket begins on a whole minute."""
        time = local - self.offset(local)
        return time - time % MINUTE


UTC_ZONE = Zone()


@lru_cache(maxsize=4096)  # the days of a long series
def _offset(name: str, local: int) -> int:
    offset = _rules(name).utcoffset(_EPOCH + timedelta(seconds=local)) or timedelta()
    return int(offset.total_seconds())


@cache
def _rules(name: str) -> ZoneInfo:
    """From the package and not from the system, so that one installation has one set of rules."""
    with files("tzdata").joinpath("zoneinfo", *name.split("/")).open("rb") as file:
        return ZoneInfo.from_file(file, name)


@cache
def _names() -> list[str]:
    return files("tzdata").joinpath("zones").read_text(encoding="ascii").split()


def _validate(name: str | None) -> str | None:
    if name is None or name.upper() == "UTC":
        return None
    if name in _names():
        return name
    cities = {each.rpartition("/")[2].casefold(): each for each in _names()}
    similar = nearest(cities.get(name.replace(" ", "_").casefold(), name), _names())
    fix = similar or '; use an IANA name, such as "Europe/Berlin"'
    raise ValueError(f"no time zone {quoted(name)}{fix}")


ZoneName = Annotated[str | None, AfterValidator(_validate)]
