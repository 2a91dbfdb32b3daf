"""What the store holds, as the dashboard's tabs and cards list it."""

from bootstream.results import Result
from bootstream.store import Store


class Contents(Result):
    """The `contents` event."""

    metrics: list[str]
    """Without the outcomes of experiments, which are reached through their scorecards."""
    experiments: list[str]


def read_contents(store: Store) -> Contents:
    """May raise `StoreError`."""
    names = store.names()
    outcomes = store.experiment_of_each(names)
    metrics = [name for name in names if name not in outcomes]
    return Contents(metrics=metrics, experiments=sorted(set(outcomes.values())))
