"""Every metric's status: the document of `GET /v1/metrics` and of `status --json`."""

from contextlib import suppress

from bootstream.errors import UnknownMetricError
from bootstream.results.answer import Result
from bootstream.results.status import Status
from bootstream.store.store import Store


class Overview(Result):
    metrics: list[Status]


def overview(store: Store) -> Overview:
    found = []
    for name in store.names():
        with suppress(UnknownMetricError):  # dropped just now
            found.append(store.metric(name).status())
    return Overview(metrics=found)
