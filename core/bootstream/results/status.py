"""The status of a live metric: the document of `GET /v1/metrics/{name}`."""

from datetime import datetime

from bootstream.results.rows import Result, if_asked_for
from bootstream.schema import Caveat, Definition, OutcomeDefinition, Reject
from bootstream.schema.tally_warnings import RejectedEvents


class Heartbeat(Result):
    """The latest report from one consumer of a metric."""

    consumer: str
    """The consumer's name."""
    at: datetime
    """When it reported, by the store's clock."""
    state: str
    """`consuming`, `standby` (it holds no partition), `waiting` (for an outage to end) or
    `conflict` (its settings define the metric otherwise)."""
    detail: str
    """The reason for that state, if there is one."""
    lag: int | None
    """Messages not yet read in the partitions that it holds."""
    events_per_second: float
    """How fast it has been reading."""
    source: str | None = if_asked_for()
    """The source that it reads, if the metric is an outcome with two."""


class Status(Result):
    """A live metric's definition, event counts and consumers."""

    name: str
    """The metric's name."""
    definition: OutcomeDefinition | Definition
    """Its keys."""
    read: int
    """How many events were read. It is always `counted` + `filtered` + `rejected`."""
    counted: int
    """How many events were added to the sums."""
    filtered: int
    """How many were left out by the metric's `filter`, or as duplicates."""
    rejected: int
    """How many were invalid."""
    rejects: dict[str, int]
    """The rejected events, by reason."""
    reject_examples: list[Reject]
    """Some rejected events, the latest first."""
    groups: int
    """How many groups it has."""
    commits: int
    """How many commits have been made to it."""
    oldest_event: datetime | None
    """The earliest time of a counted event."""
    newest_event: datetime | None
    """The latest time of a counted event."""
    last_commit: datetime | None
    """When the latest commit was made."""
    consumers: list[Heartbeat]
    """The consumers that have reported recently."""
    lag: int | None
    """How many messages they have not yet read, if that is known."""
    events_per_second: float
    """How fast they have been reading, together."""
    stale: bool
    """Whether the metric has a source that no consumer is reading."""
    warnings: list[Caveat]
    """Problems with the metric or its consumers."""
    rejected_events: RejectedEvents | None = None
    """What the warning of that name says, while it is active."""
    erased: int = 0
    """Of the `counted` events, those that `bootstream erase` has removed."""
    memory_bytes: int | None = None
    """What it takes in Redis. `None` until a writer has upgraded it from format 1."""
    duplicates: int = 0
    """Of the `filtered` events, those with the `event_id` of one that was counted."""
    entities: int | None = if_asked_for()
    """For an outcome of an experiment: how many entities have been exposed."""
    shared_entities: int | None = if_asked_for()
    """Of those, the ones that were seen in two variants, and so are in neither."""
