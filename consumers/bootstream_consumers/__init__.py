"""Consumers: from a source's messages to commits, each event exactly once."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bootstream_consumers.health import Health

if TYPE_CHECKING:
    from bootstream_consumers.runtime.consumer import Consumer
    from bootstream_consumers.runtime.sampling import latest_events, try_metrics
    from bootstream_consumers.sources.registry import check_source

__all__ = ["Consumer", "Health", "check_source", "latest_events", "try_metrics"]

# Loaded on first use, so that reading settings does not wait for Polars and numba.
_MODULES = {
    "Consumer": "runtime.consumer",
    "check_source": "sources.registry",
    "latest_events": "runtime.sampling",
    "try_metrics": "runtime.sampling",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
