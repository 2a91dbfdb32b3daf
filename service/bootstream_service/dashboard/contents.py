"""What the store holds, as the dashboard's tabs and cards list it."""

from contextlib import suppress

from bootstream.errors import UnknownMetricError
from bootstream.results import Result
from bootstream.store import Store


class Contents(Result):
    """The `contents` event."""

    metrics: list[str]
    """Without the outcomes of experiments, which are reached through their scorecards."""
    experiments: list[str]


def read_contents(store: Store) -> Contents:
    """May raise `StoreError`."""
    names, experiments = store.names(), []
    outcomes: set[str] = set()
    # Only a name with a dot can be an outcome's, so most stores need no second look.
    for experiment in store.experiments() if any("." in name for name in names) else ():
        with suppress(UnknownMetricError):  # dropped just now
            outcomes.update(store.outcomes(experiment))
            experiments.append(experiment)
    return Contents(metrics=[n for n in names if n not in outcomes], experiments=experiments)
