"""What a consumer says of itself, for probes and monitoring."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Health:
    source: str
    state: str = "starting"
    """`starting`, `consuming`, `standby` (it holds no partition), `waiting` or `stopped`."""
    detail: str = ""
    """While waiting, the cause."""
    ready: bool = False
    """It reaches both its source and the store."""
    lag: int | None = None
    """Messages that its slowest metric has yet to read, in the partitions that it holds."""
    events_read: int = 0
    """Since it started. An event that several metrics take from one read counts once."""
    commits: int = 0


Healths = Callable[[], Sequence[Health]]
"""Tells how a process's consumers are doing. It may be called from any thread."""
