"""Starting the parts of a long-running process in order, and stopping them in reverse."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Event

from bootstream.store import Store
from bootstream_consumers.health import GetHealth
from bootstream_service.alerts import watching
from bootstream_service.api import create_app
from bootstream_service.api.access import check_exposure
from bootstream_service.api.server import listen, serving, url_of
from bootstream_service.config.settings import Settings
from bootstream_service.runtime.allocator import share_one_heap
from bootstream_service.runtime.consumers import consuming, register
from bootstream_service.runtime.stores import open_store
from bootstream_service.runtime.workers import working


@contextmanager
def running(
    config: Path,
    settings: Settings,
    stop: Event,
    *,
    api: bool,
    workers: int,
    any_port: bool,
    new_filters: bool = False,
) -> Iterator[tuple[str, Store]]:
    """Serve HTTP and consume while the block runs. Yields the URL and the store.

    Without `api`, it serves only the probes and `/metrics`. With no `workers` it consumes nothing,
    with one it consumes in this process, and with more in child processes.
    """
    http = settings.http
    if api:
        share_one_heap()
    check_exposure(http, takes_events=api and bool(settings.inboxes))
    with ExitStack() as stack:
        listener = stack.enter_context(listen(http.host, http.port, or_next=any_port))
        store = stack.enter_context(open_store(config, settings))
        health: GetHealth = tuple
        if workers:
            register(store, settings, new_filters=new_filters)
            health = stack.enter_context(
                consuming(store, settings, stop) if workers == 1 else working(config, workers, stop)
            )
        app = create_app(store, settings, health, api=api)
        if api:
            stack.enter_context(app.state.estimates.kept_up())
            dashboard = http.public_url or url_of(listener)
            stack.enter_context(watching(store, settings.alerts, dashboard))
        stack.enter_context(serving(app, listener))
        yield url_of(listener), store
