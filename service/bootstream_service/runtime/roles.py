"""How the parts make up a process. The store is opened first and let go of last."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from bootstream.store import Store
from bootstream_service.api import create_app
from bootstream_service.api.access import check_exposure
from bootstream_service.api.server import listen, serving, url_of
from bootstream_service.config.settings import Settings
from bootstream_service.runtime.consuming import consuming, register
from bootstream_service.runtime.logs import LogFormat
from bootstream_service.runtime.signals import wait
from bootstream_service.runtime.stores import open_store
from bootstream_service.runtime.workers import working

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Service:
    url: str
    store: Store


@contextmanager
def answering(
    config: Path,
    settings: Settings,
    stop: threading.Event,
    *,
    consumes: bool,
    any_port: bool = False,
) -> Iterator[Service]:
    """Serve the API and the dashboard while the block runs, and with `consumes` consume too."""
    http = settings.http
    check_exposure(http, takes_events=bool(settings.inboxes))
    with (
        listen(http.host, http.port, or_next=any_port) as listener,
        open_store(config, settings) as store,
    ):
        if consumes:
            register(store, settings)
        with (
            consuming(store, settings, stop) if consumes else nullcontext(tuple) as health,
            serving(create_app(store, settings, health), listener),
        ):
            yield Service(url_of(listener), store)


def consume(
    config: Path,
    settings: Settings,
    stop: threading.Event,
    workers: int,
    log_format: LogFormat,
    *,
    any_port: bool,
) -> None:
    """Consume, here or in worker processes, and serve their health until `stop` is set."""
    http = settings.http
    check_exposure(http, takes_events=False)
    with (
        listen(http.host, http.port, or_next=any_port) as listener,
        open_store(config, settings) as store,
    ):
        register(store, settings)
        with (
            consuming(store, settings, stop)
            if workers == 1
            else working(config, workers, log_format, stop) as health,
            serving(create_app(store, settings, health, answers=False), listener),
        ):
            log.info("/healthz, /readyz and /metrics are at %s", url_of(listener))
            wait(stop)
