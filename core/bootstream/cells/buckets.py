"""Time buckets in tiers, and the fewest of them that cover a range. Times are epoch seconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bootstream.schema import DAY, HOUR, MINUTE, UTC_ZONE, Definition, Zone, seconds

TIERS = {"day": DAY, "hour": HOUR, "minute": MINUTE}
"""Each tier's usual bucket width, the coarsest first. A time zone says where buckets begin."""

Horizons = Mapping[str, int]
"""For each tier, the start of the first bucket that retention keeps. It only moves forward."""

KEEP_ALL: Horizons = dict.fromkeys(TIERS, -(10**8) * DAY)  # earlier than any event


class Bucket(NamedTuple):
    tier: str
    start: int

    def end(self, zone: Zone) -> int:
        return zone.period(self.start, TIERS[self.tier])[1]


ALL_TIME = Bucket("all", 0)


@dataclass(frozen=True)
class Span:
    """A range of time, and the buckets that hold exactly its events."""

    since: int
    until: int
    buckets: tuple[Bucket, ...]
    truncated: bool = False
    """Retention has removed events that were asked for."""


@dataclass(frozen=True)
class Timeline:
    """The times of a metric's oldest and newest events, and its retention horizons."""

    now: int
    """Where `last` ends: the clock for a live metric, just after the newest event otherwise."""
    oldest: int | None = None
    newest: int | None = None
    horizons: Horizons = field(default_factory=lambda: KEEP_ALL)
    first_buckets: Mapping[str, int] = field(default_factory=dict)
    """The start of each tier's first bucket. It is needed only if `has_expired`."""
    strays: tuple[int, ...] = ()
    """Times far beyond `newest`, in order. Only a range that names its end can hold them."""
    zone: Zone = UTC_ZONE
    is_live: bool = False
    """Whether `now` is the clock, so that more events will come."""

    @property
    def latest(self) -> int | None:
        """The time of the newest event, even if it is a stray."""
        return self.strays[-1] if self.strays else self.newest

    @property
    def has_expired(self) -> bool:
        """Whether the oldest event is in no bucket any more, as one at time 0 is not."""
        return self.oldest is not None and self.oldest < min(self.horizons.values())

    @property
    def start(self) -> int | None:
        """No bucket holds an event before this time."""
        if not (self.has_expired and self.first_buckets):
            return self.oldest
        start = min(self.first_buckets.values())
        for tier in TIERS:  # a finer tier is more precise, if it reaches back far enough
            if tier in self.first_buckets and self.horizons[tier] <= start:
                start = self.first_buckets[tier]
        return start

    def cover(self, since: int, until: int) -> Span:
        """The range, widened to the edges of the finest buckets that are still kept."""
        since, until = floor(since, MINUTE), ceiling(until, MINUTE)
        start, latest = self.start, self.latest
        if self.oldest is None or start is None or latest is None:
            return Span(since, until, ())
        # A bucket may extend past an end of the range if there are no events beyond that end.
        open_start, open_end = since <= start, until > latest
        stop = min(until, latest + 1)
        wanted = max(since, floor(self.oldest, MINUTE))
        at = max(wanted, min(self.horizons.values()))
        truncated = at > wanted and wanted < stop
        if truncated:
            since, open_start = min(at, until), False
        elif open_start:
            at = max(at, floor(start, MINUTE))

        buckets: list[Bucket] = []
        while at < stop:
            holding = (Bucket(tier, self.zone.floor(at, width)) for tier, width in TIERS.items())
            kept = [bucket for bucket in holding if bucket.start >= self.horizons[bucket.tier]]
            fitting = (
                bucket
                for bucket in kept
                if (bucket.start == at or (open_start and not buckets))
                and (open_end or bucket.end(self.zone) <= until)
            )
            buckets.append(bucket := next(fitting, kept[-1]))
            at = bucket.end(self.zone)
        if buckets:
            since = since if open_start else buckets[0].start
            until = until if open_end else at
        return Span(since, until, tuple(buckets), truncated)


def advance(horizons: Horizons, definition: Definition, newest: int, now: int | None) -> Horizons:
    """The horizons once an event at `newest` has arrived.

    Retention counts back from the earlier of that and `now`, so that one event from a wrong clock
    cannot expire the others. With no `now`, nothing expires.
    """
    moved, zone = dict(horizons), definition.zone
    for tier, width in TIERS.items():
        if not (kept := seconds(getattr(definition.retention, tier))):
            # A tier that is off stays ahead of every event, in case it is turned on later.
            moved[tier] = max(moved[tier], zone.period(newest, width)[1])
        elif now is not None:
            moved[tier] = max(moved[tier], zone.floor(min(newest, now) - kept, width))
    return moved


def floor(time: int, width: int) -> int:
    return time - time % width


def ceiling(time: int, width: int) -> int:
    return time + -time % width
