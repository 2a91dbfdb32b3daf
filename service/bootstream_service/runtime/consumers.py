"""Running a consumer for each source, on threads of this process."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from bootstream.errors import DefinitionConflictError, StoreError, quoted
from bootstream.store import Store
from bootstream_consumers import Consumer
from bootstream_consumers.health import GetHealth
from bootstream_consumers.sources.http.reader import inbox_cursors, nonempty_inboxes
from bootstream_service.config.settings import Settings

log = logging.getLogger(__name__)


def register(store: Store, settings: Settings, *, new_filters: bool = False) -> None:
    """Store each definition at startup. With `new_filters`, a metric's filter may have changed.

    Raises `DefinitionConflictError` if every metric conflicts. A store outage is only logged,
    unless filters were to change: consumers would not do that later.
    """
    if not settings.metrics:
        log.warning("the settings have no [metrics.NAME] table, so nothing will be counted")
    try:
        conflicts = []
        for name, definition in settings.metrics.items():
            try:
                store.register(name, definition, new_filter=new_filters)
            except DefinitionConflictError as error:
                conflicts.append(str(error))
                if not definition.sources and len(settings.metrics) > 1:
                    log.error("%s", error)  # The others are reported by their consumers.
        if conflicts and len(conflicts) == len(settings.metrics):
            raise DefinitionConflictError("; ".join(conflicts))
        for note in orphan_warnings(store, settings):
            log.warning("%s", note)
    except StoreError as error:
        if new_filters:
            raise
        log.warning("%s", error)  # Consumers wait for the store, and register their metrics.


def orphan_warnings(store: Store, settings: Settings) -> Iterator[str]:
    """Warn of inboxes and outcomes that these settings lack, and of metrics that block an inbox."""
    stored = store.experiments() if settings.experiments else []
    for experiment in sorted(settings.experiments.keys() & stored):
        for metric in sorted(set(store.outcomes(experiment)) - settings.metrics.keys()):
            yield (
                f"outcome {quoted(metric)} is stored but not in these settings, so it stays on the "
                f"scorecard; unless another process consumes it, run `bootstream drop {metric}`"
            )
    for source in sorted(nonempty_inboxes(store) - set(settings.inboxes)):
        if inbox_cursors(store, source).keys() <= settings.metrics.keys():
            yield (
                f"source {quoted(source)} is not in these settings, and has events that may not "
                "have been counted; to count them, run once more with the source as it was"
            )
    for source in settings.inboxes:
        for metric in inbox_cursors(store, source).keys() - settings.metrics_of(source).keys():
            yield (
                f"metric {quoted(metric)} is stored but not in these settings, and source "
                f"{quoted(source)} keeps events for it until it is full; unless another process "
                f"consumes it, run `bootstream drop {metric}`"
            )


@contextmanager
def consuming(store: Store, settings: Settings, stop: threading.Event) -> Iterator[GetHealth]:
    """Consume while the block runs, then commit.

    A consumer that cannot go on sets `stop`, and its error is raised when the block ends.
    """
    consumers = {
        name: Consumer(store, name, source, metrics)
        for name, source in settings.sources.items()
        if (metrics := settings.metrics_of(name))
    }
    failures: list[Exception] = []

    def run(consumer: Consumer) -> None:
        try:
            consumer.run(stop)
        except Exception as error:
            failures.append(error)
            stop.set()

    threads = [
        threading.Thread(target=run, args=(consumer,), name=f"source {name}", daemon=True)
        for name, consumer in consumers.items()
    ]
    for thread in threads:
        thread.start()
    try:
        yield lambda: [consumer.health for consumer in consumers.values()]
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    if failures:
        raise failures[0]
