"""Keeping each metric's estimates up to date on other threads, so that a scrape need not wait."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from bootstream.errors import BootstreamError, StoreError, quoted
from bootstream.metrics.live import LiveMetric
from bootstream.results import Status
from bootstream.schema import MINUTE, Definition
from bootstream.store import Store
from bootstream_service.monitoring.estimates import estimate_samples
from bootstream_service.monitoring.samples import Text

log = logging.getLogger(__name__)

# A scrape waits this long for metrics that took less last time, so that small ones are current.
QUICK_SECONDS = 0.5
# And this long for one with no estimates yet: half of Prometheus's default scrape timeout.
FIRST_SECONDS = 5.0
# A slow metric pauses for so many times as long as it took: a third of a core while it is
# scraped, and a twentieth otherwise.
_PAUSE_FACTOR, _UNSCRAPED_PAUSE_FACTOR = 2, 19
_UNSCRAPED_SECONDS = 30.0  # the least pause with no scrapes; a new metric is found this soon


@dataclass(frozen=True)
class Computed:
    """One metric's estimates. Times are of the monotonic clock."""

    definition: Definition
    version: object
    has_events: bool
    text: Text | None
    """None if they could not be computed."""
    read_at: float
    seconds: float


class BackgroundEstimates:
    """The latest estimates of every metric in a store, as samples. Threads may share it."""

    def __init__(self, store: Store, windows: Sequence[str]) -> None:
        self.store, self._windows = store, windows
        self._computed: dict[str, Computed] = {}
        self._running: dict[str, Future[None]] = {}
        # Slow metrics have a thread of their own, so that they do not delay the others.
        self._quick, self._slow = (ThreadPoolExecutor(1, "estimates") for _ in range(2))
        self._lock, self._stopped = threading.Lock(), threading.Event()

    def latest(self, statuses: Sequence[Status]) -> dict[str, Computed]:
        """Start what is due for these metrics, wait briefly, and return what is known."""
        began = time.monotonic()
        first, quick = self._start(statuses, _PAUSE_FACTOR, 0)
        wait(first, FIRST_SECONDS)
        wait(quick, began + QUICK_SECONDS - time.monotonic())
        with self._lock:
            return {s.name: found for s in statuses if (found := self._known(s))}

    @contextmanager
    def kept_up(self) -> Iterator[None]:
        """Compute now and then even with no scrapes, so that the first one is complete."""
        thread = threading.Thread(target=self._tick, name="estimates", daemon=True)
        thread.start()
        try:
            yield
        finally:
            with self._lock:
                self._stopped.set()
            for pool in (self._quick, self._slow):
                pool.shutdown(wait=False, cancel_futures=True)

    def _tick(self) -> None:
        while not self._stopped.is_set():
            statuses = []
            with suppress(StoreError):
                for name in self.store.names():
                    with suppress(BootstreamError):  # A scrape reports it.
                        statuses.append(self.store.status(name))
                self._start(statuses, _UNSCRAPED_PAUSE_FACTOR, _UNSCRAPED_SECONDS)
            self._stopped.wait(_UNSCRAPED_SECONDS)

    def _known(self, status: Status) -> Computed | None:
        """Estimates from before the first event are not served once there are events."""
        found = self._computed.get(status.name)
        if (
            found
            and found.definition == status.definition
            and (found.has_events or not status.counted)
        ):
            return found
        return None

    def _start(
        self, statuses: Sequence[Status], pause_factor: float, least_pause: float
    ) -> tuple[list[Future[None]], list[Future[None]]]:
        """Returns the work for the metrics that have no estimates, and that for quick ones."""
        first, quick, now = list[Future[None]](), list[Future[None]](), time.monotonic()
        with self._lock:
            for name in self._computed.keys() - {status.name for status in statuses}:
                del self._computed[name]
            self._running = {name: job for name, job in self._running.items() if not job.done()}
            for status in () if self._stopped.is_set() else statuses:
                name, known = status.name, self._known(status)
                # Windows move by whole minutes, so an idle metric is computed once a minute.
                version = status.read, status.erased, status.last_commit, time.time() // MINUTE
                if known and known.text is not None and known.version == version:
                    self._computed[name] = replace(known, read_at=now)
                    continue
                is_slow = known is not None and known.seconds > QUICK_SECONDS
                if known:
                    pause = max(least_pause, is_slow * pause_factor * known.seconds)
                    if now < known.read_at + known.seconds + pause and (is_slow or least_pause):
                        continue
                if name not in self._running:
                    pool = self._slow if is_slow else self._quick
                    self._running[name] = pool.submit(self._compute, status, version)
                if not is_slow:
                    jobs = quick if known and known.text is not None else first
                    jobs.append(self._running[name])
        return first, quick

    def _compute(self, status: Status, version: object) -> None:
        began, text = time.monotonic(), None
        try:
            metric = LiveMetric(self.store, status.name)
            text = estimate_samples(metric, self._windows, lambda: not self._stopped.is_set())
        except Exception as error:
            if not self._stopped.is_set():
                log_skipped(status.name, error)
        seconds = time.monotonic() - began if text is not None else 0.0
        with self._lock:
            if not self._known(status) and seconds < FIRST_SECONDS:
                seconds = 0.0  # The first time may be spent on loading the kernel.
            self._computed[status.name] = Computed(
                status.definition, version, status.counted > 0, text, began, seconds
            )


def log_skipped(name: str, error: Exception) -> None:
    unexpected = not isinstance(error, BootstreamError)
    log.warning("/metrics skips metric %s: %s", quoted(name), error, exc_info=unexpected)
