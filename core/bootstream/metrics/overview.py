"""Every metric's status: the document of `GET /v1/metrics` and of `status --json`."""

from contextlib import suppress

from bootstream.errors import UnknownMetricError
from bootstream.results import Result, Status
from bootstream.store import Store


class Overview(Result):
    metrics: list[Status]


def overview(store: Store) -> Overview:
    """Read every metric's status, in order of name. Blocks, and may raise `StoreError`."""
    found = []
    for name in store.names():
        with suppress(UnknownMetricError):  # dropped just now
            found.append(store.status(name))
    return Overview(metrics=found)
