"""What a store holds: the documents of `GET /v1/metrics` and of `GET /v1/experiments`."""

from contextlib import suppress
from typing import TYPE_CHECKING

from bootstream.errors import UnknownMetricError
from bootstream.results import Result, Status

if TYPE_CHECKING:  # A client of the service reads these documents, and needs no client of Redis.
    from bootstream.store import Store


class Overview(Result):
    metrics: list[Status]


class StoredExperiment(Result):
    name: str
    outcomes: list[str]
    """Each is the metric NAME.OUTCOME."""


class Experiments(Result):
    experiments: list[StoredExperiment]


def overview(store: "Store") -> Overview:
    """Read every metric's status, in order of name. Blocks, and may raise `StoreError`."""
    found = []
    for name in store.names():
        with suppress(UnknownMetricError):  # dropped just now
            found.append(store.status(name))
    return Overview(metrics=found)


def experiments(store: "Store") -> Experiments:
    """Read every experiment's outcomes, in order of name. Blocks, and may raise `StoreError`."""
    found = []
    for name in store.experiments():
        with suppress(UnknownMetricError):  # dropped just now
            found.append(StoredExperiment(name=name, outcomes=outcome_names(store, name)))
    return Experiments(experiments=found)


def outcome_names(store: "Store", experiment: str) -> list[str]:
    """Without the experiment's name before them. Raises `UnknownMetricError` if there is none."""
    return [metric.removeprefix(f"{experiment}.") for metric in store.outcomes(experiment)]
