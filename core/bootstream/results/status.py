"""The status of a live metric: the document of `GET /v1/metrics/{name}`."""

from datetime import datetime

from bootstream.results.rows import Result, if_asked_for
from bootstream.schema import Caveat, Definition, OutcomeDefinition, Reject
from bootstream.schema.tally_warnings import RejectedEvents


class Heartbeat(Result):
    """The latest report from one consumer of a metric."""

    consumer: str
    at: datetime
    """By the store's clock."""
    state: str
    """`consuming`, `standby` (it holds no partition), `waiting` (for an outage to end) or
    `conflict` (its settings define the metric otherwise)."""
    detail: str
    lag: int | None
    """Messages not yet read in the partitions that it holds."""
    events_per_second: float
    source: str | None = if_asked_for()
    """The one that it reads, if the metric is an outcome with two."""


class Status(Result):
    """A live metric's definition, event counts and consumers."""

    name: str
    definition: OutcomeDefinition | Definition
    read: int
    """Always `counted` + `filtered` + `rejected`."""
    counted: int
    filtered: int
    rejected: int
    rejects: dict[str, int]
    """By reason."""
    reject_examples: list[Reject]
    """The latest first."""
    groups: int
    commits: int
    oldest_event: datetime | None
    newest_event: datetime | None
    last_commit: datetime | None
    consumers: list[Heartbeat]
    """Those with a recent heartbeat."""
    lag: int | None
    events_per_second: float
    stale: bool
    """The metric has a source that no consumer is reading."""
    warnings: list[Caveat]
    rejected_events: RejectedEvents | None = None
    """What the warning of that name says, while it is active."""
    erased: int = 0
    """Of the `counted` events, those that `bootstream erase` has removed."""
    memory_bytes: int | None = None
    """What it takes in Redis. None until a writer has upgraded it from format 1."""
    duplicates: int = 0
    """Of the `filtered` events, those with the `event_id` of one that was counted."""
    entities: int | None = if_asked_for()
    """For an outcome of an experiment: how many entities have been exposed."""
    shared_entities: int | None = if_asked_for()
    """Of those, the ones that were seen in two variants, and so are in neither."""
