"""The health of a consumer, for readiness probes and monitoring."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Health:
    """A snapshot of one consumer, from `Consumer.health`."""

    source: str
    state: str = "starting"
    """`starting`, `consuming`, `standby` (it holds no partition), `waiting` or `stopped`."""
    detail: str = ""
    """Why it is not ready, or which metrics were dropped."""
    ready: bool = False
    """Whether it can reach both its source and the store, and no metric's definition conflicts."""
    lag: int | None = None
    """Messages that its slowest metric has not read yet, in the partitions that it holds."""
    events_read: int = 0
    """Since it started. An event that several metrics take from one read counts once."""
    commits: int = 0


GetHealth = Callable[[], Sequence[Health]]
"""Returns the health of each consumer in a process. Any thread may call it."""
