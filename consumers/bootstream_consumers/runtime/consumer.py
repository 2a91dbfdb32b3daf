"""The consumer: it runs the consume loop, retries after outages, and reports its health."""

import logging
import os
import random
import socket
import threading
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace

from bootstream.errors import BootstreamError, StoreError, UsageError, quoted
from bootstream.schema import Definition
from bootstream.store import Store
from bootstream_consumers.checkpoint.committer import Committer
from bootstream_consumers.decoding.messages import Decoder, compile_scanner
from bootstream_consumers.decoding.registry.http import RegistryDown
from bootstream_consumers.decoding.schemas import Schemas
from bootstream_consumers.health import Health
from bootstream_consumers.runtime.loop import ConsumeLoop
from bootstream_consumers.settings import Source
from bootstream_consumers.sources.reader import Reader, SourceDown
from bootstream_consumers.sources.registry import open_reader, open_schemas

log = logging.getLogger(__name__)

MIN_BACKOFF_SECONDS = 0.1  # a short outage costs little lag
MAX_BACKOFF_SECONDS = 5.0  # trades the delay after a long outage against load during it
NO_METRICS_SECONDS = 1.0  # with every metric dropped: how soon a recreated one is noticed
# After this many failures in a row, about 20 s, release the partitions for another consumer.
FAILURES_BEFORE_LEAVING = 10


class Consumer:
    """Counts each event of one source exactly once in each of `metrics`. `run` connects."""

    def __init__(
        self, store: Store, name: str, source: Source, metrics: Mapping[str, Definition]
    ) -> None:
        self._store, self._name, self._source, self._metrics = store, name, source, dict(metrics)
        self._identity = f"{socket.gethostname()}-{os.getpid()}-{uuid.uuid4().hex[:4]}"
        self._reader: Reader | None = None
        self._read_for: set[str] = set()
        self._failures = 0
        self.health = Health(name)
        """May be read from any thread."""

    def run(self, stop: threading.Event) -> None:
        """Consume until `stop` is set, then commit and return. Blocks, and retries in an outage.

        Raises `BootstreamError` if a retry cannot help, as with a bad setting.
        """
        compile_scanner()  # it may take longer than a lease lasts
        self._committer = Committer(self._store, self._identity, self._metrics, self._name)
        try:
            with ExitStack() as stack:
                stack.callback(self._close_reader)
                stack.callback(self._committer.close)
                schemas = stack.enter_context(open_schemas(self._source))
                while not stop.is_set():
                    try:
                        self._consume(schemas, stop)
                    except (RegistryDown, SourceDown, StoreError) as outage:
                        self._back_off(outage, stop)
        except UsageError as error:
            raise UsageError(f"source {quoted(self._name)}: {error}") from None
        finally:
            commits = self._committer.commits
            self.health = replace(self.health, state="stopped", ready=False, commits=commits)

    def _consume(self, schemas: Schemas | None, stop: threading.Event) -> None:
        # The store comes first: a consumer that cannot commit should not take partitions.
        stored, conflicts = self._committer.commit({}).result(), self._committer.conflicts
        if not stored:
            self._close_reader()
            detail = self._conflicts() or "it has no metric left; all were dropped"
            self.health = replace(
                self.health, state="standby", detail=detail, ready=not conflicts, lag=0
            )
            self._committer.heartbeat("standby", detail, {})
            stop.wait(NO_METRICS_SECONDS)
            return
        # Consumers of the same metrics share partitions. One that leaves a metric out must not take
        # partitions from those that count it.
        metrics = {name: each for name, each in self._metrics.items() if name not in conflicts}
        if metrics.keys() != self._read_for:
            self._close_reader()
        if self._reader is None:
            self._reader = open_reader(self._store, self._name, self._source, metrics)
            self._read_for = set(metrics)
        sides = [side for each in self._metrics.values() for side in each.sides_of(self._name)]
        decoder = Decoder.for_metrics(sides, schemas, self._reader.json_lines)
        latest = self._source.start == "latest"
        loop = ConsumeLoop(self._reader, decoder, self._committer, latest, self._report)
        loop.run(stop, self._on_healthy)

    def _report(self, holding: bool, lags: Mapping[str, int | None], events: int) -> None:
        health = replace(
            self.health,
            lag=max((lag for lag in lags.values() if lag is not None), default=None),
            events_read=self.health.events_read + events,
            commits=self._committer.commits,
        )
        if not self._failures:
            dropped = ", ".join(map(quoted, self._committer.dropped))
            detail = f"dropped, and no longer consumed: {dropped}" if dropped else ""
            state = "consuming" if holding else "standby"
            health = replace(health, state=state, detail=detail, ready=True)
        self._committer.heartbeat(health.state, health.detail, lags)
        if not self._failures and (conflicts := self._conflicts()):
            health = replace(health, detail=conflicts, ready=False)
        self.health = health

    def _conflicts(self) -> str:
        return "; ".join(self._committer.conflicts.values())

    def _on_healthy(self) -> None:
        if self._failures:
            log.info("source %s: consuming again", quoted(self._name))
            self._failures = 0

    def _back_off(self, outage: BootstreamError, stop: threading.Event) -> None:
        if str(outage) != self.health.detail:
            log.warning("source %s is waiting: %s", quoted(self._name), outage)
        self.health = replace(self.health, state="waiting", detail=str(outage), ready=False)
        self._committer.heartbeat("waiting", str(outage), {})
        self._failures += 1
        if isinstance(outage, SourceDown) or self._failures >= FAILURES_BEFORE_LEAVING:
            self._close_reader()
        pause = min(MIN_BACKOFF_SECONDS * 2 ** min(self._failures - 1, 10), MAX_BACKOFF_SECONDS)
        # Jitter keeps consumers that failed together from retrying together.
        stop.wait(pause * random.uniform(0.5, 1))
        self._committer.heartbeat("waiting", str(outage), {})  # the next attempt may block for long

    def _close_reader(self) -> None:
        if self._reader is not None:
            self._reader.close()
            self._reader = None
